"""Forecasting from Python, with pandas objects in and out."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from forecasters.arguments import as_load, as_moment, as_weather, check_load
from forecasters.config import MAX_HORIZON_DAYS, ForecastConfig
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.grid import in_utc
from forecasters.pipeline import issue_forecast
from forecasters.place import Place, parse_weekend
from forecasters.task import Inputs


def forecast(
    load: pd.Series | pd.DataFrame,
    weather: pd.DataFrame | pd.Series | None = None,
    *,
    timezone: str,
    country: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    issued_at: datetime | str | None = None,
    horizon_days: int = 1,
    past_weather_forecasts: pd.DataFrame | None = None,
    outside_forecasts: pd.DataFrame | pd.Series | None = None,
    weekend: Sequence[str] | None = None,
    closures: Sequence[tuple[date, date]] = (),
    **choices: Any,
) -> pd.DataFrame:
    """Forecast the local day after the last reading, and `horizon_days - 1` more.

    `load` is mean power by interval start, evenly spaced and with a time zone. With
    `issued_at` the forecast covers the rest of that day too, and sees only the intervals that had
    ended by then. The further keywords are the fields of `ForecastConfig`. `morrowatt.forecast`
    describes the arguments, and takes more kinds of input.

    Returns `model`, `value`, the quantiles and `quality`, indexed by UTC interval start.
    """
    days_off = None if weekend is None else parse_weekend(weekend)
    place = Place(timezone, country, latitude, longitude, (), days_off, tuple(closures))
    config = ForecastConfig(place, parameters=parameters or {}, **choices)
    if not 1 <= horizon_days <= MAX_HORIZON_DAYS:
        raise InvalidRequestError(f"horizon_days must be 1 to {MAX_HORIZON_DAYS}")
    load = as_load(load, None)
    check_load(load)
    if issued_at is not None:
        issued_at = as_moment(issued_at, None, "issued_at")
    first_day = (
        day_after(load, place) if issued_at is None else place.date_of(issued_at) + timedelta(1)
    )
    end = place.moment(first_day + timedelta(horizon_days))
    inputs = Inputs(
        load,
        as_weather(weather, None),
        as_weather(past_weather_forecasts, None, "past_weather_forecasts"),
        outside_forecasts=as_weather(outside_forecasts, None, "outside forecast"),
    )
    result = issue_forecast(inputs, config, issued_at or place.moment(first_day), end)
    if result.failure:
        message = f"{result.failure}; {result.model} stands in\n{result.traceback or ''}"
        warnings.warn(message.strip(), RuntimeWarning, stacklevel=2)
    return result.table()


def _with_choices(own: inspect.Signature) -> inspect.Signature:
    """Return the signature with the fields of `ForecastConfig` in place of `**choices`."""
    choices = [
        inspect.Parameter(
            f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=f.type
        )
        for f in fields(ForecastConfig)
        if f.name not in ("place", *own.parameters)
    ]
    return own.replace(parameters=[*list(own.parameters.values())[:-1], *choices])


forecast.__signature__ = _with_choices(inspect.signature(forecast))  # type: ignore[attr-defined]


def day_after(load: pd.Series, place: Place) -> date:
    """Return the local day after the last reading."""
    last = in_utc(load, "load").last_valid_index()
    if last is None:
        raise NoReadingsError("there are no readings to forecast from")
    return place.date_of(last) + timedelta(1)
