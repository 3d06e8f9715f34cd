"""Measures of accuracy. Error is forecast minus actual; ratios are fractions, not percentages.

Intervals where any argument is missing are left out. A measure that is not defined is NaN.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from forecasters.evaluation.sums import ErrorSums, Floats, pinball_losses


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
    return _mean(pinball_losses(actual - forecast, level))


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
