"""Stage 6: quantiles and the mean, from out-of-sample errors and predictors of their size."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import Ints, divide, mean_of_present, once_known
from forecasters.features.smoothing import across_leads, fill, running_mean
from forecasters.models.emd_boost.blend import decayed
from forecasters.models.emd_boost.members import Members
from forecasters.models.emd_boost.training_data import TrainingData

HALF_LIFE_DAYS = 180
MEMORY_DAYS = 420
"""Older origins have so little weight that they are left out."""
PENALTY = 150.0
CORRECTION_SHARE = 0.5
SKEW_DAYS = 60
SKEW_SHRINKAGE = 0.5
"""How far a day's skew is shrunk towards its lead's recent mean, since it is hard to predict."""
MAX_VOLATILITIES = 5
"""A day's errors are expected to be at most this multiple of the last week's."""
TAIL_DAYS = 0.25
"""A tail with fewer than this many days' worth of errors is extrapolated, not read off them."""
MAX_TAIL_SHARE = 0.1
WIDENING_DAYS = 9.0
LASTING_WIDENING = 0.25
"""What far leads gain in width, if all of a day's errors have one sign."""
LASTING_FROM_LEAD, LASTING_RISE_LEADS = 14, 18
MIN_SIZE_SHARE = 0.05
"""The floor, as a share of the mean error. It is added to an error's size before the logarithm."""
MIN_TARGET_SHARE = 0.2
"""This share of the floor is added to the gamma regression's target, to keep it positive."""
VOLATILITY_MEMORY_DAYS = (2, 15)
WEEK_MEMORY_DAYS = 5
LEAD_ERROR_MEMORY_DAYS = 10
LEAD_SMOOTHING = 0.7
GAP_SMOOTHING_LEADS = 2
GAP_OFFSET_SHARE = 0.3
BASE_LOAD_QUANTILE = 0.02
SCORING_ROUNDS = 6
MAX_RELATIVE_ERROR = 6
LOG_SCALE_RANGE = (-4, 2.5)
"""How far the regression may move the size of an error from that of its lead."""
BASE_LOAD_DAYS = 28
BASE_LOAD_SHARE, BASE_LOAD_WIDTH = 0.15, 0.02
"""A load has a base load if that share of its readings lies within this share of its range."""
MAX_ODDS = 25
"""No interval is over so many times as likely to lie below a low load as the average interval."""
SHARE_BEYOND_RECORD = 0.25
_TAIL = np.array([0, 0.004, 0.012, 0.025, 0.045, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4])
MEAN_EDGES = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
MEAN_LEVELS = tuple(((MEAN_EDGES[1:] + MEAN_EDGES[:-1]) / 2).tolist())
"""The levels that the mean is integrated over; they lie closer where the tails are steep."""


@dataclass(frozen=True)
class LeadForecasts:
    """Standardised forecasts for a run of leads. The last origin is the real one."""

    median: Floats
    """Shaped (leads, origins, readings per hour)."""
    to_quantiles: Floats
    """What to add to the median, shaped (leads, the last origins, levels)."""
    out_of_sample: Floats | None = None
    """The median before the correction, which has seen the past origins' outcomes."""
    flags: frozenset[str] = frozenset()


def mean_of(quantiles: Floats) -> Floats:
    """Return the mean of a distribution from its quantiles (targets, levels) at `MEAN_LEVELS`."""
    return np.asarray(quantiles @ np.diff(MEAN_EDGES))


def held_to_base_load(data: TrainingData, quantiles: Floats, levels: tuple[float, ...]) -> Floats:
    """Return the `quantiles` (targets, levels), with shorter tails if the load has a base load.

    Such a load switches between rest and work. Its errors are large where it may do either, but
    they take it neither below its rest nor far beyond its record.
    """
    past = data.readings[np.isfinite(data.readings)]
    recent = past[-BASE_LOAD_DAYS * data.readings[0].size :]
    lowest, base, highest = np.quantile(recent, [0.01, BASE_LOAD_SHARE, 0.99])
    if len(recent) == len(past) or base - lowest > BASE_LOAD_WIDTH * (highest - lowest):
        return quantiles
    record = np.maximum(past.max(), quantiles[:, [levels.index(0.9)]])
    beyond = (1 - SHARE_BEYOND_RECORD) * np.maximum(quantiles - record, 0)
    return np.asarray(
        np.maximum(quantiles - beyond, np.quantile(recent, np.array(levels) / MAX_ODDS))
    )


