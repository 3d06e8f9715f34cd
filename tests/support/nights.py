"""The real scheduler in the test's own process, on a clock that the test sets."""

import asyncio
import math
from contextlib import ExitStack, nullcontext
from datetime import timedelta
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import pandas as pd
from prometheus_client.parser import text_string_to_metric_families

from forecasters import simulate
from morrowatt.executors.concurrency import in_thread
from morrowatt.records.issue import read_issues
from morrowatt.scheduler.scheduler import Scheduler
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.stores.factory import open_store
from morrowatt.web.metrics import build_registry, exposition
from tests.support.service import site

EVER = pd.Timestamp("2000-01-01", tz="UTC"), pd.Timestamp("2100-01-01", tz="UTC")
# A Monday night, five weeks into `readings()`.
NIGHT = "2024-02-05 22:00"


def berlin(text):
    """A time without an offset is Berlin's."""
    moment = pd.Timestamp(text)
    return (moment if moment.tz else moment.tz_localize("Europe/Berlin")).tz_convert("UTC")


@cache
def readings(start="2024-01-01", days=45, step="1h"):
    return simulate(start, days, step=step)


def cheap_site(meter="7", **changes):
    return site(meter, **{"model": "last-week", "window_days": 35} | changes)


class Threads:
    """In place of worker processes, whose start would cost more than the test."""

    capacity = 1

    def __init__(self):
        self._turn = asyncio.Lock()

    async def run(self, deadline, job, *arguments):
        async with self._turn:
            return await in_thread(job, *arguments)

    def close(self):
        pass


def threads_for_workers():
    return patch("morrowatt.scheduler.scheduler.start_executors", lambda *_: (Threads(), Threads()))


class Nights:
    def __init__(self, store_settings, real_workers=False):
        self._workers = nullcontext if real_workers else threads_for_workers
        self.store_settings, self.store = store_settings, open_store(store_settings)
        self.now, self.elapsed, self.scheduler = berlin(NIGHT), 0.0, None
        self._runner = asyncio.Runner()
        self.score_every = "55s"
        """So that a test need not wait an hour. None for the default."""

    def __enter__(self):
        timer = SimpleNamespace(monotonic=lambda: self.elapsed)
        self._patches = ExitStack()
        self._patches.enter_context(patch("morrowatt.scheduler.connection_health.time", timer))
        # Else the pause between two scorings would grow with how long the machine took for one.
        self._patches.enter_context(patch("morrowatt.scheduler.scoring.MAX_CORE_SHARE", math.inf))
        return self

    def __exit__(self, *_):
        self.stop()
        self._runner.close()
        self._patches.close()
        self.store.close()

    def start(self, sites=None, store=None, sources=None, open_meteo=None, **changes):
        """Starts, or restarts. By default with the site `plant` and these changes to it."""
        self.stop()
        sites = sites or {"plant": cheap_site(**changes)}
        execution = {"score_every": self.score_every} if self.score_every else {}
        self.settings = Settings(
            store=store or self.store_settings,
            sources=sources or {},
            sites=sites,
            open_meteo=open_meteo or {},
            execution=execution,
        )
        self.state = ServiceState()
        with self._workers():
            self.scheduler = Scheduler(self.settings, lambda: self.now.to_pydatetime(), self.state)
        return self

    def stop(self):
        if self.scheduler:
            self.run(self.scheduler.close())
            self.scheduler = None

    def run(self, work):
        return self._runner.run(work)

    def at(self, moment):
        """Sets the clock, forwards or back, and does all that is due then."""
        self.elapsed += abs((berlin(moment) - self.now).total_seconds())
        self.now = berlin(moment)
        self.run(self.scheduler.run_until_idle())

    def after(self, seconds):
        self.at(self.now + timedelta(seconds=seconds))

    @property
    def status(self):
        return self.state.sites["plant"]

    def issues(self, role="published", site="plant"):
        """The complete ones in the store, oldest first."""
        found = read_issues(self.store, *EVER, site=site, role=role)
        return sorted((i for i in found if i.complete), key=lambda i: (i.slot, i.revision))

    def metric(self, name, **labels):
        name = f"morrowatt_{name}"
        lines = [line for line in self.metrics_text().split("\n") if line.startswith(name)]
        for family in text_string_to_metric_families("\n".join(lines)):
            for sample in family.samples:
                if (sample.name, sample.labels) == (name, labels):
                    return sample.value
        return None

    def metrics_text(self):
        return b"".join(exposition(self._registry())).decode()

    def score(self, name="wape_ratio", model="published", window="1d"):
        return self.metric(f"forecast_{name}", site="plant", model=model, window=window)

    def _registry(self):
        return build_registry(self.state, lambda: self.settings.metrics, self.now.to_pydatetime)


def table(influx, measurement="load_forecast", where="site = 'plant'"):
    """Read with plain InfluxQL."""
    frame = pd.DataFrame(influx.query(f"SELECT * FROM {measurement} WHERE {where}"))
    if frame.empty:
        return frame
    return frame.set_index(pd.to_datetime(frame.pop("time"), unit="s", utc=True).dt.as_unit("ns"))


def on_day(frame, day):
    return frame[(frame.index >= berlin(day)) & (frame.index < berlin(f"{day} 23:59"))]


def wape(forecast, actual):
    actual = actual.reindex(forecast.index).dropna()
    return (forecast["p50"] - actual).abs().sum() / actual.abs().sum()


def logged(caplog, level):
    return [record.getMessage() for record in caplog.records if record.levelname == level]
