"""Fetches missing weather from Open-Meteo into the store, and reads it back."""

import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.inputs.spans import DAY, HOUR, Times
from morrowatt.inputs.weather_series import UNKNOWN, latest_known, versions
from morrowatt.settings.secrets import read_secret
from morrowatt.settings.site import Site
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.sources.open_meteo import (
    STAMPED_AT_END,
    VARIABLES,
    Endpoint,
    FeedError,
    address,
    fetch_hours,
)
from morrowatt.sources.open_meteo_calls import pause_calls, reserve_calls, turn
from morrowatt.stores.protocol import Points, Selection, Store, StoreError, read_whole

MEASUREMENT = "open_meteo"
PAST, DAY_BEFORE = "past", "day_before"
FRESH_FOR = pd.Timedelta(hours=1)
# The forecast endpoint supplies the last week too. It reaches 93 days back.
RECENT_DAYS = 7
FORECAST_REACH_DAYS = 90
# Asking further ahead than needed lets the next nights do without a fetch.
SPARE_DAYS = 2
DAYS_PER_REQUEST = 364
EPOCH = date(1970, 1, 1)
ARCHIVE_BEGINS = date(1940, 1, 1)
PREVIOUS_RUNS_BEGIN = date(2024, 1, 1)
# Under a day, so that a new plan counts from the next night.
NOT_IN_PLAN_PAUSE = 12 * 3600.0
WHAT_IS_MISSING = {
    "archive": "the archive of past weather is incomplete",
    "recent": "the last months' weather is incomplete",
    "previous_runs": "the archive of past forecasts is incomplete",
}


@dataclass(frozen=True)
class Feed:
    """Version tables of observed and forecast weather, by variable."""

    observed: dict[str, pd.DataFrame]
    forecast: dict[str, pd.DataFrame]
    day_before: dict[str, pd.Series]
    """What Open-Meteo had forecast 24 hours earlier, for the hours before the issue."""
    notes: list[str]


def read_feed(
    store: Store,
    site: Site,
    settings: OpenMeteoSettings,
    start: datetime,
    issue: pd.Timestamp,
    end: datetime,
    fetch: bool,
    clock: Callable[[], int] = time.time_ns,
) -> Feed:
    """Return the site's Open-Meteo weather as known at `issue`, with `fetch` updating it first.

    `clock` is the real time, by which Open-Meteo counts calls, even when `issue` is in the past.
    """
    # A hundredth of a degree is finer than its models, and lets neighbours share their weather.
    place = (round(site.latitude or 0, 2), round(site.longitude or 0, 2))
    tags = {"place": f"{place[0]:.2f}/{place[1]:.2f}"}
    issue = issue.tz_convert("UTC")
    until = end + timedelta(hours=1)
    stored = read_whole(store, Selection(MEASUREMENT, (), tags), start, until)
    fetcher = _Fetcher(store, settings, place, tags, issue, clock, stored)
    try:
        if fetch:
            fetcher.update(pd.Timestamp(start).tz_convert("UTC").date(), end)
    except (FeedError, UserError) as error:
        fetcher.notes.append(f"Open-Meteo: {error}")
    except StoreError as error:
        if error.cause in ("unreachable", "busy"):
            raise
        fetcher.notes.append(f"Open-Meteo: its weather could not be kept: {error}")
    # What was fetched is not read back, since InfluxDB Cloud may not show a write at once.
    inside = [
        replace(p, fields=p.fields[(p.fields.index >= start) & (p.fields.index < until)])
        for p in fetcher.points
    ]
    notes = list(dict.fromkeys(fetcher.notes))
    return _as_feed(inside, issue, notes, allow_observed=not fetch or fetcher.is_long_ago)


