"""Reads a site's weather and covariates as known at an issue time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import reduce

import numpy as np
import pandas as pd

from forecasters.contract import WEATHER
from forecasters.durations import DAY_NS
from forecasters.grid import MAX_COVARIATE_HOLD, MAX_WEATHER_GAP
from forecasters.quality import STALE_WEATHER
from morrowatt.errors import UserError
from morrowatt.inputs.forecast_columns import split_at_issue
from morrowatt.inputs.history import read_imported_covariates
from morrowatt.inputs.open_meteo_weather import Fetched, read_feed
from morrowatt.inputs.resample import as_arrays
from morrowatt.inputs.selecting import (
    copy_notes,
    file_faults,
    refuse_local_times,
    selection_of,
    server_of,
)
from morrowatt.inputs.weather_series import (
    UNKNOWN,
    fill_gaps,
    latest_known,
    newest_rows,
    read_versions,
    versions,
)
from morrowatt.settings.site import Site
from morrowatt.settings.sources import CovariateSource, ForecastSource
from morrowatt.sources.copy.raw import CopiedSource, through_copy
from morrowatt.sources.protocol import NO_SOURCES, SourceError, Sources
from morrowatt.stores.protocol import Store
from morrowatt.units import convert_weather

STALE_AFTER = pd.Timedelta(hours=24)


@dataclass(frozen=True)
class Weather:
    covariates: pd.DataFrame
    """A column for each configured variable, in the models' units, on its own times."""
    past_forecasts: pd.DataFrame | None = None
    """What past weather was forecast to be when its local day began, or else a day earlier."""
    quality_flags: frozenset[str] = frozenset()
    """The flags that a forecast from this weather must carry."""
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Those of the notes that call for a change of the settings, or for a source's repair."""
    shared_archive: dict[str, pd.Series] = field(default_factory=dict)
    """The past forecasts in the archive of some site with this weather: see assumed_weather.py."""


def weather_key(site: Site) -> Hashable:
    """Return a key that is equal for sites whose `read_weather` gives the same result."""
    sources = sorted({**site.weather, **site.covariates}.items())
    place = (site.latitude, site.longitude) if site.open_meteo else None
    return tuple((name, s.model_dump_json()) for name, s in sources), place, site.timezone


def read_weather(
    store: Store,
    site: Site,
    fetched: Fetched | None,
    start: datetime,
    issued_at: datetime,
    end: datetime,
    fetch: bool = True,
    sources: Sources = NO_SOURCES,
) -> Weather:
    """Return observations up to `issued_at`, then the forecast known at that time, up to `end`."""
    issue = pd.Timestamp(issued_at)
    variables = {**site.weather, **site.covariates}
    layers: dict[str, list[tuple[pd.DataFrame, pd.DataFrame]]] = {name: [] for name in variables}
    notes: list[str] = []
    faults, quality_flags = [], set()
    failed: dict[str | None, SourceError] = {}

    def read(source: ForecastSource, since: datetime, until: datetime) -> pd.DataFrame:
        if source.source in failed:  # So that one time-out is not waited for again and again.
            raise failed[source.source]
        server = server_of(source, store, sources)
        refuse_local_times(server, source, site.timezone, None)
        if isinstance(server, CopiedSource):
            server, error = through_copy(
                server, store, selection_of(source), since, until, now=issue, keep=fetch
            )
            notes.extend(copy_notes(source, error))
        found = read_versions(server, source, since, until)
        notes.extend(note for note in file_faults(server, source) if note not in notes)
        return found

    for name, source in variables.items():
        margin = MAX_WEATHER_GAP if name in WEATHER else MAX_COVARIATE_HOLD
        try:
            layers[name].append(_read(read, name, source, start - margin, issue, end + margin))
        except UserError as error:  # The load can still be forecast, and `quality` will tell.
            faults.append(f"{name}: {error}")
        except SourceError as error:
            failed[error.source] = error
            faults.append(f"{name}: {error}")
    day_before: dict[str, pd.Series] = {}
    if site.open_meteo:
        margin = MAX_WEATHER_GAP
        feed = read_feed(store, site, fetched, start - margin, issue, end + margin, fetch)
        notes, day_before = notes + feed.notes, feed.day_before
        for name in WEATHER:
            layers.setdefault(name, []).append((feed.observed[name], feed.forecast[name]))

    columns, past = {}, {}
    for name, tables in layers.items():
        columns[name], is_stale = _combined(tables, issue)
        if name in WEATHER:
            if is_stale:
                quality_flags.add(STALE_WEATHER)
                notes.append(f"{name}: the observations or the forecast are over a day old")
            kept = [past_forecast(forecast, issue, site.timezone) for _, forecast in tables]
            kept += [day_before[name]] if day_before else []
            if kept and len(earlier := reduce(fill_gaps, kept)):
                past[name] = earlier
    return Weather(
        _frame(columns),
        _frame(past) if past else None,
        frozenset(quality_flags),
        faults + notes,
        faults,
    )


