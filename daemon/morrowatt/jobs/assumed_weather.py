"""Takes past weather forecasts from what a site's earlier issues assumed.

A year of that takes longer to read than the load, and sites with the same weather have assumed the
same. So one site's archive is read for all, and each checks that its own begins alike.
"""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from morrowatt.inputs.site_weather import (
    Weather,
    lacking_past_forecasts,
    past_forecast,
    with_past_forecasts,
)
from morrowatt.jobs.context import SiteContext
from morrowatt.records.forecasts import read_assumed_weather

COMPARED = timedelta(days=1)
# Before a longer gap in the shared archive, each site's own may know more.
MAX_GAP = timedelta(days=3)

Assumed = dict[str, pd.Series]
"""By variable, what was forecast for each past moment when its local day began."""


def with_shared_archive(
    weather: Weather, context: SiteContext, start: datetime, issued_at: datetime
) -> Weather:
    """Attach what this site has assumed since its last gap, for others with the same weather."""
    shared = {}
    lacking = lacking_past_forecasts(weather, start)
    for name, series in _read(context, lacking, start, issued_at, issued_at).items():
        pauses = np.diff(series.index.asi8, append=pd.Timestamp(issued_at).value)
        gaps = np.flatnonzero(pauses > pd.Timedelta(MAX_GAP).value)
        if len(unbroken := series.iloc[gaps.max(initial=-1) + 1 :]):
            shared[name] = unbroken
    return replace(weather, shared_archive=shared)


def with_assumed(
    weather: Weather, context: SiteContext, start: datetime, issued_at: datetime
) -> Weather:
    """Add what earlier issues assumed, wherever there is no other past forecast."""
    if not (lacking := lacking_past_forecasts(weather, start)):
        return weather
    shared = weather.shared_archive
    if shared.keys() >= set(lacking):
        since = max(shared[name].index[0] for name in lacking)
        until = min(since + COMPARED, pd.Timestamp(issued_at))
        own, joined = _read(context, lacking, start, until, issued_at), {}
        for name, series in own.items():
            first, stop = shared[name].index.searchsorted([since, until])
            before = series.index.searchsorted(since)
            if series.iloc[before:].equals(shared[name].iloc[first:stop]):
                rest = shared[name].iloc[first:]
                joined[name] = pd.concat([series.iloc[:before], rest]) if before else rest
        if len(joined) == len(lacking):
            return with_past_forecasts(weather, joined)
    return with_past_forecasts(weather, _read(context, lacking, start, issued_at, issued_at))


def _read(
    context: SiteContext,
    variables: tuple[str, ...],
    start: datetime,
    end: datetime,
    issued_at: datetime,
) -> Assumed:
    if not variables:
        return {}
    tables = read_assumed_weather(context.store, context.name, variables, start, end)
    issue, zone = pd.Timestamp(issued_at), context.site.timezone
    return {name: past_forecast(table, issue, zone) for name, table in tables.items()}
