"""Stage 3: mixes the members by their recent out-of-sample errors.

All tables are shaped (leads, origins).
"""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import Ints, divide, once_known
from forecasters.features.smoothing import across_leads, fill, running_mean

HALF_LIFE_DAYS = 90
MEMORY_DAYS = 4 * HALF_LIFE_DAYS
REWEIGHTING_ROUNDS = 4
"""Reweighted least squares approaches the least absolute error."""
MIN_ERROR_SHARE = 0.2
"""In the reweighting, errors below this share of the mean error gain no more weight."""
NEIGHBOUR_LEADS = 2
ALL_LEADS_WEIGHT = 0.4
"""How much all leads count beside a lead's own neighbours."""
EQUAL_WEIGHTS_PENALTY = 0.15
ADJUSTMENT_SMOOTHING_LEADS = 3
LAST_DAYS = (3, 60)
"""A short memory notices a change, and a long one keeps luck from counting."""
POWER = 8
"""A forecast's share falls with this power of its errors over each of them."""
HOLIDAY_ERROR_SHARE = 0.65
MAX_HOLIDAY_ERROR = 5.0
"""A holiday's error above this multiple of the median error is a spike that will not recur."""


def decayed(weights: Floats, half_life: float) -> Floats:
    """Return `weights` halved for every `half_life` origins before the last."""
    return weights * 0.5 ** (np.arange(weights.shape[1])[::-1] / half_life)


def blend(forecasts: list[Floats], actual: Floats, weights: Floats, leads: Ints) -> Floats:
    """Return the mean of a mix that was best over months, and one that follows the last days."""
    lasting = mix_by_least_error(forecasts, actual, weights)
    return (lasting + mix_by_last_errors(forecasts, actual, leads)) / 2


def mix_by_least_error(forecasts: list[Floats], actual: Floats, weights: Floats) -> Floats:
    """Return, per lead, the convex mix with the least absolute error around that lead."""
    members = np.stack(forecasts, axis=1)
    span = np.s_[..., -MEMORY_DAYS:]
    errors = fill(actual[span][:, None] - members[span], 0)
    weights = decayed(weights[span], HALF_LIFE_DAYS)
    size = np.ones(weights.shape)
    for _ in range(REWEIGHTING_ROUNDS):
        moments = (errors * (weights / size)[:, None]) @ errors.swapaxes(1, 2)
        shares = _least_error_shares(
            across_leads(moments, NEIGHBOUR_LEADS) + ALL_LEADS_WEIGHT * moments.mean(axis=0)
        )
        size = np.abs(shares[:, None] @ errors)[:, 0]
        size = np.maximum(size, MIN_ERROR_SHARE * np.average(size, weights=weights) + 1e-9)
    return np.asarray((shares[:, None] @ members)[:, 0])


def _least_error_shares(moments: Floats) -> Floats:
    """Return shares (leads, members) from error moments (leads, members, members)."""
    leads, count, _ = moments.shape
    best = np.diagonal(moments, axis1=1, axis2=2).min(axis=1, keepdims=True) + 1e-9
    penalty = np.tile(EQUAL_WEIGHTS_PENALTY * best, count)
    for _ in range(count):
        system = moments + penalty[:, :, None] * np.eye(count)
        shares = np.linalg.solve(system, np.ones((leads, count, 1)))[:, :, 0]
        if (shares > -1e-6).all():
            break
        penalty = np.where(shares < 0, 1e9 * best, penalty)
    shares = np.maximum(shares, 0)
    return divide(shares, shares.sum(axis=1, keepdims=True), 1 / count)


def recent_error_sizes(errors: list[Floats], leads: Ints, memory_days: float) -> list[Floats]:
    """Return, for each table of `errors`, their mean size around each lead as known at each origin.

    The tables have the same gaps. Until an error is known, all get the same size.
    """
    sizes = [running_mean(once_known(np.abs(each), leads).T, memory_days) for each in errors]
    is_unknown = np.isnan(sizes[0])
    usual = np.nanmean(sum(sizes)) / len(sizes)
    for size in sizes:
        size[is_unknown] = usual
    return [across_leads(size.T, NEIGHBOUR_LEADS) for size in sizes]


def mix_by_last_errors(forecasts: list[Floats], actual: Floats, leads: Ints) -> Floats:
    """Return a mix that favours whichever forecasts were best in the days before each origin."""
    errors = [actual - forecast for forecast in forecasts]
    sizes = (recent_error_sizes(errors, leads, days) for days in LAST_DAYS)
    mix, total = np.zeros((2, *actual.shape))
    for forecast, short, long in zip(forecasts, *sizes, strict=True):
        share = ((short + 1e-3) * (long + 1e-3)) ** -POWER
        mix += share * forecast
        total += share
    return np.asarray(mix / total)


def holiday_adjustment(errors: Floats, anniversary: Ints) -> Floats:
    """Return what to add on or beside a holiday: part of that day's error a year before."""
    a_year_before = np.maximum(np.arange(errors.shape[1]) - anniversary, 0)
    then = fill(np.take_along_axis(errors, a_year_before, axis=1), 0)
    bound = MAX_HOLIDAY_ERROR * np.nanmedian(np.abs(errors))
    return (
        (anniversary > 0)
        * HOLIDAY_ERROR_SHARE
        * across_leads(np.clip(then, -bound, bound), ADJUSTMENT_SMOOTHING_LEADS)
    )
