"""Today as a whole: the readings so far, and the forecast for the rest."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from forecasters.paths import PathForecast
from forecasters.screening import screen
from morrowatt.errors import RunError, UserError
from morrowatt.inputs.series import Readings
from morrowatt.inputs.site_load import read_load
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.outlook import NO_LOAD
from morrowatt.jobs.total_load import read_total_load
from morrowatt.records.actuals import read_actuals
from morrowatt.records.daily import DayFigures, figures_of
from morrowatt.records.issue import Issue, Scale
from morrowatt.records.outlook import from_midnight, read_night, with_today
from morrowatt.records.paths import Archived
from morrowatt.records.schedule import day_start
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store
from morrowatt.web.view import MAX_CACHED_FORECASTS, StoreReads, UnavailableError, View

# The newest readings are screened against those of so many days.
SCREENED_DAYS = 7
# So few reads of a source may be under way that a slow one leaves room for those of the store.
MAX_SOURCE_READS = 4
# One request reads the meters of so many sites at most, and begins no read after so long.
MAX_READ_SITES, READ_SECONDS = 20, 1.0


class Today(NamedTuple):
    """In the issue's unit."""

    figures: DayFigures
    measured: pd.Series
    forecast: PathForecast
    """From midnight to the issue's end, with those readings."""
    night: Archived
    """The forecast that stands in before the latest one begins."""


class DaySoFar(NamedTuple):
    read_for: tuple[Issue, datetime]
    measured: pd.Series
    night: Archived


class TodayReader:
    """Puts today together. A site's past hours are read at most once a minute."""

    def __init__(self, view: View, reads: StoreReads) -> None:
        self._view, self._reads = view, reads
        self._lock = threading.Lock()
        self._kept: OrderedDict[str, DaySoFar] = OrderedDict()
        self._source_reads = threading.Semaphore(MAX_SOURCE_READS)

    def of(
        self, status: SiteStatus, latest: Archived, now: datetime
    ) -> tuple[SiteStatus, Today | None]:
        """Return today, or None if it has a gap, and the status with today's figures.

        Its readings may be newer than the outlook's, so the list and the gauges get them too.
        """
        site, name, known = status.site, latest.issue.site, status.current_outlook
        start, end = day_start(site, now), day_start(site, now, 1)
        if latest.issue.end < end:
            return status, None
        past = self._so_far(site, latest, now)
        measured = past.measured if past else NO_LOAD.measured
        if known and len(known.measured):
            measured = measured.combine_first(known.measured)
        measured = measured[measured.index >= start]
        forecast = latest.forecast(site, status.updated_rows)
        night = past.night if past else latest
        whole = from_midnight(forecast, night, site, measured, now)
        if whole is None:
            return status, None
        figures = figures_of(whole, start, end)
        if known:
            fresh = with_today(known, figures, site, measured, now)
            self._view.state.refresh_outlook(name, known, fresh)
            status = replace(status, outlook=fresh)
        return status, Today(figures, measured, whole, night)

    def refresh(self, sites: Mapping[str, SiteStatus], now: datetime) -> dict[str, SiteStatus]:
        """Return the sites with today as `of` gives it, if they are few and the store is quick."""
        fresh, deadline = dict(sites), time.monotonic() + READ_SECONDS
        with suppress(UnavailableError):
            for name, status in sites.items() if len(sites) <= MAX_READ_SITES else ():
                if status.issue and status.current_outlook and time.monotonic() < deadline:
                    fresh[name] = self.of(status, self._reads.forecast(status.issue), now)[0]
        return fresh

    def _so_far(self, site: Site, latest: Archived, now: datetime) -> DaySoFar | None:
        """Return what is known of the day. If the store fails, what was last read serves."""
        issue = latest.issue
        key = issue, now.replace(second=0, microsecond=0)

        def read(store: Store) -> None:
            others = dict(self._view.state.sites) if site.sum_of else {}
            sites = {name: status.site for name, status in others.items()} | {issue.site: site}
            context = SiteContext.of(self._view.settings, sites, issue.site)
            with self._turn_at(context.load_sources) as may_read_meter:
                measured = _measured(store, context, issue, now, may_read_meter)
            found = DaySoFar(key, measured, read_night(store, site, latest, now))
            with self._lock:
                self._kept[issue.site] = found
                self._kept.move_to_end(issue.site)
                if len(self._kept) > MAX_CACHED_FORECASTS:
                    self._kept.popitem(last=False)

        if (kept := self._kept.get(issue.site)) is None or kept.read_for != key:
            with suppress(UnavailableError):
                self._reads.read(("today", issue.site), read, is_optional=True)
        kept = self._kept.get(issue.site)
        return kept if kept and kept.read_for[0].scale == issue.scale else None

    @contextmanager
    def _turn_at(self, sources: frozenset[str]) -> Iterator[bool]:
        """Yield whether these sources may be read now: none is down, and few reads wait."""
        is_down = any(self._view.state.sources.get(name) for name in sources)
        if not sources or is_down or not self._source_reads.acquire(blocking=False):
            yield not sources
            return
        try:
            yield True
        finally:
            self._source_reads.release()


def _measured(
    store: Store, context: SiteContext, issue: Issue, now: datetime, may_read_meter: bool
) -> pd.Series:
    """Return the stored actuals, and the meter's readings since the last of them.

    A large total has only the stored ones, since reading all its members would take too long.
    """
    site = context.site
    since, midnight = day_start(site, now, -SCREENED_DAYS), day_start(site, now)
    stored = read_actuals(
        store, issue.site, issue.scale, since, now - site.step + timedelta(seconds=1)
    )
    stored = stored.dropna()
    if len(context.members) > MAX_READ_SITES or not may_read_meter or issue.scale != Scale.of(site):
        return stored
    first = stored.index[-1] + site.step if len(stored) else midnight - timedelta(1)
    try:
        if site.sum_of:
            readings: Readings = read_total_load(context, first, now, brief=True)
        else:
            readings = read_load(store, issue.site, site, first, now, sources=context.sources)
    except (UserError, RunError):  # The site's own forecast tells what is wrong with its meter.
        return stored
    if (newest := readings.load.dropna()).empty:
        return stored
    load = stored.combine_first(newest).asfreq(site.step)
    return load.drop(screen(load).index.intersection(newest.index))