def logistic_quantiles(levels: tuple[float, ...]) -> Floats:
    """Return the quantiles of logistic errors with a mean absolute size of 1."""
    shares = np.array(levels)
    return np.asarray(np.log(shares / (1 - shares)) / np.log(4))


def error_scale_features(
    data: TrainingData, members: Members, blended: Floats, leads: Ints
) -> list[Floats]:
    """Return predictors of the absolute error, each shaped (leads, origins)."""
    layout, special, forecasts = data.layout, data.calendar.special, members.forecasts
    days = [special[name] for name in ("off", "holiday", "year end")]
    days.append(special["before holiday"] + special["after holiday"] + special["bridge"])
    others = [values for name, values in forecasts.items() if name != "latest"]
    above, below = np.zeros((2, *blended.shape))
    for values in others:
        above += np.maximum(values - blended, 0) / len(others)
        below += np.maximum(blended - values, 0) / len(others)
    over_base_load = blended - np.quantile(blended, BASE_LOAD_QUANTILE)
    sizes = [
        across_leads(np.abs(forecasts["direct"] - forecasts["residual"]), GAP_SMOOTHING_LEADS),
        across_leads(np.abs(over_base_load), GAP_SMOOTHING_LEADS),
        across_leads(np.abs(np.gradient(blended, axis=0)), LEAD_SMOOTHING),
        # How far the members, and the last days' load, reach above and below the blend.
        across_leads(above, LEAD_SMOOTHING),
        across_leads(below, LEAD_SMOOTHING),
        np.fmax(members.highest - blended, 0),
        np.fmax(blended - members.lowest, 0),
    ]
    return [
        *(layout.ahead(values, leads) for values in days),
        *(np.log(size + GAP_OFFSET_SHARE * size.mean() + 1e-9) for size in sizes),
        blended - forecasts["long median"],
    ]


def errors_after_correction(errors: Floats, correction: Floats, weights: Floats) -> Floats:
    """Estimate the errors (leads, origins, readings per hour) that the correction leaves.

    The bands would otherwise allow for a bias that it has removed. It has seen these errors, so
    only part of it counts, and their mean size stays as it was.
    """
    left = errors - CORRECTION_SHARE * correction[..., None]
    counts = decayed(weights, HALF_LIFE_DAYS)[..., None]
    before, after = (np.nansum(counts * np.abs(values)) + 1e-9 for values in (errors, left))
    return np.asarray(left * (before / after))


def quantile_offsets(
    errors: Floats, features: list[Floats], leads: Ints, weights: Floats, levels: tuple[float, ...]
) -> Floats:
    """Return what to add to the median, shaped (leads, the last origins, levels).

    `errors` is (leads, origins, readings per hour). Those above and below the median each get their
    own size, since a home has spikes one way only.
    """
    span = np.s_[:, -MEMORY_DAYS:]
    # NumPy is slow along a short last axis, so the readings of an hour come first.
    errors, features = np.moveaxis(errors[span], 2, 0).copy(), [values[span] for values in features]
    weights = decayed(weights[span], HALF_LIFE_DAYS)
    days = int(np.count_nonzero(weights.any(axis=0)))
    size = mean_of_present(np.abs(errors), axis=0)
    floor = MIN_SIZE_SHARE * np.average(fill(size, 0), weights=weights) + 1e-9
    volatility = mean_of_present(once_known(size, leads), axis=0)
    shared = [np.log(running_mean(volatility, memory) + floor) for memory in VOLATILITY_MEMORY_DAYS]

    shares, multiples = np.array(levels), np.zeros((2, len(levels)))
    highest = (
        MAX_VOLATILITIES * running_mean(volatility, WEEK_MEMORY_DAYS) + MIN_TARGET_SHARE * floor
    )
    scales = {}
    for side in (-1, 1):
        beyond = np.where(side * errors >= 0, side * errors, np.nan)
        counts = weights * np.isfinite(beyond).mean(axis=0)
        if not counts.any():
            beyond, counts = np.abs(errors), weights
        scales[side] = _expected_size(
            mean_of_present(beyond, axis=0), [*shared, *features], leads, counts, floor
        )
    skew = np.log(scales[1] / scales[-1])
    doubtful = SKEW_SHRINKAGE * (skew - skew[:, -SKEW_DAYS:].mean(axis=1, keepdims=True))
    for side, of_side in zip(scales, multiples, strict=True):
        scale = scales[side]
        scale *= np.exp(-side * doubtful / 2)
        scale *= np.minimum(fill(highest / scale.mean(axis=0), 1), 1)
        wanted = side * (shares - 0.5) > 0
        tail = np.maximum(shares, 1 - shares)[wanted]
        # Errors with a large scale count more: their multiples are the ones that matter.
        sizes = side * errors / scale
        of_side[wanted] = side * _quantiles(sizes, weights * np.sqrt(scale), tail, days)
    # The blend was fitted to these errors, so they understate future ones, the more on few days.
    widening = 1 + WIDENING_DAYS / (days + 7) + _widening_of_far_leads(errors, leads, weights)
    widened = np.stack([scale * widening[:, None] for scale in scales.values()], axis=-1)
    return np.asarray(widened @ multiples)


