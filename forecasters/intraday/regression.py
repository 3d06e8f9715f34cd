"""A median regression whose weights change with the time of day."""

import numpy as np

from forecasters.contract import Floats
from forecasters.intraday.predictors import Places

DAY_PARTS = 12
WHOLE_DAY_WEIGHT = 0.1
"""How much the whole day counts beside the times near a part's middle."""
PENALTY, REWEIGHTING_ROUNDS = 1e-4, 5
MIN_ERROR_SHARE = 0.2
"""In the reweighting, errors below this share of the mean error gain no more weight."""


def part_of_day(hours: Floats) -> Places:
    return (hours * DAY_PARTS // 24).astype(np.intp)


def fit(
    design: Floats, outcome: Floats, counts: Floats, hours: Floats, near_hours: float
) -> Floats:
    """Return the weights (parts of the day, predictors) with about the least absolute error.

    `design` is shaped (times, predictors, days), `outcome` and `counts` (times, days), and `hours`
    of the day (times,). Each part learns mostly from within `near_hours` of its middle.
    """
    size = np.average(np.abs(outcome), weights=counts) or 1.0
    design, outcome = design / size, outcome / size
    middles = (np.arange(DAY_PARTS)[:, None] + 0.5) * 24 / DAY_PARTS
    near = np.exp(-0.5 * (((hours - middles + 12) % 24 - 12) / near_hours) ** 2)
    near = near / near.sum(axis=1).max() + WHOLE_DAY_WEIGHT / len(hours)
    misses, floor = np.abs(outcome), 0.5
    for _ in range(REWEIGHTING_ROUNDS):
        weighted = design * (counts / np.maximum(misses, floor))[:, None]
        gram = np.tensordot(near, weighted @ design.swapaxes(1, 2), 1)
        moments = np.tensordot(near, weighted @ outcome[..., None], 1)
        penalty = np.diag(PENALTY * np.diag(gram.mean(axis=0)) + 1e-9)
        weights: Floats = np.linalg.solve(gram + penalty, moments)[..., 0]
        misses = np.abs(outcome - apply(weights, design, hours))
        floor = MIN_ERROR_SHARE * np.average(misses, weights=counts) + 1e-9
    return weights


def apply(weights: Floats, design: Floats, hours: Floats) -> Floats:
    """Return the regression's values, shaped (times, days)."""
    values: Floats = (weights[part_of_day(hours), None] @ design)[:, 0]
    return values
