"""Reads a site's load and weather as they were known at an issue time."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import pandas as pd

from forecasters.portfolio.members import Portfolio
from forecasters.portfolio.peers import Peers
from forecasters.task import Inputs
from morrowatt.inputs.open_meteo_fetch import WeatherSpan
from morrowatt.inputs.series import Readings
from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.site_weather import Weather, read_weather, with_imported
from morrowatt.jobs.assumed_weather import with_assumed, with_shared_archive
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.members import read_peers, read_portfolio
from morrowatt.jobs.outside import Outside, read_outside
from morrowatt.jobs.total_load import notes_on, read_total_load
from morrowatt.records.past_issues import read_past_bands
from morrowatt.settings.site import Site


@dataclass(frozen=True)
class SiteInputs:
    readings: Readings
    weather: Weather
    portfolio: Portfolio | None = None
    """Of a total, whose readings are then its history."""
    peers: Peers | None = None
    """Of a young site."""
    outside: Outside = field(default_factory=Outside)
    outside_inputs: tuple[str, ...] = ()

    @property
    def inputs(self) -> Inputs:
        readings, weather, used = self.readings, self.weather, list(self.outside_inputs)
        return Inputs(
            readings.measured,
            weather.covariates,
            weather.past_forecasts,
            readings.filled_load,
            peers=self.peers,
            outside_forecasts=self.outside.values[used] if used else None,
        )


def read_inputs(
    context: SiteContext,
    issued_at: datetime,
    end: datetime,
    weather: Weather | None = None,
    live: bool = False,
    delay: timedelta = timedelta(),
    is_past: bool = False,
) -> SiteInputs:
    """Read the load, the weather and any outside forecasts. Only a `live` read writes to the store.

    The readings of the last `delay` are left out, since a past issue would not have had them.
    """
    start = window_start(context.site, issued_at)
    readings, portfolio, peers = read_history(context, issued_at, live, delay)
    weather = weather or read_site_weather(context, issued_at, end, live)
    weather = with_imported(weather, context.store, context.name, start, issued_at, end)
    weather = with_assumed(weather, context, start, issued_at)
    outside = Outside()
    if (
        live or context.site.outside_inputs
    ):  # Only a live issue archives those that it does not use.
        outside = read_outside(context, issued_at, end, readings.measured, is_past)
    return SiteInputs(readings, weather, portfolio, peers, outside, context.site.outside_inputs)


def with_past_bands(
    inputs: Inputs, context: SiteContext, model: str, issued_at: datetime
) -> Inputs:
    """Add the bands that the model has issued. A total's band comes from its members' instead."""
    if context.site.sum_of:
        return inputs
    bands = read_past_bands(context.store, context.name, context.site, model, issued_at)
    return replace(inputs, past_bands=bands)


def read_history(
    context: SiteContext, issued_at: datetime, live: bool = False, delay: timedelta = timedelta()
) -> tuple[Readings, Portfolio | None, Peers | None]:
    """Return the load that a forecast learns from, with a total's members or a site's peers."""
    site, start = context.site, window_start(context.site, issued_at)
    end = max(start, issued_at - delay)
    if not site.sum_of:
        readings = read_site_load(context, start, end, live)
        return readings, None, read_peers(context, readings.measured, end)
    portfolio = read_portfolio(context, start, end, issued_at)
    announced = [name for name, terms in portfolio.unread.items() if terms.is_announced]
    load, notes = portfolio.history, notes_on(context, portfolio.roster, announced=announced)
    filled = pd.Series(False, load.index)
    return Readings(load, filled, pd.Timedelta(site.step), site.unit, notes), portfolio, None


def read_site_load(
    context: SiteContext, start: datetime, end: datetime, live: bool = False, brief: bool = False
) -> Readings:
    if context.site.sum_of:
        return read_total_load(context, start, end, brief)
    store, sources = context.store, context.sources
    return read_load(store, context.name, context.site, start, end, live, sources, brief)


def read_site_weather(
    context: SiteContext, issued_at: datetime, end: datetime, live: bool
) -> Weather:
    start = window_start(context.site, issued_at)
    store, site = context.store, context.site
    return read_weather(store, site, context.fetched, start, issued_at, end, live, context.sources)


def read_shared_weather(
    context: SiteContext, issued_at: datetime, end: datetime, live: bool
) -> Weather:
    """Read the weather on behalf of all sites with the same `weather_key`."""
    weather = read_site_weather(context, issued_at, end, live)
    return with_shared_archive(weather, context, window_start(context.site, issued_at), issued_at)


def weather_span(site: Site, issued_at: datetime, end: datetime) -> WeatherSpan:
    """Return the weather that a forecast reads."""
    return WeatherSpan(window_start(site, issued_at), issued_at, end)


def window_start(site: Site, issued_at: datetime) -> datetime:
    """Return the start of the history that a forecast learns from."""
    return issued_at - timedelta(days=site.window_days + 1)
