"""Asks cheaply whether input that an issue lacked may have arrived since."""

from collections.abc import Hashable
from datetime import datetime, timedelta

import pandas as pd

from forecasters import quality
from morrowatt.inputs import history
from morrowatt.inputs.open_meteo_fetch import WeatherSpan
from morrowatt.inputs.selecting import selection_of, server_of
from morrowatt.inputs.site_weather import read_weather, with_imported
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import window_start
from morrowatt.jobs.outside import read_outside
from morrowatt.records.issue import Issue
from morrowatt.records.schedule import day_start
from morrowatt.stores.protocol import Readable, Selection

LOAD_FLAGS = {
    quality.STALE_METER,
    quality.SHORT_HISTORY,
    quality.MISSING_MEMBER,
    quality.ASSUMED_LOAD,
}
OUTSIDE_FLAGS = {quality.NO_OUTSIDE_FORECAST, quality.SUSPECT_OUTSIDE_FORECAST}
RECENT_WEATHER = timedelta(days=1)


def input_marks(context: SiteContext, issue: Issue, now: datetime) -> Hashable:
    """Return a value that changes when something arrives that could lift one of the issue's flags.

    It ignores the rest, such as a live meter's readings while only the weather is missing.
    A total's members are not looked at: their own revisions revise it.
    """
    flags = quality.flags_of(issue.quality) - quality.FINAL
    marks: list[Hashable] = []
    if quality.ASSUMED_LOAD in flags and not context.site.sum_of:  # It had no reading at all.
        marks.append(_newest_readings(context, window_start(context.site, now), now))
    elif quality.STALE_METER in flags:
        marks.append(_newest_readings(context, issue.last_reading, now))
    if quality.SHORT_HISTORY in flags:
        start = window_start(context.site, issue.issued_at)
        old_enough = issue.last_reading - quality.ENOUGH_HISTORY + timedelta(days=1)
        marks.append(_newest_readings(context, start, old_enough))
    if flags & OUTSIDE_FLAGS:
        ahead = read_outside(context, day_start(context.site, issue.issued_at, 1), issue.end).values
        marks.append(ahead[list(context.site.outside_inputs)].to_numpy().tobytes())
    if span := awaited_weather(issue, now):
        marks.append(_weather_ahead(context, issue, span))
    return tuple(marks)


def awaited_weather(issue: Issue, now: datetime) -> WeatherSpan | None:
    """Return the weather to look at, if the issue lacked any."""
    lacked_weather = quality.flags_of(issue.quality) - quality.FINAL - LOAD_FLAGS - OUTSIDE_FLAGS
    return WeatherSpan(issue.issued_at - RECENT_WEATHER, now, issue.end) if lacked_weather else None


def _newest_readings(context: SiteContext, start: datetime, end: datetime) -> Hashable:
    """Return the interval of each source's last point in the span."""
    site = context.site
    imported = Selection(history.MEASUREMENT, ("value",), {"site": context.name})
    store, sources = context.store, context.sources
    wanted: list[tuple[Readable, Selection]] = [
        (server_of(part, store, sources), selection_of(part)) for part in site.load
    ]
    return tuple(
        frozenset(p.fields.index[-1].floor(site.step) for p in server.latest(s, start, end))
        for server, s in (*wanted, (store, imported))
    )


def _weather_ahead(context: SiteContext, issue: Issue, span: WeatherSpan) -> Hashable:
    """Return the weather's flags, which variables are live, and the values ahead."""
    store, site, (start, now, end) = context.store, context.site, span
    weather = read_weather(store, site, context.fetched, start, now, end, sources=context.sources)
    table = with_imported(weather, store, context.name, start, now, end).covariates
    is_live = table.loc[pd.Timestamp(start) : pd.Timestamp(now)].notna().any()
    ahead = table.loc[pd.Timestamp(day_start(site, issue.issued_at, 1)) :]
    return weather.quality_flags, tuple(is_live), ahead.to_numpy().tobytes()
