"""One forecast, fallback included. The service and the backtest both take these steps."""

import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from forecasters import exceedance, quality
from forecasters.config import MONTHLY_PEAK, ForecastConfig, quantile_name, with_standard_quantiles
from forecasters.contract import Floats, Hindcasts, Prediction, Task
from forecasters.errors import CannotForecastError
from forecasters.events import Event
from forecasters.events.ahead import with_events_ahead
from forecasters.events.closures import predict_with_closures
from forecasters.events.stated import Effect
from forecasters.grid import in_utc
from forecasters.intraday.like_days import like_day_hindcasts
from forecasters.models.table import BASELINE, MODELS, predict
from forecasters.past_bands import widened, widening_of
from forecasters.paths import Paths, draw_paths
from forecasters.paths.drawing import has_errors
from forecasters.portfolio.peers import with_doubt
from forecasters.screening import screen
from forecasters.task import Inputs, build_task

# How far, in multiples of the largest reading, a forecast may leave the range of the readings.
PLAUSIBLE_REACH = 2.0
# A month's readings are screened with those before them, so that its first days can be judged.
MONTH_SCREENED = pd.Timedelta(days=90)


@dataclass(frozen=True)
class Forecast:
    values: pd.DataFrame
    """Per target: `value`, a column for each quantile, and the chance of passing each limit."""
    paths: Paths
    model: str
    """The model that really produced the numbers."""
    quality: str
    weather: pd.DataFrame
    """The covariates assumed for the targets."""
    last_reading: pd.Timestamp
    """The end of the last interval that was used."""
    failure: str | None = None
    """Why the fallback stood in."""
    parts: pd.DataFrame | None = None
    components: pd.DataFrame | None = None
    traceback: str | None = None
    """Of a failure that the model did not foresee."""
    events: tuple[Event, ...] = ()
    """What was stated or detected, in the history and ahead, oldest first."""
    widening: Floats | None = None
    """The factor for each target's band that `Inputs.past_bands` called for, if they were given."""

    def table(self) -> pd.DataFrame:
        labelled = self.values.assign(model=self.model, quality=self.quality)
        return labelled[["model", *self.values.columns, "quality"]]


@dataclass(frozen=True)
class RawForecast:
    """A prediction before its quantiles are sorted, clipped and named."""

    task: Task
    prediction: Prediction
    model: str
    quality: str
    failure: str | None
    traceback: str | None
    limit: float | Floats | None = None
    """One number, or the month's peak for each target."""
    widening: Floats | None = None


def issue_forecast(
    inputs: Inputs,
    config: ForecastConfig,
    issued_at: datetime,
    end: datetime,
    flags: Iterable[str] = (),
) -> Forecast:
    """Forecast from `issued_at` to `end`. `flags` are those that only the caller knows."""
    return finish_forecast(predict_with_fallback(inputs, config, issued_at, end, flags), config)


def predict_with_fallback(
    inputs: Inputs,
    config: ForecastConfig,
    issued_at: datetime,
    end: datetime,
    flags: Iterable[str] = (),
) -> RawForecast:
    """Run the configured model, or the baseline if that fails or gives implausible numbers."""
    return predict_task(build_task(inputs, config, issued_at, end), inputs, config, flags)


def predict_task(
    task: Task, inputs: Inputs, config: ForecastConfig, flags: Iterable[str] = ()
) -> RawForecast:
    """Do as `predict_with_fallback`, on a task built from `inputs`. Models can share one."""
    task = replace(task, quantiles=with_standard_quantiles((*task.quantiles, *exceedance.LEVELS)))
    model, failure, details = config.model, None, None
    try:
        prediction = _predict(model, task, config.parameters)
        _check_plausible(prediction, task)
    except Exception as error:  # Whatever went wrong, the night must still end with a forecast.
        foreseen = isinstance(error, CannotForecastError)
        failure = f"{model} failed: {error if foreseen else repr(error)}"
        details = None if foreseen else traceback.format_exc()
        model, prediction = BASELINE, _predict(BASELINE, task, {})
        flags = {*flags, quality.FALLBACK}
    prediction = with_doubt(prediction, task)
    label = quality.label({*flags, *task.flags, *prediction.flags})
    limit = limit_of(inputs, task, config)
    widening = None
    if inputs.past_bands is not None and failure is None:
        widening = widening_of(inputs.past_bands, in_utc(inputs.load, "load"), task)
        prediction = widened(prediction, widening, task)
    prediction = with_events_ahead(prediction, task)
    return RawForecast(task, prediction, model, label, failure, details, limit, widening)


