"""Cuts the inputs at the issue time. Nothing later gets past this file."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.contract import Task
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.grid import align_covariates, in_utc, step_of
from forecasters.screening import screen


@dataclass(frozen=True)
class Inputs:
    load: pd.Series
    """Mean power by interval start, evenly spaced. Filled-in values are NaN."""
    covariates: pd.DataFrame | None = None
    """Weather and other inputs of any spacing; a column that is present counts as configured."""
    past_weather_forecasts: pd.DataFrame | None = None


def build_task(inputs: Inputs, config: ForecastConfig, issued_at: datetime, end: datetime) -> Task:
    """Return the task of forecasting from the interval in progress at `issued_at` until `end`."""
    load = in_utc(inputs.load, "load")
    if not load.count():
        raise NoReadingsError("there are no readings to forecast from")
    step = step_of(load.index)
    first = load.index[0] + (issued_at - load.index[0]) // step * step
    targets = _grid(first, pd.Timestamp(end) - pd.Timedelta(1), step)
    if targets.empty:
        raise InvalidRequestError("the forecast would end before it is issued")

    window = _grid(first - pd.Timedelta(days=config.window_days), first - step, step)
    load = load.reindex(window)
    load[screen(load).index] = np.nan
    if not load.count():
        raise NoReadingsError(
            f"there are no usable readings in the {config.window_days} days "
            f"before {first:%Y-%m-%d %H:%M} UTC"
        )
    load = load.loc[load.first_valid_index() : load.last_valid_index()]

    span = _grid(load.index[0], targets[-1], step)
    covariates = _aligned(inputs.covariates, span)
    return Task(
        load=load,
        covariates=pd.DataFrame(index=span) if covariates is None else covariates,
        targets=targets,
        step=step,
        place=config.place,
        quantiles=config.quantiles,
        seed=config.seed,
        past_weather_forecasts=_aligned(inputs.past_weather_forecasts, load.index),
    )


def _grid(first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DatetimeIndex:
    return pd.date_range(first, last.tz_convert("UTC"), freq=step, unit="ns", name="time")


def _aligned(frame: pd.DataFrame | None, grid: pd.DatetimeIndex) -> pd.DataFrame | None:
    if frame is None or frame.columns.empty:
        return None
    return align_covariates(in_utc(frame, "weather"), grid)
