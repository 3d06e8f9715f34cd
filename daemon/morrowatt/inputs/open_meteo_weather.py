"""Fetches missing weather from Open-Meteo into the store, and reads it back."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.inputs.spans import DAY, HOUR
from morrowatt.inputs.weather_series import UNKNOWN, versions
from morrowatt.settings.secrets import read_secret
from morrowatt.settings.site import Site
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.sources.open_meteo import (
    STAMPED_AT_END,
    VARIABLES,
    FeedError,
    fetch_hours,
    pause_calls,
    reserve_calls,
)
from morrowatt.stores.protocol import Points, Selection, Store, StoreError, read_whole

MEASUREMENT = "open_meteo"
PAST = "past"
FRESH_FOR = pd.Timedelta(hours=1)
# The archive lags by five days, so the forecast endpoint supplies the last week.
RECENT_DAYS = 7
# Asking further ahead than needed lets the next nights do without a fetch.
SPARE_DAYS = 2
DAYS_PER_REQUEST = 364
ARCHIVE_BEGINS = date(1940, 1, 1)


@dataclass(frozen=True)
class Feed:
    """Version tables of observed and forecast weather, by variable."""

    observed: dict[str, pd.DataFrame]
    forecast: dict[str, pd.DataFrame]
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
    selection = Selection(MEASUREMENT, (), tags)
    stored = read_whole(store, selection, start, end + timedelta(hours=1))
    notes, changed = [], False
    try:
        for is_backfill, first, last in _requests(stored, start, issue, end) if fetch else ():
            api_key = read_secret(settings.api_key, settings.api_key_file)
            now = pd.Timestamp(clock(), tz="UTC")
            reserve_calls(store, now, (last - first).days + 1, is_backfill, bool(api_key))
            url = settings.archive_url if is_backfill else settings.forecast_url
            try:
                hours = fetch_hours(url, api_key, place, first, last)
            except FeedError as error:
                pause_calls(store, now, error.pause)
                raise
            changed = True
            store.write(_as_points(hours, tags, issue))
    except (FeedError, UserError) as error:
        notes.append(f"Open-Meteo: {error}")
    except StoreError as error:
        if error.cause in ("unreachable", "busy"):
            raise
        notes.append(f"Open-Meteo: its weather could not be kept: {error}")
    if changed:
        stored = read_whole(store, selection, start, end + timedelta(hours=1))
    return _as_feed(stored, issue, notes, allow_observed=not fetch)


def _requests(
    stored: list[Points], start: datetime, issue: pd.Timestamp, end: datetime
) -> Iterator[tuple[bool, date, date]]:
    """Yield the requests needed, most urgent first: whether a backfill, first day and last day."""
    recent = issue.date() - timedelta(RECENT_DAYS)
    last_day = pd.Timestamp(end).tz_convert("UTC").date()
    ages = [
        issue.timestamp() - points.fields["fetched_at"][points.fields.index >= end - FRESH_FOR]
        for points in stored
        if points.tags.get("lead") != PAST and "fetched_at" in points.fields
    ]
    if not any(age.between(0, FRESH_FOR.total_seconds()).any() for age in ages):
        yield False, recent, last_day + timedelta(SPARE_DAYS)

    have = [points.fields.index.asi8 for points in stored if points.tags.get("lead") == PAST]
    days, hours = np.unique(np.concatenate([[], *(t // DAY for t in have)]), return_counts=True)
    # The first day is only read in part, so it counts as complete if it has any hour.
    first_day = pd.Timestamp(start).value // DAY
    whole = days[(hours >= 24) | (days == first_day)]
    epoch = date(1970, 1, 1)
    wanted = np.arange(max(first_day, (ARCHIVE_BEGINS - epoch).days), (recent - epoch).days)
    missing = np.setdiff1d(wanted, whole)
    for run in reversed(np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)):
        for stop in range(len(run), 0, -DAYS_PER_REQUEST):
            first, last = run[max(0, stop - DAYS_PER_REQUEST)], run[stop - 1]
            yield True, epoch + timedelta(int(first)), epoch + timedelta(int(last))


def _as_points(hours: pd.DataFrame, tags: dict[str, str], issue: pd.Timestamp) -> Iterator[Points]:
    """Yield the hours as points by lead time, so that a backtest sees what was known then."""
    # `fetched_at` also marks hours without data as asked for.
    hours = hours.assign(fetched_at=float(issue.value // 10**9))
    days_ahead = np.maximum(0, -((issue.value - hours.index.asi8) // DAY))
    for lead, part in hours.groupby(days_ahead):
        yield Points(MEASUREMENT, tags | {"lead": f"{lead}d" if lead else PAST}, part)


def _as_feed(
    stored: list[Points], issue: pd.Timestamp, notes: list[str], allow_observed: bool
) -> Feed:
    """Sort stored points into observations and forecasts.

    With `allow_observed`, later observations replace a forecast that was never stored.
    """
    observed, forecast, substituted = {}, {}, False
    for name in VARIABLES:
        past, ahead = [], []
        for points in stored:
            fields = points.fields.reindex(columns=[name, "fetched_at"]).dropna()
            stamps, values = fields.index.asi8, fields[name].to_numpy(float)
            times = stamps - (HOUR if name in STAMPED_AT_END else 0)
            if points.tags.get("lead") == PAST:
                past.append((times, values, np.where(stamps > issue.value, stamps, UNKNOWN)))
            else:
                ahead.append((times, values, fields["fetched_at"].to_numpy(np.int64) * 10**9))
        seen, table = versions(past), versions(ahead)
        later = seen["known_at"] != UNKNOWN
        known = (table["known_at"] <= issue.value) & (table["time"] > issue.value)
        if allow_observed and later.any() and not known.any():
            table, substituted = seen[later].assign(known_at=UNKNOWN), True
        observed[name], forecast[name] = seen[~later], table
    if substituted:
        notes.append("Open-Meteo: no forecast was kept then, so observed weather stands in for it")
    return Feed(observed, forecast, notes)