def _predict(model: str, task: Task, parameters: Mapping[str, Any]) -> Prediction:
    """Run a model, on the open days, the closed ones, or both."""

    def run(part: Task) -> Prediction:
        if not isinstance(result := predict(model, part, parameters), Prediction):
            raise CannotForecastError(
                f"it returned {type(result).__name__}, not a forecasters.contract.Prediction"
            )
        return result

    return predict_with_closures(task, run, MODELS[model].learns_closures)


def finish_forecast(raw: RawForecast, config: ForecastConfig) -> Forecast:
    """Turn a raw prediction into the table that is published, and its paths."""
    task, prediction = raw.task, raw.prediction
    value, quantiles = _bounded(prediction, task, config)
    values, errors = _tabulate(value, quantiles, raw, config), _past_errors(prediction, task)
    parts = prediction.parts
    if parts is not None:
        parts = parts.assign(level=parts["level"] + values["value"] - parts.sum(axis=1))
    return Forecast(
        values=values,
        paths=draw_paths(
            task.targets, task.step, quantiles, task.quantiles, errors, prediction.lasting
        ),
        model=raw.model,
        quality=raw.quality,
        weather=task.covariates.loc[task.targets[0] :],
        last_reading=task.load.index[-1] + task.step,
        failure=raw.failure,
        parts=parts,
        components=prediction.components,
        traceback=raw.traceback,
        events=task.events,
        widening=raw.widening,
    )


def _check_plausible(prediction: Prediction, task: Task) -> None:
    if prediction.quantiles.shape != (len(task.targets), len(task.quantiles)):
        raise CannotForecastError("its forecast does not match the intervals asked for")
    if not np.isfinite(np.column_stack([prediction.value, prediction.quantiles])).all():
        raise CannotForecastError("its forecast has missing or infinite values")
    low, high = task.load.min(), task.load.max()
    reach = PLAUSIBLE_REACH * max(abs(low), abs(high))
    central = np.append(prediction.value, prediction.quantiles[:, task.quantiles.index(0.5)])
    if central.min() < low - reach or central.max() > high + reach:
        raise CannotForecastError("its forecast lies far outside anything measured")


def _bounded(prediction: Prediction, task: Task, config: ForecastConfig) -> tuple[Floats, Floats]:
    """Return the mean (targets,) and ascending quantiles (targets, levels), within the bounds."""
    # Only a stated adjustment takes a load below zero that has never been there.
    is_adjusted = bool(Effect.of(task.events, task.targets, task.step))
    floor = 0.0 if task.load.min() >= 0 and not is_adjusted else -np.inf
    bounds = -np.inf if config.minimum is None else config.minimum, config.maximum
    quantiles = np.clip(np.maximum(np.sort(prediction.quantiles, axis=1), floor), *bounds)
    return np.clip(np.maximum(prediction.value, floor), *bounds), quantiles


def _tabulate(
    value: Floats, quantiles: Floats, raw: RawForecast, config: ForecastConfig
) -> pd.DataFrame:
    levels, columns = raw.task.quantiles, {"value": value}
    for level in config.quantiles:
        columns[quantile_name(level)] = quantiles[:, levels.index(level)]
    columns |= exceedance.chances(quantiles, levels, raw.limit, config)
    if isinstance(raw.limit, np.ndarray):
        columns[exceedance.LIMIT] = raw.limit
    return pd.DataFrame(columns, index=raw.task.targets)


def limit_of(inputs: Inputs, task: Task, config: ForecastConfig) -> float | Floats | None:
    """Return the limit, or the month's peak for each target.

    That peak is of the load as it was measured and will be billed, not as the model learnt it.
    """
    if config.limit != MONTHLY_PEAK:
        return config.limit
    first = task.targets[0]
    load = in_utc(inputs.load, "load").loc[first - MONTH_SCREENED : first - task.step]
    load = load.drop(screen(load.asfreq(task.step), task.place).index) if load.count() else load
    return exceedance.monthly_peaks(load, task.targets, task.place)


def _past_errors(prediction: Prediction, task: Task) -> Hindcasts:
    """Return the model's hindcasts, or those of like days if it has too few."""
    if prediction.hindcasts is not None and has_errors(prediction.hindcasts):
        return prediction.hindcasts
    return like_day_hindcasts(task, len(task.targets), mean_width=1.0)
