"""The probability of exceeding a limit, read off a forecast's quantiles."""

import numpy as np
from scipy.special import ndtr, ndtri

from forecasters.contract import Floats

LEVELS = (0.005, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)


def probability_above(limit: float, quantiles: Floats, levels: tuple[float, ...]) -> Floats:
    """Return the probability (targets,) of exceeding `limit`, from quantiles (targets, levels).

    It interpolates on the normal scale, and extends each tail with its outer slope.
    """
    scores = ndtri(np.array(levels))
    upper = np.clip((quantiles <= limit).sum(axis=1), 1, len(levels) - 1)
    rows = np.arange(len(quantiles))
    low, high = quantiles[rows, upper - 1], quantiles[rows, upper]
    beyond = np.where(limit >= high, np.inf, -np.inf)
    share = np.divide(limit - low, high - low, out=beyond, where=high > low)
    return np.asarray(ndtr(-(scores[upper - 1] + share * (scores[upper] - scores[upper - 1]))))
