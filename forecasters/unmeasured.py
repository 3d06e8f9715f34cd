"""Times of day whose load was never measured, because the logger is off or reads once a day."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters import quality
from forecasters.contract import Prediction, Task

RECENT = pd.Timedelta(weeks=8)
MIN_DAYS = 3
IDLE_QUANTILE = 0.1
FLAT_HOURS = 20
"""A load that holds each value for so long was measured once a day."""
DAILY_BAND = (0.3, 2.0)
"""The band of such a load, in multiples of the day's mean."""


def allow_for_unmeasured(prediction: Prediction, task: Task) -> Prediction:
    """Flag a forecast of what was never measured, and give it a wide band."""
    recent = task.load[task.load.index > task.load.index[-1] - RECENT].dropna()
    if recent.index[-1] - recent.index[0] < pd.Timedelta(days=MIN_DAYS):
        return prediction
    if _is_daily(recent, task.step):
        bounds = np.sort(np.outer(DAILY_BAND, prediction.value), axis=0)
        wide = prediction.reaching(bounds[0], bounds[1], task.quantiles)
        return replace(wide, flags=wide.flags | {quality.DAILY_READINGS})

    unseen = _unseen(recent.index, task)
    if not unseen.any():
        return prediction
    # Loggers are mostly off while the site is, so its low load is the best guess.
    idle = recent.abs().quantile(IDLE_QUANTILE) * np.sign(recent.median())
    guess = replace(
        prediction,
        value=np.where(unseen, idle, prediction.value),
        quantiles=np.where(unseen[:, None], idle, prediction.quantiles),
        flags=prediction.flags | {quality.UNMEASURED_HOURS},
    )
    low, high = min(recent.min(), 0), max(recent.quantile(1 - IDLE_QUANTILE), 0)
    return guess.reaching(
        np.where(unseen, low, np.inf), np.where(unseen, high, -np.inf), task.quantiles
    )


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
