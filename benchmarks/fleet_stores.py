"""Builds the InfluxDB folders that the fleet benchmarks run on."""

import os
import shutil
import time
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

from forecasters.pipeline import issue_forecast
from forecasters.task import Inputs
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastJob, ForecastResult
from morrowatt.jobs.inputs import read_site_load, window_start
from morrowatt.jobs.score import score_site
from morrowatt.records.issue import completed, issue_points
from morrowatt.records.migration import migrate
from morrowatt.records.publishing import number_points
from morrowatt.records.schedule import due_slot, horizon_end
from morrowatt.scheduler.publish import draft_issue
from morrowatt.scheduler.state import IssueCache
from morrowatt.settings.root import Settings
from morrowatt.sites.resolve import resolve_sites
from morrowatt.stores.influx import encode
from tests.support.servers import Influx
from tests.support.service import METER, WEATHER

NIGHT = pd.Timestamp("2024-10-15 22:00", tz="Europe/Berlin").tz_convert("UTC")
YEAR = 365 * 24
HOURS = pd.date_range(NIGHT - timedelta(hours=YEAR), periods=YEAR + 48, freq="1h", unit="ns")
ARCHIVED_NIGHTS = 31
WEEK = 168


def fleet(count, **changes):
    """Return the sites' settings. All but the step, the country and `changes` are the defaults."""
    load = METER | {"each": "id", "include": [f"{n:05}" for n in range(count)]}
    weather = {"temperature": WEATHER["temperature"] | {"match": "region"}}
    place = {"timezone": "Europe/Berlin", "country": "DE"}
    site = place | {"unit": "kW", "step": "1h", "load": load, "weather": weather}
    return {"meter": site | changes}


@cache
def regions(data):
    """Return the last year of each series that has one with temperature, moved by whole weeks."""
    found = []
    for name, about in tomllib.loads((data / "series.toml").read_text()).items():
        table = pd.read_csv(data / f"{name}.csv.gz", index_col="time", parse_dates=True)
        table = table.filter(["load", "temperature"]).resample("1h").mean()
        local = table.index.tz_convert(about["timezone"])[: -len(HOURS)]
        first = HOURS[0].tz_convert("Europe/Berlin")
        starts = np.flatnonzero((local.day_of_week == first.day_of_week) & (local.hour == 22))
        if "temperature" in table and len(starts):
            found.append(table.iloc[starts[-1] :][: len(HOURS)].set_axis(HOURS))
    return found


def meter(data, number):
    """Return a region's load at a size of its own, with 3 % noise, and that region's weather."""
    region, random = regions(data)[number % len(regions(data))], np.random.default_rng(number)
    size = random.uniform(80, 120) / region["load"].abs().mean()
    load = region["load"].iloc[:YEAR] * size * random.normal(1, 0.03, YEAR)
    return Inputs(load.round(3), region[["temperature"]])


@contextmanager
def server(folder, copy_of=None):
    if copy_of:
        shutil.copytree(copy_of, folder)
    # Points leave the write cache soon, as old ones have in a server that has run for a year.
    soon = {"INFLUXDB_DATA_CACHE_SNAPSHOT_WRITE_COLD_DURATION": "5s"} if not copy_of else {}
    with patch.dict(os.environ, soon), Influx(folder) as influx:
        yield influx
        while soon and any(file.stat().st_size for file in folder.glob("wal/**/*.wal")):
            time.sleep(3)
        influx.stop()


def write_readings(folder, data, count):
    loads = np.array([meter(data, number).load for number in range(count)])
    weather = np.array([region["temperature"] for region in regions(data)])
    heads = [f"meter,id={n:05},region={n % len(weather)} power=" for n in range(count)]
    seconds = HOURS.as_unit("s").asi8.tolist()
    with server(folder) as influx:
        for names, values in (
            (heads, loads),
            ([f"weather,region={n} temperature=" for n in range(len(weather))], weather),
        ):
            for week in (slice(n, n + WEEK) for n in range(0, values.shape[1], WEEK)):
                influx.write(
                    f"{name}{value} {second}"
                    for name, row in zip(names, values[:, week].tolist(), strict=True)
                    for value, second in zip(row, seconds[week], strict=False)
                    if value == value
                )


def write_past_nights(folder, readings, data, count, pool):
    """Fill a store as after a month of service, with one real forecast shifted to each night."""
    shutil.copytree(readings, folder)
    with server(folder) as influx:
        settings = Settings(store=influx.settings(), sites=fleet(count))
        sites = resolve_sites(settings, influx.store(), NIGHT)
        contexts = [SiteContext.of(settings, sites, name) for name in sites]
        migrate(influx.store())
        write_issues(influx, data, count, ARCHIVED_NIGHTS)
        list(pool.map(_read_and_score, contexts, chunksize=10))


def _read_and_score(context):
    """Leave in the store what the night before would have: the copy of history, and scores."""
    now = (NIGHT - timedelta(1)).to_pydatetime()
    read_site_load(context, window_start(context.site, now), now, live=True)
    score_site(context, now)


def write_issues(influx, data, count, nights, **changes):
    """Give each site the issues of so many past nights."""
    write_to_all(influx, issues_of(data, range(1, nights + 1), changes), count)


def write_to_all(influx, points, count):
    """Write the points of the site `meter` for each site of the fleet."""
    lines = "\n".join(encode(points))
    at_once = max(1, 3000 // lines.count("\n"))
    for first in range(0, count, at_once):
        numbers = range(first, min(count, first + at_once))
        influx.write((lines.replace(",site=meter", f",site=meter-{n:05}") for n in numbers), "ns")


def issues_of(data, nights_ago, changes):
    """Return one site's issues as points, with one real forecast shifted to each night."""
    settings = Settings(sites=fleet(1, **changes))
    context, made = SiteContext.of(settings, settings.sites, "meter"), []
    site, model = context.site, context.site.model
    forecast = issue_forecast(
        meter(data, 0), site.forecast_config(model), NIGHT, horizon_end(site, NIGHT)
    )
    for days in nights_ago:
        now = (NIGHT - timedelta(days)).to_pydatetime()
        frames = {n: getattr(forecast, n) for n in ("values", "weather", "parts")}
        frames = {n: frame.shift(-days, "24h") for n, frame in frames.items() if frame is not None}
        moved = replace(forecast, **frames, last_reading=pd.Timestamp(now))
        request = ForecastJob(context, model, now, horizon_end(site, now))
        draft = draft_issue(
            IssueCache(), request, ForecastResult(moved, 0, 0, 0), due_slot(site, now), "published"
        )
        made.extend([issue_points(draft.issue), issue_points(completed(draft.issue))])
        made.extend(number_points(replace(draft, paths=None)))
    return made
