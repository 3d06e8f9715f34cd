"""What each interface costs, as ratios of CPU times within one run.

python -m benchmarks.speed DATA                 # DATA holds series.toml
python -m benchmarks.speed DATA --only csv      # some of the parts, which --help lists

A fleet's night takes too long to be among them: see benchmarks.fleet.
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from datetime import timedelta
from functools import partial
from pathlib import Path

import pandas as pd
import psutil

import morrowatt
from benchmarks import growth
from benchmarks.growth.sources import write_minutes
from forecasters import forecast
from morrowatt.executors.local import IDLE_SECONDS
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from morrowatt.web.metrics import build_registry, exposition
from tests.support.nights import NIGHT, Nights, berlin, readings
from tests.support.programs import MORROWATT
from tests.support.servers import wait_for
from tests.support.service import running, site, write_meter, write_settings

HOME, GRID = "ontario-home", "victoria"
REPEATS = 3
BACKTEST_DAYS = 365


def own_cpu(work, *arguments, **options):
    began = time.process_time()
    work(*arguments, **options)
    return time.process_time() - began


def command_cpu(*command, **env):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True, env=os.environ | env)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_imports(measure, repeats=REPEATS):
    """Return the CPU time over that of `import pandas`. They take turns, as the speed drifts."""
    unit = [command_cpu(sys.executable, "-c", "import pandas")]
    seconds = []
    for _ in range(repeats):
        seconds.append(measure())
        unit.append(command_cpu(sys.executable, "-c", "import pandas"))
    return f"{statistics.median(seconds) / statistics.median(unit):.1f} imports of pandas"


def last_days(data, name, days):
    zone = tomllib.loads((data / "series.toml").read_text())[name]["timezone"]
    table = pd.read_csv(data / f"{name}.csv.gz", index_col="time", parse_dates=True)
    return table.loc[table.index[-1] - timedelta(days) :, ["load", "temperature"]], zone


def command(data, folder):
    table, zone = last_days(data, HOME, 365)
    table.iloc[:-48].to_csv(file := folder / "home.csv")
    arguments = MORROWATT, "forecast", file, "--timezone", zone, "--unit", "kW"

    def later():
        return command_cpu(*arguments, NUMBA_CACHE_DIR=str(folder / "numba"))

    def first():
        shutil.rmtree(folder / "numba", ignore_errors=True)
        return later()

    yield "The first `morrowatt forecast`", in_imports(first)
    yield "A later one", in_imports(later)


def idle(data, folder):
    store = StoreSettings(url=f"sqlite:///{folder}/idle.db")
    write_meter(open_store(store), data=readings())
    write_settings(folder, store, {"plant": site()})
    with running(folder, "run", "--now", berlin(NIGHT).isoformat()) as service:
        wait_for(lambda: ": published " in service.log, 600)
        for path in "/metrics", "/":
            assert service.get(path)[0] == 200
        time.sleep(IDLE_SECONDS + 25)
        main = psutil.Process(service.process.pid)
        size = sum(process.memory_info().rss for process in (main, *main.children(True)))
    yield "One idle site, all processes", f"{size / 1e6:.0f} MB"


def fits(data, folder):
    table, zone = last_days(data, GRID, 730 + BACKTEST_DAYS + 10)
    last = table.index[-1].tz_convert(zone).date() - timedelta(9)
    days = pd.date_range(end=last, periods=BACKTEST_DAYS, tz=zone)
    load, weather = table["load"], table[["temperature"]]

    def refit(midnight, **options):
        known = load[load.index < midnight]
        return own_cpu(forecast, known, weather, timezone=zone, **options)

    def at_seven(midnight):
        issued_at, archive = midnight - timedelta(hours=17), weather.shift(freq="1h")
        return refit(midnight, issued_at=issued_at, past_weather_forecasts=archive)

    refit(days[0])
    cases = {
        "A forecast at 07:00 with past weather forecasts": at_seven,
        "One for seven days": partial(refit, horizon_days=7),
    }
    for title, measure in cases.items():
        # They take turns, as the speed drifts, and on different days, as the calendar is cached.
        ratios = [measure(day) / refit(day + timedelta(1)) for day in days[::30]]
        yield title, f"{statistics.median(ratios):.2f} refits"

    before = [refit(day) for day in days[::10]]
    span = {"start": days[0].date(), "end": last}
    seconds = own_cpu(morrowatt.backtest, load, weather, timezone=zone, progress=False, **span)
    single = statistics.mean(before + [refit(day) for day in days[5::10]])
    yield (
        f"Each day of a backtest of {len(days)} days",
        f"{seconds / len(days) / single:.2f} refits",
    )


def csv(data, folder):
    write_minutes(file := folder / "minutes.csv", 500_000)
    options = FileOptions("Europe/Berlin")
    yield "Reading 500,000 CSV rows", in_imports(lambda: own_cpu(read_file, file, options), 2)


def metrics(data, folder):
    """Scrape copies of one site with a limit, which has been scored and has today's figures."""
    with Nights(StoreSettings(url=f"sqlite:///{folder}/metrics.db")) as nights:
        write_meter(nights.store, data=readings())
        nights.start(limit=200)
        for days in range(3):
            nights.at(berlin(NIGHT) + timedelta(days))
        state, status = nights.state, nights.status
        registry = build_registry(state, lambda: nights.settings.metrics, nights.now.to_pydatetime)
        for count in 1000, 10_000:
            state.sites = {f"meter-{number:05}": status for number in range(count)}
            series = b"".join(exposition(registry)).count(b'site="meter-00000"')
            title = f"`/metrics` for {count:,} sites of {series} series"
            yield title, in_imports(lambda: own_cpu(sum, map(len, exposition(registry))), 2)


def main():
    parts = {part.__name__: part for part in (command, idle, fits, csv, metrics)} | growth.PARTS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            for title, figure in parts[name](options.data, Path(folder)):
                print(f"| {title} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