def _widening_of_far_leads(errors: Floats, leads: Ints, weights: Floats) -> Floats:
    """Return the share by which past errors understate those at each lead, shaped (leads,).

    The regressions for a past origin have learnt from the origins just before it, whose far leads
    still lay ahead. That flatters them as far as errors last for a day, as a grid's do.
    """
    weighted = weights * fill(mean_of_present(errors, axis=0), 0)
    lasting = np.abs(weighted.sum(axis=0)).sum() / (np.abs(weighted).sum() + 1e-9)
    far = -np.expm1(-np.maximum(leads - LASTING_FROM_LEAD, 0) / LASTING_RISE_LEADS)
    return np.asarray(LASTING_WIDENING * lasting**2 * far)


def _expected_size(
    size: Floats, features: list[Floats], leads: Ints, weights: Floats, floor: float
) -> Floats:
    """Predict `size`, shaped (leads, origins), by a gamma regression with a logarithmic link."""
    target = fill(size, 0) + MIN_TARGET_SHARE * floor
    overall = np.average(target, weights=weights)
    by_lead = divide(
        across_leads((target * weights).sum(axis=1), LEAD_SMOOTHING) + overall,
        across_leads(weights.sum(axis=1), LEAD_SMOOTHING) + 1,
    )[:, None]
    lately = fill(running_mean(once_known(size, leads).T, LEAD_ERROR_MEMORY_DAYS).T, by_lead)
    inputs = [np.log(by_lead), np.log(across_leads(lately, 1) + floor), *features]
    design = np.ones((len(inputs) + 1, *size.shape), np.float32)
    for table, values in zip(design, inputs, strict=False):
        table[:] = fill(values - (fill(values, 0) * weights).sum() / weights.sum(), 0)
    design, flat = design.reshape(len(design), -1), weights.ravel().astype(np.float32)

    penalty = PENALTY * np.einsum("ir,ir->i", design, design) / size.size + 1e-6
    penalty[-1] = 0
    inverse = np.linalg.inv((design * flat) @ design.T + np.diag(penalty.astype(float)))
    slopes, relative = np.zeros(len(design), np.float32), (target / by_lead).astype(np.float32)
    for _ in range(SCORING_ROUNDS):
        residual = np.minimum(relative.ravel() * np.exp(-slopes @ design), MAX_RELATIVE_ERROR) - 1
        slopes += inverse @ (design @ (flat * residual) - penalty * slopes)
    return np.asarray(
        by_lead * np.exp(np.clip(slopes @ design, *LOG_SCALE_RANGE)).reshape(size.shape)
    )


def _quantiles(sizes: Floats, weights: Floats, shares: Floats, days: float) -> Floats:
    """Return weighted quantiles above the median, with an exponential tail where they end."""
    ranked, cumulative = _ranked(sizes, weights)
    last_share = 1 - min(TAIL_DAYS / days, MAX_TAIL_SHARE)
    inside = np.maximum(np.interp(np.minimum(shares, last_share), cumulative, ranked), 0)
    further = np.maximum(np.log((1 - last_share) / (1 - shares)), 0)
    return np.asarray(inside * (1 + further / -np.log(2 * (1 - last_share))))


def _ranked(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the values that count in ascending order, and the share of the weight up to each."""
    counts = np.broadcast_to(weights, values.shape)
    usable = np.isfinite(values) & (counts > 0)
    values, counts = values[usable], counts[usable]
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    return values[order], cumulative / cumulative[-1]
