"""The ceilings and floors that a load keeps to: an inverter's rating, the night, the base load."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, divide, mean_of_present
from forecasters.features.smoothing import fill
from forecasters.models.emd_boost.training_data import IDLE_SHARE, MAX_OVERSHOOT, TrainingData

PLATEAU_DAYS = 8
PLATEAU_WIDTH = 0.01
"""A limit shows as so many days whose extremes lie within this share of the range."""
SOLAR_SEASON_DAYS = (60, 240)
SOLAR_OVERSHOOT = (0.3, 0.02)
"""A plant's record can still rise a good deal after two months, and hardly at all after eight."""
DARK_DAYS = 7
"""A solar plant is dark at the times at which it was idle on its last so many productive days."""
MAX_UNDERSHOOT = 0.4
"""How far a positive load's median may fall below the lowest at its hour, as a share of that."""


@dataclass(frozen=True)
class Bounds:
    """Standardised, and each shaped (targets,)."""

    low: Floats
    high: Floats
    base: Floats
    """The lowest reading at that hour of the day."""
    room: Floats
    """How far the median may fall below `base`."""

    @classmethod
    def of(cls, data: TrainingData, slots: Ints) -> "Bounds":
        """Learn the bounds of the targets at `slots`, which count from the origin's hour."""
        days = data.readings.reshape(len(data.readings), -1)
        days = days[np.isfinite(days).any(axis=1)]
        highs, lows = np.nanmax(days, axis=1), np.nanmin(days, axis=1)
        width, overshoot = highs.max() - lows.min(), MAX_OVERSHOOT
        if data.is_solar:
            overshoot = float(np.interp(len(days), SOLAR_SEASON_DAYS, SOLAR_OVERSHOOT))
        high = np.full(len(slots), _ceiling(highs, width, overshoot))
        low = np.full(len(slots), max(-_ceiling(-lows, width, overshoot), data.floor))
        if data.is_solar:
            night = _night_level(days, data.zero_offset)[slots % days.shape[1]]
            low, high = fill(night, low), fill(night, high)

        if data.floor == -np.inf:
            return cls(low, high, low, np.zeros(len(slots)))
        lowest = fill(np.fmin.reduce(data.readings, axis=(0, 2)), data.floor)
        base = lowest[slots // data.layout.per_hour % HOURS]
        return cls(low, high, base, MAX_UNDERSHOOT * (base - data.floor))

    def level_off(self, median: Floats) -> Floats:
        """Keep the base load, however far the weather or a trend would take a straight line."""
        below = np.maximum(self.base - median, 0)
        return np.asarray(median + below - self.room * np.tanh(divide(below, self.room)))

    def clip(self, quantiles: Floats) -> Floats:
        """Hold quantiles, shaped (targets, levels), to the bounds."""
        return np.clip(quantiles, self.low[:, None], self.high[:, None])


def _ceiling(peaks: Floats, width: float, overshoot: float) -> float:
    """Return the highest possible load, from each day's peak."""
    ranked = np.sort(peaks)
    if len(ranked) > 3 * PLATEAU_DAYS and np.ptp(ranked[-PLATEAU_DAYS:]) < PLATEAU_WIDTH * width:
        overshoot = PLATEAU_WIDTH
    return float(ranked[-1] + overshoot * width)


def _night_level(days: Floats, zero_offset: float) -> Floats:
    """Return a solar plant's mean at the dark times of day, and NaN at the others."""
    sizes = np.abs(days + zero_offset)
    active = sizes > IDLE_SHARE * np.nanmax(sizes)
    recent = np.flatnonzero(active.any(axis=1))[-DARK_DAYS:]
    return np.where(active[recent].any(axis=0), np.nan, mean_of_present(days[recent], axis=0))
