"""The model `chronos`: Chronos-2, zero-shot, with the weather and the calendar as covariates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from forecasters import quality
from forecasters.contract import Floats, ModelParameters, Prediction, Task
from forecasters.durations import HOUR
from forecasters.errors import CannotForecastError
from forecasters.features.layout import HOURS, mean_of_present
from forecasters.models.pretrained import checkpoint

MAX_STEPS = 1024
"""What Chronos-2 forecasts in one pass. Going further takes nine times the work and memory."""
FINEST_STEP = pd.Timedelta(minutes=5)
"""At a finer step, the context would not hold two weeks."""
LEFT_OUT = ("humidity", "precipitation")
"""Each covariate costs as much time as the load does, and these say the least about it."""
REPLAY_LEFT_OUT = (*LEFT_OUT, "wind_speed")
REPLAY_CONTEXT_HOURS = 512
MEAN_LEVELS = (np.arange(200) + 0.5) / 200


class Parameters(ModelParameters):
    checkpoint: str = Field("amazon/chronos-2", min_length=1)
    """A name on the Hugging Face Hub, or a folder."""
    context: int = Field(4096, ge=16, le=8192)
    """How many of the latest readings the model sees."""


def predict(task: Task, parameters: Parameters) -> Prediction:
    """Forecast from the last reading to the last target, and return the targets' part of that."""
    ahead = (task.targets[-1] - task.load.index[-1]) // task.step
    size = _readings_per_step(task.step, ahead)
    past, future = _as_rows(task, LEFT_OUT, parameters.context * size, ahead, size)
    used = _usable(past, future)
    window = np.hstack([past, future])[used]
    levels, quantiles = _forecast(parameters.checkpoint, [window], future.shape[1])

    at_targets = quantiles[0, np.arange(ahead - len(task.targets), ahead) // size]
    # Straight lines on the normal scale, which also continue the tails.
    curve = make_interp_spline(ndtri(levels), at_targets, k=1, axis=1)
    floor = 0 if task.load.min() >= 0 else -np.inf
    asked, for_mean = (np.maximum(curve(ndtri(q)), floor) for q in (task.quantiles, MEAN_LEVELS))
    # The last row is the calendar, which is no input of the user's.
    is_lost = (~used & _varies(np.hstack([past, future])) & np.isfinite(future).any(axis=1))[1:-1]
    flags = frozenset({quality.UNUSED_INPUT} if is_lost.any() else ())
    return Prediction(for_mean.mean(axis=1), asked, flags=flags)


def replay(task: Task, parameters: Parameters, days: int) -> Floats:
    """Return hourly medians (days, 24) of the last `days` of readings, each from its own start.

    To be cheap, these forecasts see three weeks of hourly means. A day with no readings in the
    three weeks before it is NaN.
    """
    per_hour, hours = HOUR // task.step, REPLAY_CONTEXT_HOURS + days * HOURS
    rows, _ = _as_rows(task, REPLAY_LEFT_OUT, hours * per_hour, 0, per_hour)
    rows = np.pad(rows, ((0, 0), (hours - rows.shape[1], 0)), constant_values=np.nan)
    rows = rows[_usable(*np.hsplit(rows, [-days * HOURS]))]
    windows = np.array(
        [rows[:, day * HOURS :][:, : REPLAY_CONTEXT_HOURS + HOURS] for day in range(days)]
    )
    has_context = np.isfinite(windows[:, 0, :-HOURS]).any(axis=1)
    medians = np.full((days, HOURS), np.nan)
    if has_context.any():
        levels, quantiles = _forecast(parameters.checkpoint, windows[has_context], HOURS)
        medians[has_context] = quantiles[..., np.abs(levels - 0.5).argmin()]
    return medians


def _readings_per_step(step: pd.Timedelta, ahead: int) -> int:
    """Return how many readings to average, so that `ahead` of them are forecast in one pass."""
    per_hour = HOUR // step
    for size in range(1, per_hour + 1):
        if per_hour % size == 0 and size * step >= FINEST_STEP and ahead <= size * MAX_STEPS:
            return size
    raise CannotForecastError(
        f"it reaches only {MAX_STEPS // HOURS} days past the last reading; check the meter"
    )


def _as_rows(
    task: Task, left_out: Iterable[str], behind: int, ahead: int, size: int
) -> tuple[Floats, Floats]:
    """Return up to `behind` intervals before the origin and `ahead` after it, as means of `size`.

    Both are shaped (rows, steps). The rows are the load, the covariates, and the days off.
    """
    behind, ahead = (-(-count // size) * size for count in (min(behind, len(task.load)), ahead))
    first = task.load.index[-1] - (behind - 1) * task.step
    times = pd.date_range(first, periods=behind + ahead, freq=task.step, unit="ns")
    covariates = task.covariates.drop(columns=list(left_out), errors="ignore").reindex(times)
    if task.past_weather_forecasts is not None:
        covariates.update(task.past_weather_forecasts)  # The past as the future will be given.

    day_of, days = pd.factorize(times.tz_convert(task.place.timezone).date)
    holidays = task.place.holidays({day.year for day in days})
    is_off = np.array([day in holidays or task.place.is_weekend(day) for day in days])
    rows = np.vstack([task.load.reindex(times), covariates.to_numpy(float).T, is_off[day_of]])
    means = mean_of_present(rows.reshape(len(rows), -1, size))
    return means[:, : behind // size], means[:, behind // size :]


def _usable(past: Floats, future: Floats) -> np.ndarray:
    """Tell which rows to pass on: the load, and covariates that have varied and are known ahead."""
    used = _varies(past) & np.isfinite(future).any(axis=1)
    used[0] = True
    return np.asarray(used)


def _varies(rows: Floats) -> np.ndarray:
    return np.asarray(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))


def _forecast(name: str, windows: Iterable[Floats], steps: int) -> tuple[Floats, Floats]:
    """Return levels, and ordered quantiles (windows, steps, levels) in the load's unit.

    Each row is standardised by its past, since the checkpoint works in single precision.
    """
    stacked = np.array(list(windows))
    stacked[:, 0, -steps:] = np.nan
    centre = mean_of_present(stacked[..., :-steps])[..., None]
    unit = mean_of_present(np.abs(stacked[..., :-steps] - centre))[..., None]
    standardised = (stacked - centre) / np.where(unit > 0, unit, 1)
    levels, quantiles = checkpoint.run_checkpoint(name, list(standardised), steps)
    return levels, centre[:, :1] + unit[:, :1] * np.sort(quantiles, axis=-1)
