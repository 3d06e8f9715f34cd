"""Reads a site's load and weather as they were known at an issue time."""

from dataclasses import dataclass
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
from morrowatt.jobs.total_load import notes_on, read_total_load
from morrowatt.settings.site import Site


@dataclass(frozen=True)
class SiteInputs:
    readings: Readings
    weather: Weather
    portfolio: Portfolio | None = None
    """Of a total, whose readings are then its history."""
    peers: Peers | None = None
    """Of a young site."""

    @property
    def inputs(self) -> Inputs:
        readings, weather = self.readings, self.weather
        return Inputs(
            readings.measured,
            weather.covariates,
            weather.past_forecasts,
            readings.filled_load,
            peers=self.peers,
        )


def read_inputs(
    context: SiteContext,
    issued_at: datetime,
    end: datetime,
    weather: Weather | None = None,
    live: bool = False,
    delay: timedelta = timedelta(),
) -> SiteInputs:
    """Read the load and the weather. Only a `live` read writes to the store.

    The readings of the last `delay` are left out, since a past issue would not have had them.
    """
    start = window_start(context.site, issued_at)
    readings, portfolio, peers = read_history(context, issued_at, live, delay)
    weather = weather or read_site_weather(context, issued_at, end, live)
    weather = with_imported(weather, context.store, context.name, start, issued_at, end)
    return SiteInputs(readings, with_assumed(weather, context, start, issued_at), portfolio, peers)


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
    load, notes = portfolio.history, notes_on(context, portfolio.roster)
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
