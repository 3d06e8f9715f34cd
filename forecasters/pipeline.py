"""One forecast, fallback included. The service and the backtest both call `issue_forecast`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from forecasters import exceedance, quality
from forecasters.config import ForecastConfig, quantile_name, with_standard_quantiles
from forecasters.contract import Prediction, Task
from forecasters.errors import CannotForecastError
from forecasters.models.table import BASELINE, predict
from forecasters.task import Inputs, build_task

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


def issue_forecast(
    inputs: Inputs,
    config: ForecastConfig,
    issued_at: datetime,
    end: datetime,
    lacking: Iterable[str] = (),
) -> Forecast:
    """Forecast from `issued_at` to `end`. `lacking` adds what only the caller can know."""
    return finish_forecast(predict_with_fallback(inputs, config, issued_at, end, lacking), config)


def predict_with_fallback(
    inputs: Inputs,
    config: ForecastConfig,
    issued_at: datetime,
    end: datetime,
    lacking: Iterable[str] = (),
) -> RawForecast:
    """Run the configured model, or the baseline if that fails or gives implausible numbers."""
    task = build_task(inputs, config, issued_at, end)
    if config.limit is not None:
        levels = with_standard_quantiles((*task.quantiles, *exceedance.LEVELS))
        task = replace(task, quantiles=levels)
    flags = quality.input_flags(task) | set(lacking)
    model, failure = config.model, None
    try:
        prediction = predict(model, task, config.parameters)
        _check_plausible(prediction, task)
    except Exception as error:  # Whatever went wrong, the night must still end with a forecast.
        reason = str(error) if isinstance(error, CannotForecastError) else repr(error)
        model, failure = BASELINE, f"{model} failed: {reason}"
        prediction = predict(BASELINE, task)
        flags.add(quality.FALLBACK)
    return RawForecast(task, prediction, model, quality.label(flags), failure)


def finish_forecast(raw: RawForecast, config: ForecastConfig) -> Forecast:
    """Turn a raw prediction into the table that is published."""
    task, prediction = raw.task, raw.prediction
    values = _tabulate(prediction, task, config)
    parts = prediction.parts
    if parts is not None:
        parts = parts.assign(level=parts["level"] + values["value"] - prediction.value)
    return Forecast(
        values=values,
        model=raw.model,
        quality=raw.quality,
        weather=task.covariates.loc[task.targets[0] :],
        last_reading=task.load.index[-1] + task.step,
        failure=raw.failure,
        parts=parts,
        components=prediction.components,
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
    floor = 0.0 if task.load.min() >= 0 else -np.inf
    quantiles = np.maximum(np.sort(prediction.quantiles, axis=1), floor)
    columns = {"value": np.maximum(prediction.value, floor)}
    for level in config.quantiles:
        columns[quantile_name(level)] = quantiles[:, task.quantiles.index(level)]
    if config.limit is not None:
        columns["p_exceed"] = exceedance.probability_above(config.limit, quantiles, task.quantiles)
    return pd.DataFrame(columns, index=task.targets)