def with_imported(
    weather: Weather, store: Store, name: str, start: datetime, issued_at: datetime, end: datetime
) -> Weather:
    """Add imported weather, covariates and past forecasts, wherever the sources have none.

    Weather without a source is added only if it reaches a day to be forecast: otherwise it is of
    no use, and the site would be said to lack what it never configured. A plan that has run out
    is kept for as long as a covariate may hold, so that `quality` says that it is missing.
    """
    hold = MAX_COVARIATE_HOLD
    imported = read_imported_covariates(store, name, start - hold, end + hold)
    if imported.empty:
        return weather
    imported, past = split_at_issue(imported, pd.Timestamp(issued_at))
    columns = {key: column.dropna() for key, column in weather.covariates.items()}
    day = timedelta(days=1)
    for key, column in imported.items():
        margin = MAX_WEATHER_GAP if key in WEATHER else hold
        column = _series(*as_arrays(column.loc[start - margin : end + margin]))
        needed = min(end - day, issued_at + day) if key in WEATHER else issued_at - hold
        if key in columns:
            columns[key] = fill_gaps(columns[key], column)
        elif len(column) and column.index[-1] > needed:
            columns[key] = column
    weather = replace(weather, covariates=_frame(columns))
    if past is None:
        return weather
    return with_past_forecasts(weather, {k: _series(*as_arrays(c)) for k, c in past.items()})


def lacking_past_forecasts(weather: Weather, start: datetime) -> tuple[str, ...]:
    """Return the weather variables whose past forecasts do not reach back to `start`."""
    past = weather.past_forecasts
    covered = [] if past is None else past[past.index <= start].dropna(axis=1, how="all").columns
    return tuple(name for name in WEATHER if name in weather.covariates and name not in covered)


def with_past_forecasts(weather: Weather, further: dict[str, pd.Series]) -> Weather:
    """Add further past forecasts, by variable, in the gaps of those that the weather has."""
    own = {} if weather.past_forecasts is None else weather.past_forecasts
    past = {name: column.dropna() for name, column in own.items()}
    for name, column in further.items():
        if name in weather.covariates and len(column):
            past[name] = fill_gaps(past[name], column) if name in past else column
    return replace(weather, past_forecasts=_frame(past) if past else None)


def _read(
    read: Callable[[ForecastSource, datetime, datetime], pd.DataFrame],
    name: str,
    source: CovariateSource,
    start: datetime,
    issue: pd.Timestamp,
    end: datetime,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the version tables of the observations and of the forecast."""
    own = read(source, start, issue + pd.Timedelta(1) if source.forecast else end)
    own["value"] = convert_weather(own["value"], name, source.unit)
    times, known_at = own["time"].to_numpy(), own["known_at"].to_numpy()
    observed = (times <= issue.value) & ((known_at == UNKNOWN) | (known_at >= times))
    if not source.forecast:
        return own[observed], own[~observed]
    unit = source.forecast.unit or source.unit
    forecast = read(source.forecast.model_copy(update={"unit": unit}), start, end)
    forecast["value"] = convert_weather(forecast["value"], name, unit)
    return own[times <= issue.value], forecast


def _combined(
    tables: list[tuple[pd.DataFrame, pd.DataFrame]], issue: pd.Timestamp
) -> tuple[pd.Series, bool]:
    """Return one series from the first source that has each moment, and whether it is stale."""
    series = latest_known(versions([]), 0)["value"]
    newest_observation = newest_forecast = UNKNOWN
    for observed, forecast in tables:
        seen, ahead = latest_known(observed, issue.value), latest_known(forecast, issue.value)
        series = fill_gaps(series, fill_gaps(seen["value"], ahead["value"]))
        newest_observation = seen["time"].to_numpy().max(initial=newest_observation)
        made = ahead["known_at"].to_numpy()[ahead["time"].to_numpy() > issue.value]
        if newest_forecast == UNKNOWN:
            newest_forecast = made.max(initial=UNKNOWN)
    too_old = (issue - STALE_AFTER).value
    return series, any(UNKNOWN < time < too_old for time in (newest_observation, newest_forecast))


def past_forecast(forecast: pd.DataFrame, issue: pd.Timestamp, timezone: str) -> pd.Series:
    """Return what was forecast for each past moment when its local day began."""
    times, values, known_at = (forecast[name].to_numpy() for name in ("time", "value", "known_at"))
    clock = pd.DatetimeIndex(times.astype("datetime64[ns]"), tz="UTC").tz_convert(timezone)
    day_began = times - clock.tz_localize(None).asi8 % DAY_NS
    rows = newest_rows(times, known_at, (times < issue.value) & (known_at <= day_began))
    return _series(times[rows], values[rows])


def _series(times: np.ndarray, values: np.ndarray) -> pd.Series:
    return pd.Series(
        values, pd.DatetimeIndex(times.astype("datetime64[ns]"), tz="UTC", name="time")
    )


def _frame(columns: dict[str, pd.Series]) -> pd.DataFrame:
    if not columns:
        return pd.DataFrame(index=_series(np.empty(0, np.int64), np.empty(0)).index)
    return pd.concat(columns, axis=1, sort=True).astype(float)