@dataclass
class _Fetcher:
    """Fetches what one place lacks for one issue, most urgent first."""

    store: Store
    settings: OpenMeteoSettings
    place: tuple[float, float]
    tags: dict[str, str]
    issue: pd.Timestamp
    clock: Callable[[], int]
    points: list[Points]
    """What was stored, and then what was fetched."""
    notes: list[str] = field(default_factory=list)
    is_long_ago: bool = False
    """Whether the issue is older than the forecast endpoint reaches."""

    def update(self, first_day: date, end: datetime) -> None:
        """Fetch the forecast, or raise. A failure of anything after it is only a note."""
        today, last_day = self.issue.date(), pd.Timestamp(end).tz_convert("UTC").date()
        recent = today - timedelta(RECENT_DAYS)
        try:
            if not self._has_fresh_forecast(end):
                self._fetch("forecast", recent, last_day + timedelta(SPARE_DAYS))
        except FeedError as error:
            age = pd.Timestamp(self.clock(), tz="UTC").date() - recent
            self.is_long_ago = error.status == 400 and age.days > FORECAST_REACH_DAYS
            if not self.is_long_ago:
                raise

        stop = last_day + timedelta(1) if self.is_long_ago else recent
        failure = self._fill("archive", max(first_day, ARCHIVE_BEGINS), stop)
        if failure and failure.status != 429 and not self.is_long_ago:
            self._fill("recent", max(first_day, today - timedelta(FORECAST_REACH_DAYS)), stop)
        if address(self.settings, "previous_runs", has_key=False):
            self._fill("previous_runs", max(first_day, PREVIOUS_RUNS_BEGIN), today + timedelta(1))

    def _has_fresh_forecast(self, end: datetime) -> bool:
        ages = (
            self.issue.timestamp() - p.fields["fetched_at"][p.fields.index >= end - FRESH_FOR]
            for p in self.points
            if p.tags.get("lead") not in (PAST, DAY_BEFORE) and "fetched_at" in p.fields
        )
        return any(age.between(0, FRESH_FOR.total_seconds()).any() for age in ages)

    def _fill(self, endpoint: Endpoint, first: date, stop: date) -> FeedError | None:
        """Fetch the missing days from `first` until before `stop`, and return what failed."""
        # A past forecast is needed only for the days that no night's own forecast was kept for.
        wants_past = endpoint != "previous_runs"
        have = [p.fields.index.asi8 for p in self.points if (p.tags["lead"] == PAST) == wants_past]
        try:
            for since, until in _missing_days(have, first, stop):
                self._fetch(endpoint, since, until)
        except FeedError as error:
            plan = "; a key needs the Professional plan for it" if error.status == 403 else ""
            self.notes.append(f"Open-Meteo: {WHAT_IS_MISSING[endpoint]}: {error}{plan}")
            return error
        return None

    def _fetch(self, endpoint: Endpoint, first: date, last: date) -> None:
        store, api_key = self.store, read_secret(self.settings.api_key, self.settings.api_key_file)
        url = address(self.settings, endpoint, bool(api_key))
        now = pd.Timestamp(self.clock(), tz="UTC")
        reserve_calls(store, now, (last - first).days + 1, endpoint, bool(api_key))
        try:
            with nullcontext() if api_key else turn(store, now):
                hours = fetch_hours(
                    url, api_key, self.place, first, last, endpoint == "previous_runs"
                )
        except FeedError as error:
            is_not_in_plan = error.status == 403 and endpoint != "forecast"
            pause_calls(store, now, endpoint, NOT_IN_PLAN_PAUSE if is_not_in_plan else error.pause)
            raise
        fetched = list(_as_points(hours, self.tags, self.issue, endpoint))
        self.points += fetched
        try:
            store.write(fetched)
        except StoreError as error:
            if error.cause != "expired":
                raise
            self.notes.append("Open-Meteo: the store's retention is too short to keep its weather")


def _missing_days(have: list[Times], first: date, stop: date) -> Iterator[tuple[date, date]]:
    """Yield the first and last day of each request that would fill the gaps, the newest first."""
    hours = np.unique(np.concatenate([np.empty(0, np.int64), *have]))
    days, counts = np.unique(hours // DAY, return_counts=True)
    wanted = np.arange((first - EPOCH).days, (stop - EPOCH).days)
    # The first day is only read in part, so it counts as complete if it has any hour.
    missing = np.setdiff1d(wanted, days[(counts >= 24) | (days == (first - EPOCH).days)])
    for run in reversed(np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)):
        for end in range(len(run), 0, -DAYS_PER_REQUEST):
            since, until = run[max(0, end - DAYS_PER_REQUEST)], run[end - 1]
            yield EPOCH + timedelta(int(since)), EPOCH + timedelta(int(until))


def _as_points(
    hours: pd.DataFrame, tags: dict[str, str], issue: pd.Timestamp, endpoint: Endpoint
) -> Iterator[Points]:
    """Yield the hours as points by lead time, so that a backtest sees what was known then."""
    # `fetched_at` also marks hours without data as asked for.
    hours = hours.assign(fetched_at=float(issue.value // 10**9))
    if endpoint != "forecast":
        lead = DAY_BEFORE if endpoint == "previous_runs" else PAST
        yield Points(MEASUREMENT, tags | {"lead": lead}, hours)
        return
    days_ahead = np.maximum(0, -((issue.value - hours.index.asi8) // DAY))
    for days, part in hours.groupby(days_ahead):
        yield Points(MEASUREMENT, tags | {"lead": f"{days}d" if days else PAST}, part)


def _as_feed(
    stored: list[Points], issue: pd.Timestamp, notes: list[str], allow_observed: bool
) -> Feed:
    """Sort stored points into observations and forecasts.

    With `allow_observed`, later observations replace a forecast that was never stored.
    """
    observed, forecast, day_before, substituted = {}, {}, {}, False
    for name in VARIABLES:
        past, ahead, archived = [], [], []
        for points in stored:
            fields = points.fields.reindex(columns=[name, "fetched_at"]).dropna()
            stamps, values = fields.index.asi8, fields[name].to_numpy(float)
            times = stamps - (HOUR if name in STAMPED_AT_END else 0)
            if points.tags.get("lead") == PAST:
                past.append((times, values, np.where(stamps > issue.value, stamps, UNKNOWN)))
            elif points.tags.get("lead") == DAY_BEFORE:
                archived.append((times, values, times))
            else:
                ahead.append((times, values, fields["fetched_at"].to_numpy(np.int64) * 10**9))
        day_before[name] = latest_known(versions(archived), issue.value - 1)["value"]
        seen, table = versions(past), versions(ahead)
        later = seen["known_at"] != UNKNOWN
        known = (table["known_at"] <= issue.value) & (table["time"] > issue.value)
        if allow_observed and later.any() and not known.any():
            table, substituted = seen[later].assign(known_at=UNKNOWN), True
        observed[name], forecast[name] = seen[~later], table
    if substituted:
        notes.append("Open-Meteo: no forecast was kept then, so observed weather stands in for it")
    return Feed(observed, forecast, day_before, notes)
