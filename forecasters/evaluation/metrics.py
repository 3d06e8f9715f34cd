"""Measures of accuracy. Error is forecast minus actual; ratios are fractions, not percentages.

Intervals where any argument is missing are left out. A measure that is not defined is NaN.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class ErrorSums(NamedTuple):
    """Errors kept as sums, so that days add up exactly to weeks and months.

    It defines the scores for both the service and the backtest.
    """

    intervals: float = 0
    zero_intervals: float = 0
    covered_intervals: float = 0
    sum_load: float = 0
    sum_error: float = 0
    sum_squared_error: float = 0
    sum_relative_error: float = 0
    sum_bias: float = 0
    sum_last_week_error: float = 0
    sum_error_beside_last_week: float = 0
    """The sum of errors over only the intervals that have a reading a week earlier."""
    intervals_without_band: float = 0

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
        sums = (
            len(actual),
            # A load that changes sign has passed through zero.
            (size == 0).sum() + (np.sign(actual[1:]) * np.sign(actual[:-1]) < 0).sum(),
            ((p10 <= actual) & (actual <= p90)).sum(),
            size.sum(),
            error.sum(),
            (error**2).sum(),
            (error[size > 0] / size[size > 0]).sum(),
            (value - actual).sum(),
            np.nansum(baseline),
            error[~np.isnan(baseline)].sum(),
            np.isnan(p10 + p90).sum(),
        )
        return cls(*map(float, sums))

    @classmethod
    def total(cls, parts: Iterable["ErrorSums"]) -> "ErrorSums":
        return cls(*map(sum, zip(*parts, strict=True)))

    def scores(self) -> dict[str, float]:
        """Return the scores that are defined, by name."""
        if not self.intervals:
            return {}
        scores = {
            "mae": self.sum_error / self.intervals,
            "rmse": (self.sum_squared_error / self.intervals) ** 0.5,
            "bias": self.sum_bias / self.intervals,
        }
        if with_band := self.intervals - self.intervals_without_band:
            scores["coverage"] = self.covered_intervals / with_band
        if self.sum_load:
            scores["wape"] = self.sum_error / self.sum_load
        if not self.zero_intervals:
            scores["mape"] = self.sum_relative_error / self.intervals
        if self.sum_last_week_error:
            scores["skill"] = 1 - self.sum_error_beside_last_week / self.sum_last_week_error
        return scores


def complete_rows(*columns: ArrayLike) -> list[Floats]:
    """Return the columns without the rows in which any of them is missing."""
    arrays = [np.asarray(column, dtype=float).ravel() for column in columns]
    if len({len(array) for array in arrays}) > 1:
        raise ValueError(f"the series differ in length: {[len(array) for array in arrays]}")
    keep = np.isfinite(arrays).all(axis=0)
    return [array[keep] for array in arrays]


def _score(name: str, forecast: ArrayLike, actual: ArrayLike) -> float:
    """Return one of `ErrorSums.scores` for a point forecast, or NaN if it is not defined."""
    forecast, actual = complete_rows(forecast, actual)
    sums = ErrorSums.of(actual, np.column_stack([forecast] * 4), np.full(len(actual), np.nan))
    return sums.scores().get(name, np.nan)


def mae(forecast: ArrayLike, actual: ArrayLike) -> float:
    return _score("mae", forecast, actual)


def rmse(forecast: ArrayLike, actual: ArrayLike) -> float:
    return _score("rmse", forecast, actual)


def mean_error(forecast: ArrayLike, actual: ArrayLike) -> float:
    """Return the bias, which is positive when the forecast is too high."""
    return _score("bias", forecast, actual)


def wape(forecast: ArrayLike, actual: ArrayLike) -> float:
    """Return the total absolute error over the total absolute load."""
    return _score("wape", forecast, actual)


def nrmse(forecast: ArrayLike, actual: ArrayLike) -> float:
    """Return the RMSE over the mean absolute load."""
    forecast, actual = complete_rows(forecast, actual)
    return _ratio(rmse(forecast, actual), _mean(np.abs(actual)))


def mape(forecast: ArrayLike, actual: ArrayLike) -> float:
    """Return the mean relative error, or NaN if the load touches or crosses zero."""
    return _score("mape", forecast, actual)


def tic(forecast: ArrayLike, actual: ArrayLike) -> float:
    """Return Theil's inequality coefficient: 0 is perfect and 1 is the worst."""
    forecast, actual = complete_rows(forecast, actual)
    return _ratio(rmse(forecast, actual), _root_mean_square(forecast) + _root_mean_square(actual))


def share_within(forecast: ArrayLike, actual: ArrayLike, tolerance: float) -> float:
    """Return the share of intervals with a relative error of at most `tolerance` (0.03 is 3%)."""
    forecast, actual = complete_rows(forecast, actual)
    # The margin keeps an error of exactly the tolerance from being lost to rounding.
    return _mean(np.abs(forecast - actual) <= tolerance * np.abs(actual) * (1 + 1e-12))


def moves(
    forecast: ArrayLike, actual: ArrayLike, previous: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Return the forecast and the actual change from the previous actual.

    Without `previous`, the intervals must be consecutive, and the first is left out.
    """
    if previous is None:
        previous = np.append(np.nan, np.asarray(actual, dtype=float))[:-1]
    forecast, actual, previous = complete_rows(forecast, actual, previous)
    return forecast - previous, actual - previous


def direction(forecast: ArrayLike, actual: ArrayLike, previous: ArrayLike | None = None) -> float:
    """Return the share of `moves` forecast in the right direction. Ties are hits (Dai, Eq. 21)."""
    forecast_move, actual_move = moves(forecast, actual, previous)
    return _mean(np.sign(forecast_move) * np.sign(actual_move) >= 0)


def pinball(forecast: ArrayLike, actual: ArrayLike, level: float) -> float:
    """Return the mean pinball loss of a forecast of the quantile `level`."""
    forecast, actual = complete_rows(forecast, actual)
    return _mean(np.maximum(level * (actual - forecast), (1 - level) * (forecast - actual)))


def coverage(lower: ArrayLike, upper: ArrayLike, actual: ArrayLike) -> float:
    """Return the share of actuals between the bounds, both included."""
    lower, upper, actual = complete_rows(lower, upper, actual)
    band = np.column_stack([actual, lower, actual, upper])
    return ErrorSums.of(actual, band, np.full(len(actual), np.nan)).scores().get("coverage", np.nan)


def _mean(values: Floats | NDArray[np.bool_]) -> float:
    return float(values.mean()) if values.size else np.nan


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(_mean(values**2)))


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else np.nan
