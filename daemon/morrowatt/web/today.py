"""Today as a whole: the readings so far, and the forecast for the rest."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from forecasters.screening import screen
from morrowatt.errors import RunError, UserError
from morrowatt.inputs.resample import site_grid
from morrowatt.inputs.site_load import read_load
from morrowatt.jobs.context import SiteContext
from morrowatt.records.actuals import read_actuals
from morrowatt.records.current import CURRENT
from morrowatt.records.forecasts import MAX_HORIZON
from morrowatt.records.issue import Issue, Scale, read_issues
from morrowatt.records.risk import P_EXCEED
from morrowatt.records.schedule import day_start
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Selection, Store, read_whole, to_frame
from morrowatt.units import convert_power
from morrowatt.web.forecast_days import Day
from morrowatt.web.view import MAX_CACHED_FORECASTS, StoreReads, UnavailableError, View

# The newest readings are screened against those of so many days.
SCREENED_DAYS = 7
# A gap up to this long, with neither a reading nor a forecast, is interpolated.
MAX_GAP = timedelta(hours=1)
# So few reads of a source may be under way that a slow one leaves room for those of the store.
MAX_SOURCE_READS = 4


@dataclass(frozen=True)
class Today(Day):
    """Its `rows` hold `value` for each interval, and `p_exceed` for those that have not ended."""

    measured: pd.Series


class DaySoFar(NamedTuple):
    """In the issue's unit, by interval start."""

    read_for: tuple[Issue, datetime]
    measured: pd.Series
    forecast: pd.Series
    """What earlier issues said of the intervals before this one began."""


class TodayReader:
    """Puts today together. A site's past hours are read at most once a minute."""

    def __init__(self, view: View, reads: StoreReads) -> None:
        self._view, self._reads = view, reads
        self._lock = threading.Lock()
        self._kept: OrderedDict[str, DaySoFar] = OrderedDict()
        self._source_reads = threading.Semaphore(MAX_SOURCE_READS)

    def of(
        self, site: Site, issue: Issue, rows: pd.DataFrame, unit: str, now: datetime
    ) -> Today | None:
        """Return today from the issue's `rows`, which are in `unit`; None if it has a gap."""
        start, end, step = day_start(site, now), day_start(site, now, 1), issue.scale.step
        if issue.end < end:
            return None
        grid = site_grid(start, end, step, site.timezone)
        grid = grid[(grid >= start) & (grid < end)]
        measured = earlier = pd.Series(float("nan"), grid)
        if past := self._so_far(site, issue, now):
            measured, earlier = (
                convert_power(series.reindex(grid), issue.scale.unit, unit)
                for series in (past.measured, past.forecast)
            )
        value = measured.fillna(rows["value"]).fillna(earlier)
        if value.isna().sum() * step > MAX_GAP:
            return None
        table = value.interpolate(limit_direction="both").to_frame("value")
        if P_EXCEED in rows:
            table[P_EXCEED] = rows[P_EXCEED].reindex(grid).where(grid + step > now)
        return Today(site.place.date_of(now), start, end, step, table, measured.dropna())

    def _so_far(self, site: Site, issue: Issue, now: datetime) -> DaySoFar | None:
        """Return what is known of the day. If the store fails, what was last read serves."""
        key = issue, now.replace(second=0, microsecond=0)

        def read(store: Store) -> None:
            context = SiteContext.of(self._view.settings, {issue.site: site}, issue.site)
            with self._turn_at(context.load_sources) as may_read_meter:
                measured = _measured(store, context, issue, now, may_read_meter)
            found = DaySoFar(key, measured, _earlier(store, site, issue, now))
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

    A total has only the stored ones, since reading all its members would take too long.
    """
    site = context.site
    since, midnight = day_start(site, now, -SCREENED_DAYS), day_start(site, now)
    stored = read_actuals(
        store, issue.site, issue.scale, since, now - site.step + timedelta(seconds=1)
    )
    stored = stored.dropna()
    if site.sum_of or not may_read_meter or issue.scale != Scale.of(site):
        return stored
    first = stored.index[-1] + site.step if len(stored) else midnight - timedelta(1)
    try:
        newest = read_load(
            store, issue.site, site, first, now, sources=context.sources
        ).load.dropna()
    except (UserError, RunError):  # The site's own forecast tells what is wrong with its meter.
        return stored
    if newest.empty:
        return stored
    load = stored.combine_first(newest).asfreq(site.step)
    return load.drop(screen(load).index.intersection(newest.index))


def _earlier(store: Store, site: Site, issue: Issue, now: datetime) -> pd.Series:
    """Return the current forecast's past values of today, unless they may be in another unit."""
    midnight = day_start(site, now)
    selection = Selection(CURRENT, ("value",), {"site": issue.site})
    if issue.start > midnight:
        logged = read_issues(store, midnight - MAX_HORIZON, now, site=issue.site, role="published")
        if all(other.scale == issue.scale for other in logged if other.end > midnight):
            for points in read_whole(store, selection, midnight, issue.start):
                return points.fields["value"]
    return to_frame([], {"value": []})["value"]
