"""Fetches missing weather from Open-Meteo into the store."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS, SECOND_NS
from forecasters.grid import MAX_WEATHER_GAP
from morrowatt.errors import UserError
from morrowatt.inputs.open_meteo_weather import (
    DAY_BEFORE,
    MEASUREMENT,
    PAST,
    Fetched,
    place_of,
    place_tags,
)
from morrowatt.inputs.spans import Times
from morrowatt.settings.secrets import read_secret
from morrowatt.settings.site import Site
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.sources.open_meteo import (
    Endpoint,
    FeedError,
    address,
    fetch_hours,
)
from morrowatt.sources.open_meteo_calls import CallBudget
from morrowatt.stores.protocol import Points, Selection, Store, StoreError, read_whole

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


class WeatherSpan(NamedTuple):
    """The weather that one issue reads."""

    start: datetime
    issued_at: datetime
    end: datetime


def fetch_missing(
    store: Store, settings: OpenMeteoSettings, budget: CallBudget, site: Site, span: WeatherSpan
) -> Fetched:
    """Fetch and store what the site's place lacks. A failure of Open-Meteo is only a note."""
    start, issue, end = (pd.Timestamp(moment).tz_convert("UTC") for moment in span)
    start, end = start - MAX_WEATHER_GAP, end + MAX_WEATHER_GAP  # As far as a gap is bridged.
    selection = Selection(MEASUREMENT, ("fetched_at",), place_tags(site))
    stored = read_whole(store, selection, start, end + timedelta(hours=1))
    fetched = Fetched()
    try:
        _Fetcher(store, settings, budget, site, issue, stored, fetched).update(start.date(), end)
    except (FeedError, UserError) as error:
        fetched.notes.append(f"Open-Meteo: {error}")
    except StoreError as error:
        if error.cause in ("unreachable", "busy"):
            raise
        fetched.notes.append(f"Open-Meteo: its weather could not be kept: {error}")
    return fetched


@dataclass
class _Fetcher:
    """Fetches what one place lacks for one issue, most urgent first."""

    store: Store
    settings: OpenMeteoSettings
    budget: CallBudget
    site: Site
    issue: pd.Timestamp
    stored: list[Points]
    fetched: Fetched

    @property
    def points(self) -> list[Points]:
        return [*self.stored, *self.fetched.points]

    def update(self, first_day: date, end: datetime) -> None:
        """Fetch the forecast, or raise. A failure of anything after it is only a note."""
        today, last_day = self.issue.date(), pd.Timestamp(end).tz_convert("UTC").date()
        recent = today - timedelta(RECENT_DAYS)
        try:
            if not self._has_fresh_forecast(end):
                self._fetch("forecast", recent, last_day + timedelta(SPARE_DAYS))
        except FeedError as error:
            age = pd.Timestamp.now("UTC").date() - recent
            self.fetched.is_long_ago = error.status == 400 and age.days > FORECAST_REACH_DAYS
            if not self.fetched.is_long_ago:
                raise

        stop = last_day + timedelta(1) if self.fetched.is_long_ago else recent
        failure = self._fill("archive", max(first_day, ARCHIVE_BEGINS), stop)
        if failure and failure.status != 429 and not self.fetched.is_long_ago:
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
            self.fetched.notes.append(f"Open-Meteo: {WHAT_IS_MISSING[endpoint]}: {error}{plan}")
            return error
        return None

    def _fetch(self, endpoint: Endpoint, first: date, last: date) -> None:
        store, api_key = self.store, read_secret(self.settings.api_key, self.settings.api_key_file)
        url = address(self.settings, endpoint, bool(api_key))
        self.budget.reserve((last - first).days + 1, endpoint, bool(api_key))
        try:
            hours = fetch_hours(
                url, api_key, place_of(self.site), first, last, endpoint == "previous_runs"
            )
        except FeedError as error:
            is_not_in_plan = error.status == 403 and endpoint != "forecast"
            self.budget.pause(endpoint, NOT_IN_PLAN_PAUSE if is_not_in_plan else error.pause)
            raise
        fetched = list(_as_points(hours, place_tags(self.site), self.issue, endpoint))
        self.fetched.points += fetched
        try:
            store.write(fetched)
        except StoreError as error:
            if error.cause != "expired":
                raise
            self.fetched.notes.append(
                "Open-Meteo: the store's retention is too short to keep its weather"
            )


def _missing_days(have: list[Times], first: date, stop: date) -> Iterator[tuple[date, date]]:
    """Yield the first and last day of each request that would fill the gaps, the newest first."""
    hours = np.unique(np.concatenate([np.empty(0, np.int64), *have]))
    days, counts = np.unique(hours // DAY_NS, return_counts=True)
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
    hours = hours.assign(fetched_at=float(issue.value // SECOND_NS))
    if endpoint != "forecast":
        lead = DAY_BEFORE if endpoint == "previous_runs" else PAST
        yield Points(MEASUREMENT, tags | {"lead": lead}, hours)
        return
    days_ahead = np.maximum(0, -((issue.value - hours.index.asi8) // DAY_NS))
    for days, part in hours.groupby(days_ahead):
        yield Points(MEASUREMENT, tags | {"lead": f"{days}d" if days else PAST}, part)
