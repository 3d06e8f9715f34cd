"""The probability that an interval passes a limit, read off a forecast's quantiles."""

import numpy as np
import pandas as pd
import scipy

from forecasters.config import ForecastConfig
from forecasters.contract import Floats
from forecasters.place import Place

LEVELS = (
    0.0025, 0.005, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5,
    0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995, 0.9975,
)  # fmt: skip
"""The quantiles that every model is asked for. The outer ones are those of the outermost paths."""
P_EXCEED, P_BELOW = "p_exceed", "p_below"
LIMIT = "limit"
"""The column that holds a limit which changes, as the month's peak does."""
DECIMALS = 4
"""Of a chance. Further out than that, the quantiles say nothing about a tail."""


def chances(
    quantiles: Floats,
    levels: tuple[float, ...],
    limit: float | Floats | None,
    config: ForecastConfig,
) -> dict[str, Floats]:
    """Return the columns `p_exceed` and `p_below`, for the limits that there are.

    `quantiles` is shaped (targets, levels). Every load exceeds a `limit` of NaN.
    """
    columns = {}
    if limit is not None:
        above = probability_above(limit, quantiles, levels)
        columns[P_EXCEED] = np.where(np.isnan(limit), 1.0, above)
    if config.lower_limit is not None:
        mirrored = tuple(1 - level for level in reversed(levels))
        columns[P_BELOW] = probability_above(-config.lower_limit, -quantiles[:, ::-1], mirrored)
    return possible(columns, limit, config)


def possible(
    columns: dict[str, Floats], limit: float | Floats | None, config: ForecastConfig
) -> dict[str, Floats]:
    """Return the rounded chances, with zeros where a limit lies at or beyond the load's bounds."""
    is_beyond = {
        P_EXCEED: limit is not None and config.maximum is not None and limit >= config.maximum,
        P_BELOW: config.lower_limit is not None
        and config.minimum is not None
        and config.lower_limit <= config.minimum,
    }
    return {
        name: np.where(is_beyond[name], 0.0, chance.round(DECIMALS))
        for name, chance in columns.items()
    }


def probability_above(
    limit: float | Floats, quantiles: Floats, levels: tuple[float, ...]
) -> Floats:
    """Return the probability (targets,) of exceeding `limit`, from quantiles (targets, levels).

    It interpolates on the normal scale, and extends each tail with its outer slope.
    """
    scores = scipy.special.ndtri(np.array(levels))
    upper = np.clip((quantiles <= np.reshape(limit, (-1, 1))).sum(axis=1), 1, len(levels) - 1)
    rows = np.arange(len(quantiles))
    low, high = quantiles[rows, upper - 1], quantiles[rows, upper]
    beyond = np.where(limit >= high, np.inf, -np.inf)
    share = np.divide(limit - low, high - low, out=beyond, where=high > low)
    return np.asarray(
        scipy.special.ndtr(-(scores[upper - 1] + share * (scores[upper] - scores[upper - 1])))
    )


def monthly_peaks(load: pd.Series, targets: pd.DatetimeIndex, place: Place) -> Floats:
    """Return the highest of `load` in each target's local month; NaN if that has no reading yet."""

    def months(times: pd.DatetimeIndex) -> pd.Index:
        local = times.tz_convert(place.timezone)
        return 12 * local.year + local.month

    return np.asarray(load.groupby(months(load.index)).max().reindex(months(targets)), float)
