"""A year of nights in one process, on a fast clock, with seeded random faults.

    python -m benchmarks.soak FILE --timezone ZONE

FILE has the columns time (UTC), load and temperature. Its last nights are played against a real
influxd, with real worker processes. Needs the `dev` extra.
"""

import argparse
import logging
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.faults import answers
from tests.support.nights import Nights
from tests.support.proxy import Proxy
from tests.support.servers import Influx
from tests.support.service import WEATHER, site, write_meter, write_weather

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
BAD_ANSWERS = [name for name in answers.FAULTS if name != "time-out"]
FAULTS = ["bad answer"] * 4 + ["store down", "late meter", "no weather", "clock jump"]
FAULTY_SHARE = 0.25
# Only early on: a fresh worker would hide what an old one has leaked.
WORKER_KILLED_ON = (3, 5)
FLAT = 1.10


class Soak:
    def __init__(self, data: pd.DataFrame, influx: Influx, proxy: Proxy, nights: Nights) -> None:
        self.data, self.influx, self.proxy, self.nights = data, influx, proxy, nights
        self.fed = {"meter": data.index[0], "weather": data.index[0]}

    def feed(self, now: pd.Timestamp, fault: str | None = None) -> None:
        """Write the readings up to `now`. The observed temperature stands in for its forecast."""
        meter = now - 10 * HOUR if fault == "late meter" else now
        weather = now if fault == "no weather" else now + 27 * HOUR
        write_meter(self.nights.store, data=self.data[self.fed["meter"] : meter])
        write_weather(self.nights.store, self.data[self.fed["weather"] : weather])
        self.fed = {"meter": meter, "weather": weather}

    def night(self, run_at: pd.Timestamp, fault: str | None) -> None:
        nights, proxy = self.nights, self.proxy
        self.feed(run_at, fault)
        if fault in answers.FAULTS:
            marker, answer, _ = answers.FAULTS[fault]
            proxy.fault = lambda call: answer(call) if marker in call.text else None
        elif fault == "worker killed":
            proxy.fault = lambda call: self.kill_workers() if answers.READ in call.text else None
        elif fault == "store down":
            self.influx.stop()
        nights.at(run_at)
        if fault:
            proxy.fault = None
            if fault == "store down":
                self.influx.start()
            elif fault == "clock jump":
                nights.at(run_at - 30 * HOUR)
            self.feed(run_at)
            nights.at(run_at + pd.Timedelta(seconds=60))

    def is_published(self, start: pd.Timestamp, end: pd.Timestamp) -> bool:
        span = f"time >= {start.value} AND time < {end.value}"
        rows = self.influx.query(f"SELECT p50, issued_at FROM load_forecast WHERE {span}")
        return len(rows) == (end - start) / HOUR and len({row["issued_at"] for row in rows}) == 1

    def workers(self) -> list[psutil.Process]:
        return [p for p in psutil.Process().children() if p.pid != self.influx.process.pid]

    def kill_workers(self) -> None:
        self.proxy.fault = None
        for worker in self.workers():
            if "spawn_main" in " ".join(worker.cmdline()):
                worker.kill()

    def usage(self) -> dict[str, float]:
        usage: Counter[str] = Counter()
        for who, processes in ("service", [psutil.Process()]), ("workers", self.workers()):
            for process in processes:
                with suppress(psutil.Error):
                    usage[f"{who} MB"] += round(process.memory_info().rss / 2**20)
                    usage[f"{who} files"] += process.num_fds()
                    usage[f"{who} threads"] += process.num_threads()
        return usage


def play(soak: Soak, options: argparse.Namespace) -> pd.DataFrame:
    nights, zone, chance = soak.nights, options.timezone, random.Random(options.seed)
    last = soak.data.index[-1].tz_convert(zone).tz_localize(None).normalize() - 2 * DAY
    plant = site(timezone=zone, weather=WEATHER, window_days=options.window, model=options.model)
    nights.start({"plant": plant}, soak.influx.settings(url=soak.proxy.url))
    view = View(nights.state, lambda: nights.now, nights.settings, nights.store, lambda: True)
    browser, rows = build_app(view).test_client(), []
    for number, day in enumerate(pd.date_range(end=last, periods=options.nights), 1):
        fault = chance.choice(FAULTS) if chance.random() < FAULTY_SHARE else None
        fault = chance.choice(BAD_ANSWERS) if fault == "bad answer" else fault
        fault = "worker killed" if number in WORKER_KILLED_ON else fault
        run_at, start, end = ((day + n * HOUR).tz_localize(zone) for n in (22, 24, 48))
        soak.night(run_at.tz_convert("UTC"), fault)
        for path in "/metrics", "/", "/api/v1/sites/plant/forecast":
            browser.get(path).close()
        quality = nights.status.issue.quality if nights.status.issue else None
        row = {"fault": fault, "published": soak.is_published(start, end), "quality": quality}
        rows.append(row | soak.usage())
        print(number, rows[-1], file=sys.stderr)
    return pd.DataFrame(rows, range(1, len(rows) + 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--timezone", default="UTC")
    parser.add_argument("--nights", type=int, default=365)
    parser.add_argument("--window", type=int, default=730, help="window_days")
    parser.add_argument("--model", default="emd-boost")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    data = pd.read_csv(options.file, index_col="time", parse_dates=True)
    data = data[data.index[-1] - (options.nights + options.window + 5) * DAY :]
    started = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as folder,
        Influx(Path(folder)) as influx,
        Proxy(influx) as proxy,
        Nights(influx.settings(), real_workers=True) as nights,
    ):
        log = play(Soak(data, influx, proxy, nights), options)
        issues = Counter(issue.slot.day for issue in nights.issues())
        wape = nights.score(window="30d")

    usage = log.drop(columns=["fault", "published", "quality"])
    spans = pd.cut(usage.index, [0, 7, 14, 30, 90, 180, 270, 365, 10_000])
    print("Highest use, by span of nights:")
    print(usage.groupby(spans, observed=True).max().to_string())
    print("Faults:", log["fault"].value_counts().to_dict())
    print("Final quality:", log["quality"].value_counts().to_dict())
    print(f"Published {log['published'].sum()} of {len(log)} nights:", end=" ")
    print(f"{len(issues)} issues, {issues.total() - len(issues)} revisions")
    print(f"WAPE of the last 30 days {wape:.2%}; {time.monotonic() - started:.0f} s")
    growth = usage.tail(7).median() / usage.loc[8:14].median()
    print("The last week over the second:", growth.round(3).to_dict())
    sys.exit(0 if log["published"].all() and (growth <= FLAT).all() else 1)


if __name__ == "__main__":
    main()
