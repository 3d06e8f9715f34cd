"""One forecast, fallback included. The service and the backtest both call `issue_forecast`."""

import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from forecasters import exceedance, quality
from forecasters.closures import predict_with_closures
from forecasters.config import ForecastConfig, quantile_name, with_standard_quantiles
from forecasters.contract import Prediction, Task
from forecasters.errors import CannotForecastError
from forecasters.events import Event
from forecasters.events.ahead import adjusted
from forecasters.events.stated import Effect
from forecasters.models.table import BASELINE, predict
from forecasters.task import Inputs, build_task
from forecasters.unmeasured import allow_for_unmeasured

# How far, in multiples of the largest reading, a forecast may leave the range of the readings.
PLAUSIBLE_REACH = 2.0


@dataclass(frozen=True)
class Forecast:
    values: pd.DataFrame
    """Per target: `value`, a column for each quantile, and `p_exceed` if there is a limit."""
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
    task = build_task(inputs, config, issued_at, end)
    if config.limit is not None:
        levels = with_standard_quantiles((*task.quantiles, *exceedance.LEVELS))
        task = replace(task, quantiles=levels)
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
    label = quality.label({*flags, *task.flags, *prediction.flags})
    return RawForecast(task, adjusted(prediction, task), model, label, failure, details)


def _predict(model: str, task: Task, parameters: Mapping[str, Any]) -> Prediction:
    """Run a model, with the rules that hold for all models around it."""

    def run(part: Task) -> Prediction:
        if not isinstance(result := predict(model, part, parameters), Prediction):
            raise CannotForecastError(
                f"it returned {type(result).__name__}, not a forecasters.contract.Prediction"
            )
        return result

    prediction = predict_with_closures(task, run)
    prediction = allow_for_unmeasured(prediction, task)
    if task.outage_level is not None:  # The outage may be real, and go on.
        level = np.full(len(task.targets), task.outage_level)
        prediction = prediction.reaching(level, level, task.quantiles)
    return prediction


def finish_forecast(raw: RawForecast, config: ForecastConfig) -> Forecast:
    """Turn a raw prediction into the table that is published."""
    task, prediction = raw.task, raw.prediction
    values = _tabulate(prediction, task, config)
    parts = prediction.parts
    if parts is not None:
        parts = parts.assign(level=parts["level"] + values["value"] - parts.sum(axis=1))
    return Forecast(
        values=values,
        model=raw.model,
        quality=raw.quality,
        weather=task.covariates.loc[task.targets[0] :],
        last_reading=task.load.index[-1] + task.step,
        failure=raw.failure,
        parts=parts,
        components=prediction.components,
        traceback=raw.traceback,
        events=task.events,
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


def _tabulate(prediction: Prediction, task: Task, config: ForecastConfig) -> pd.DataFrame:
    # Only a stated adjustment takes a load below zero that has never been there.
    is_adjusted = bool(Effect.of(task.events, task.targets, task.step))
    floor = 0.0 if task.load.min() >= 0 and not is_adjusted else -np.inf
    bounds = -np.inf if config.minimum is None else config.minimum, config.maximum
    quantiles = np.clip(np.maximum(np.sort(prediction.quantiles, axis=1), floor), *bounds)
    columns = {"value": np.clip(np.maximum(prediction.value, floor), *bounds)}
    for level in config.quantiles:
        columns[quantile_name(level)] = quantiles[:, task.quantiles.index(level)]
    if config.limit is not None:
        probability = exceedance.probability_above(config.limit, quantiles, task.quantiles)
        is_possible = config.maximum is None or config.limit < config.maximum
        columns["p_exceed"] = probability * is_possible
    return pd.DataFrame(columns, index=task.targets)
