"""Errors kept as sums, which define the scores for both the service and the backtest.

Error is forecast minus actual. Ratios are fractions, not percentages.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

BAND_LEVELS = np.array([0.1, 0.5, 0.9])
ALARM_CHANCE = 0.5
"""A day's chance of passing a limit is an alarm above this, as in the shipped alert."""
OUTCOMES = ("hits", "misses", "false_alarms")
LIMITS = ("limit", "lower_limit")


def pinball_losses(short: Floats, levels: float | Floats) -> Floats:
    """Return the loss of quantiles that fall `short` of the actual by so much."""
    return np.asarray(short * (levels - (short < 0)))


class ErrorSums(NamedTuple):
    """Errors kept as sums, so that days add up exactly to weeks and months."""

    intervals: int = 0
    zero_intervals: int = 0
    covered_intervals: int = 0
    sum_load: float = 0
    sum_error: float = 0
    sum_squared_error: float = 0
    sum_relative_error: float = 0
    sum_bias: float = 0
    sum_last_week_error: float = 0
    sum_error_beside_last_week: float = 0
    """The sum of errors over only the intervals that have a reading a week earlier."""
    intervals_without_band: int = 0
    pinball_intervals: int = 0
    sum_pinball: float = 0
    whole_days: int = 0
    """Days that were forecast and measured throughout. The sums below are over these."""
    sum_energy: float = 0
    sum_energy_error: float = 0
    covered_energies: int = 0
    sum_peak: float = 0
    sum_peak_error: float = 0
    sum_peak_bias: float = 0
    covered_peaks: int = 0
    limit_days: int = 0
    limit_hits: int = 0
    limit_misses: int = 0
    limit_false_alarms: int = 0
    lower_limit_days: int = 0
    lower_limit_hits: int = 0
    lower_limit_misses: int = 0
    lower_limit_false_alarms: int = 0

    @classmethod
    def of(cls, actual: Floats, forecast: Floats, last_week: Floats) -> "ErrorSums":
        """Sum the errors of the intervals that have an actual and a `value`.

        `actual` and `last_week` are shaped (intervals,). `forecast` is shaped (intervals, 4), with
        the columns value, p10, p50 and p90. Where the quantiles are NaN, `value` is the median too.
        """
        known = ~np.isnan(actual + forecast[:, 0])
        actual, (value, p10, p50, p90) = actual[known], forecast[known].T
        p50 = np.where(np.isnan(p50), value, p50)
        size, error = np.abs(actual), np.abs(p50 - actual)
        baseline = np.abs(last_week[known] - actual)
        has_band = ~np.isnan(p10 + p90)
        short = (actual - np.array([p10, p50, p90])).T[has_band]
        # A load that changes sign has passed through zero.
        crossings = (np.sign(actual[1:]) * np.sign(actual[:-1]) < 0).sum()
        return cls(
            intervals=len(actual),
            zero_intervals=int((size == 0).sum() + crossings),
            covered_intervals=int(((p10 <= actual) & (actual <= p90)).sum()),
            sum_load=float(size.sum()),
            sum_error=float(error.sum()),
            sum_squared_error=float((error**2).sum()),
            sum_relative_error=float((error[size > 0] / size[size > 0]).sum()),
            sum_bias=float((value - actual).sum()),
            sum_last_week_error=float(np.nansum(baseline)),
            sum_error_beside_last_week=float(error[~np.isnan(baseline)].sum()),
            intervals_without_band=len(actual) - len(short),
            pinball_intervals=len(short),
            sum_pinball=float(pinball_losses(short, BAND_LEVELS).sum() / len(BAND_LEVELS)),
        )

    @classmethod
    def of_day(cls, row: Mapping[str, float]) -> "ErrorSums":
        """Return the errors of one day's figures, from the row of the table that holds them."""
        energy, peak, low = row["actual_energy"], row["actual_peak"], row["actual_low"]
        counts: dict[str, Any] = {}
        for name, chance, passed in (
            ("limit", row["day_p_exceed"], peak > row["limit"]),
            ("lower_limit", row["day_p_below"], low < row["lower_limit"]),
        ):
            # A month's peak is NaN before its first reading. To pass that is no news.
            if not math.isnan(chance + row[name]):
                alarm = chance > ALARM_CHANCE
                found = alarm and passed, passed and not alarm, alarm and not passed
                counts |= {f"{name}_{o}": int(x) for o, x in zip(OUTCOMES, found, strict=True)}
                counts[f"{name}_days"] = 1
        return cls(
            whole_days=1,
            sum_energy=abs(energy),
            sum_energy_error=abs(row["day_energy_p50"] - energy),
            covered_energies=int(row["day_energy_p10"] <= energy <= row["day_energy_p90"]),
            sum_peak=abs(peak),
            sum_peak_error=abs(row["day_peak_p50"] - peak),
            sum_peak_bias=row["day_peak"] - peak,
            covered_peaks=int(row["day_peak_p10"] <= peak <= row["day_peak_p90"]),
            **counts,
        )

    @classmethod
    def total(cls, parts: Iterable["ErrorSums"]) -> "ErrorSums":
        return cls(*map(sum, zip(*parts, strict=True)))

    def scores(self) -> dict[str, float]:
        """Return the scores that are defined, by name."""
        if not self.intervals:
            return {}
        ratios = {
            "mae": (self.sum_error, self.intervals),
            "bias": (self.sum_bias, self.intervals),
            "coverage": (self.covered_intervals, self.intervals - self.intervals_without_band),
            "wape": (self.sum_error, self.sum_load),
            "mape": (self.sum_relative_error, 0 if self.zero_intervals else self.intervals),
            "pinball": (self.sum_pinball, self.pinball_intervals),
            "energy_mae": (self.sum_energy_error, self.whole_days),
            "energy_wape": (self.sum_energy_error, self.sum_energy),
            "energy_coverage": (self.covered_energies, self.whole_days),
            "peak_mae": (self.sum_peak_error, self.whole_days),
            "peak_wape": (self.sum_peak_error, self.sum_peak),
            "peak_bias": (self.sum_peak_bias, self.whole_days),
            "peak_coverage": (self.covered_peaks, self.whole_days),
        }
        scores = {name: top / bottom for name, (top, bottom) in ratios.items() if bottom}
        scores["rmse"] = (self.sum_squared_error / self.intervals) ** 0.5
        if self.sum_last_week_error:
            scores["skill"] = 1 - self.sum_error_beside_last_week / self.sum_last_week_error
        for limit in LIMITS:
            if getattr(self, f"{limit}_days"):
                scores |= {f"{limit}_{o}": getattr(self, f"{limit}_{o}") for o in OUTCOMES}
        return scores
