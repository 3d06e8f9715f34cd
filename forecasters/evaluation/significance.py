"""Whether a difference between forecasts is more than chance (Dai, Eqs. 22–24).

Each statistic is standard normal under its null hypothesis, and each p-value is two-sided.
Both are NaN where the test is not defined.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from forecasters.contract import Floats
from forecasters.evaluation.metrics import complete_rows, direction, moves


class Significance(NamedTuple):
    statistic: float
    p_value: float


UNDEFINED = Significance(math.nan, math.nan)


def diebold_mariano(
    forecast: ArrayLike,
    reference: ArrayLike,
    actual: ArrayLike,
    horizon: int = 1,
    loss: Literal["squared", "absolute"] = "squared",
) -> Significance:
    """Test whether two forecasts are equally accurate. Negative favours `forecast`.

    `horizon` is the number of consecutive intervals that come from one issue, such as 24 for hourly
    day-ahead forecasts. Their errors are correlated, so they count as less evidence. One issue
    alone gives no variance, and no test.
    """
    forecast, reference, actual = complete_rows(forecast, reference, actual)
    power = 2 if loss == "squared" else 1
    difference = np.abs(forecast - actual) ** power - np.abs(reference - actual) ** power
    count = len(difference)
    if count < 2 * horizon or np.ptp(difference) == 0:
        return UNDEFINED
    # Harvey, Leybourne and Newbold's correction for short samples.
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    variance = _long_run_variance(difference, horizon) / count / correction
    return _normal_test(float(difference.mean()), variance)


def rate_test(rate: float, reference_rate: float, count: int) -> Significance:
    """Test whether two hit rates, each out of `count`, are equal. Positive favours `rate`."""
    if count < 1:
        return UNDEFINED
    variance = (rate * (1 - rate) + reference_rate * (1 - reference_rate)) / count
    return _normal_test(rate - reference_rate, variance)


def pesaran_timmermann(
    forecast: ArrayLike, actual: ArrayLike, previous: ArrayLike | None = None
) -> Significance:
    """Test whether forecast and actual directions are independent. Positive means they agree."""
    forecast_move, actual_move = moves(forecast, actual, previous)
    if not len(actual_move):
        return UNDEFINED
    forecast_up, actual_up = float(np.mean(forecast_move >= 0)), float(np.mean(actual_move >= 0))
    if {forecast_up, actual_up} & {0.0, 1.0}:
        return UNDEFINED
    by_chance = forecast_up * actual_up + (1 - forecast_up) * (1 - actual_up)
    variance = by_chance * (1 - by_chance) / len(actual_move)
    return _normal_test(direction(forecast, actual, previous) - by_chance, variance)


def _long_run_variance(values: Floats, horizon: int) -> float:
    centred = values - values.mean()
    lags = np.arange(1, horizon)
    variance = float(centred @ centred) / len(values)
    covariances = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / len(values)
    # The plain sum can turn negative; Bartlett's weights cannot, but tend to understate it.
    return variance + 2 * float(max(covariances.sum(), covariances @ (1 - lags / horizon)))


def _normal_test(estimate: float, variance: float) -> Significance:
    if not variance > 0:
        return UNDEFINED
    statistic = estimate / math.sqrt(variance)
    return Significance(statistic, math.erfc(abs(statistic) / math.sqrt(2)))
