"""Times of day whose load was never measured, because the logger is off or reads once a day."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters import quality
from forecasters.contract import Floats, Prediction, Task

RECENT = pd.Timedelta(weeks=8)
COUNTED = pd.Timedelta(weeks=2)
MIN_DAYS = 3
IDLE_QUANTILE = 0.1
FLAT_HOURS = 20
"""A load that holds each value for so long was measured once a day."""
DAILY_BAND = (0.3, 2.0)
"""The band of such a load, in multiples of the day's mean."""


def unmeasured_flags(task: Task) -> set[str]:
    """Return the flag for a load that is read once a day, or never at some hours."""
    recent = _recent(task)
    if recent.index[-1] - recent.index[0] < pd.Timedelta(days=MIN_DAYS):
        return set()
    if _is_daily(recent, task.step):
        return {quality.DAILY_READINGS}
    return {quality.UNMEASURED_HOURS} if _unseen(recent.index, task).any() else set()


def allow_for_unmeasured(prediction: Prediction, task: Task) -> Prediction:
    """Flag a forecast of what was never measured, and give it a wide band."""
    if not (flags := unmeasured_flags(task)):
        return prediction
    if quality.DAILY_READINGS in flags:
        bounds = np.sort(np.outer(DAILY_BAND, prediction.value), axis=0)
        wide = prediction.reaching(bounds[0], bounds[1], task.quantiles)
        return replace(wide, flags=wide.flags | {quality.DAILY_READINGS})

    recent = _recent(task)
    unseen = _unseen(recent.index, task)
    # Loggers are mostly off while the site is, so without a counter its low load is the best guess.
    idle = recent.abs().quantile(IDLE_QUANTILE) * np.sign(recent.median())
    counted = _counted_level(task)
    level = np.where(np.isnan(counted), idle, counted)
    guess = replace(
        prediction,
        value=np.where(unseen, level, prediction.value),
        quantiles=np.where(unseen[:, None], level[:, None], prediction.quantiles),
        flags=prediction.flags | {quality.UNMEASURED_HOURS},
    )
    low = np.fmin(min(recent.min(), 0), DAILY_BAND[1] * counted)
    high = np.fmax(max(recent.quantile(1 - IDLE_QUANTILE), 0), DAILY_BAND[1] * counted)
    return guess.reaching(
        np.where(unseen, low, np.inf), np.where(unseen, high, -np.inf), task.quantiles
    )


def _recent(task: Task) -> pd.Series:
    return task.load[task.load.index > task.load.index[-1] - RECENT].dropna()


def _counted_level(task: Task) -> Floats:
    """Return, per target, the mean that a counter lately gave for its hour of the day, or NaN."""
    if task.filled_load is None:
        return np.full(len(task.targets), np.nan)
    zone = task.place.timezone
    filled = task.filled_load.loc[task.load.index[-1] - COUNTED :]
    by_hour = filled.groupby(filled.index.tz_convert(zone).hour).mean()
    return np.asarray(by_hour.reindex(task.targets.tz_convert(zone).hour), float)


def _is_daily(load: pd.Series, step: pd.Timedelta) -> bool:
    """Tell whether nearly all readings lie in day-long runs, at levels that keep changing."""
    values = load.to_numpy()
    starts = np.flatnonzero(np.r_[True, ~np.isclose(values[1:], values[:-1], rtol=1e-6, atol=0)])
    lengths = np.diff(starts, append=len(values))
    long = (lengths >= pd.Timedelta(hours=FLAT_HOURS) / step) & (values[starts] != 0)
    return bool(long.sum() >= MIN_DAYS and lengths[long].sum() > 0.8 * np.count_nonzero(values))


def _unseen(measured: pd.DatetimeIndex, task: Task) -> NDArray[np.bool_]:
    """Tell for each target whether its hour of the day has next to no readings."""
    zone = task.place.timezone
    counts = np.bincount(measured.tz_convert(zone).hour, minlength=24)
    return np.asarray((counts <= 0.05 * counts.max())[task.targets.tz_convert(zone).hour])
