"""The ceilings and floors that a load keeps to, such as an inverter's rating or the night."""

import numpy as np

from forecasters.contract import Floats, Task
from forecasters.features.layout import Layout, mean_of_present
from forecasters.features.smoothing import fill
from forecasters.features.solar import is_active, is_solar

PLATEAU_DAYS, PLATEAU_WIDTH = 8, 0.01
"""A load has a limit if this many days have their extremes within this share of the range."""
DARK_DAYS = 7
"""A solar plant counts as dark at the times at which it was idle on this many productive days."""


def bounds_of(task: Task) -> tuple[Floats, Floats]:
    """Return the lowest and the highest possible load, each shaped (targets,)."""
    layout, load = Layout.of(task), task.load.to_numpy(float)
    days = layout.spread(load).reshape(layout.days, -1)
    days = days[np.isfinite(days).any(axis=1)]
    highs, lows = np.fmax.reduce(days, axis=1), np.fmin.reduce(days, axis=1)
    width = highs.max() - lows.min()
    low = np.full(len(task.targets), -_ceiling(-lows, width))
    high = np.full(len(task.targets), _ceiling(highs, width))
    if not is_solar(layout, load):
        return low, high
    active = is_active(days)
    recent = np.flatnonzero(active.any(axis=1))[-DARK_DAYS:]
    night = np.where(active[recent].any(axis=0), np.nan, mean_of_present(days[recent], axis=0))
    night = night[layout.slots[-len(task.targets) :] % days.shape[1]]
    return fill(night, low), fill(night, high)


def _ceiling(peaks: Floats, width: float) -> float:
    """Return the load at which each day's peak has kept stopping, or else infinity."""
    ranked = np.sort(peaks)
    if len(ranked) > 3 * PLATEAU_DAYS and np.ptp(ranked[-PLATEAU_DAYS:]) < PLATEAU_WIDTH * width:
        return float(ranked[-1] + PLATEAU_WIDTH * width)
    return np.inf
