"""What the errors so far may tell of a later interval's error, and of how sure that is."""

from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import Floats
from forecasters.durations import HOUR

Places = NDArray[np.intp]

LOOKBACK = timedelta(hours=6)
"""An update uses the readings of this long."""
WIDTH_FLOOR = 0.1
"""Errors are scaled by the band's width plus this share of its mean."""
MAX_GROWTH = 3.0
"""An error is taken to grow with the band, but at most so many times."""
RECENT_HOURS = 2
CALM_CHANGES = 4.0
"""A load counts as half calm if the band is this many times as wide as its recent changes."""
NOISE_CHANGES = 2.0
"""A change of the error may be noise up to this multiple of its usual change."""


class ErrorPaths:
    """Forecasts beside their readings so far, from arrays shaped (intervals, days).

    `usual` stacks the mean load and the mean error of the days before each one. `origins` and
    `targets` are places among the intervals: of the newest reading, and of what is forecast from
    it. No reading after an origin is used.
    """

    def __init__(
        self, actual: Floats, median: Floats, width: Floats, usual: Floats, per_hour: int
    ) -> None:
        self.median, self.usual, self.per_hour = median, usual, per_hour
        self.errors, self.width = actual - median, np.nan_to_num(width)
        self.scale = np.maximum(self.width + WIDTH_FLOOR * self.width.mean(axis=0), 1e-12)

        def mean(values: Floats, hours: int) -> Floats:
            return _trailing_mean(values, hours * per_hour)

        def changes(values: Floats) -> Floats:
            return mean(np.abs(np.diff(values, axis=0, prepend=np.nan)), RECENT_HOURS)

        seen, long = np.where(np.isnan(self.errors), np.nan, self.scale), LOOKBACK // HOUR
        self._hour_error, self._hour_scale = mean(self.errors, 1), mean(seen, 1)
        self._long_error, self._long_scale = mean(self.errors, long), mean(seen, long)
        self._hour_median = mean(median, 1)
        self._load_changes, self._error_changes = changes(actual), changes(self.errors)

    def of_error(self, origins: Places, targets: Places, noise: float) -> Floats:
        """Return the predictors of each target's error, shaped (targets, predictors, days)."""
        last, hour, scale = self.errors[origins], self._hour_error[origins], self.scale[origins]
        fall = self.median[origins] - self.median[targets]
        calm = scale / (scale + CALM_CHANGES * self._load_changes[origins])
        columns = [
            # The errors so far, as they are and grown with the band.
            last,
            last * self._growth(scale, targets),
            hour * self._growth(self._hour_scale[origins], targets),
            self._long_error[origins] * self._growth(self._long_scale[origins], targets),
            # Small errors may fade unlike large ones, and small changes be noise unlike steps.
            np.clip(last, -scale / 2, scale / 2),
            np.clip(last - hour, -NOISE_CHANGES * noise, NOISE_CHANGES * noise),
            # These lead away from the forecast's shape, towards a load that stays where it is.
            fall,
            self._hour_median[origins] - self.median[targets],
            calm * (last + fall),
            # How the load and the error moved between these two times on the last days.
            *(self.usual[:, targets] - self.usual[:, origins]),
        ]
        return np.nan_to_num(np.stack(columns, axis=1), copy=False)

    def of_spread(self, origins: Places, targets: Places) -> Floats:
        """Return the predictors of how far each update misses, shaped like those of the error."""
        growth = self._growth(self._hour_scale[origins], targets)
        columns = [
            self.scale[targets],
            self._error_changes[origins] * growth,
            np.abs(self.errors[origins]) * growth,
        ]
        return np.nan_to_num(np.stack(columns, axis=1), copy=False)

    def _growth(self, past_scale: Floats, targets: Places) -> Floats:
        growth: Floats = self.scale[targets] / np.maximum(past_scale, 1e-12)
        return np.minimum(growth, MAX_GROWTH)


def _trailing_mean(values: Floats, length: int) -> Floats:
    """Return the mean of the known ones among the `length` rows up to each row, or else 0."""
    known = ~np.isnan(values)
    sums, counts = np.where(known, values, 0).cumsum(axis=0), known.cumsum(axis=0)
    sums[length:] -= sums[:-length]
    counts[length:] -= counts[:-length]
    means: Floats = sums / np.maximum(counts, 1)
    return means
