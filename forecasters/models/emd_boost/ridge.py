"""Ridge regressions with out-of-sample forecasts for the days that they were fitted on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from forecasters.contract import Floats
from forecasters.errors import CannotForecastError
from forecasters.features.layout import divide

Design = NDArray[np.float32]
"""Shaped (groups, inputs, days). A group is an hour of the day, or a lead."""

FIRST_PENALTY = 10.0
TUNING_ROUNDS = 3
HUBER_DELTA = 2.0
FOLDS = 6
PRIOR_PENALTY = 50.0
PRIOR_STRENGTH = 0.03
"""How firmly a learnt penalty is held to the prior one."""
MAX_DEVIATIONS = 6.0
MIN_SPREAD = 1e-5
MAX_LEVERAGE = 0.98
PENALTY_RANGE = (0.05, 1e4)
POOLED_PENALTY = 30.0
TUNING_GROUPS = np.s_[::3]
"""Every third group is enough to learn the penalties from."""


@dataclass(frozen=True)
class Fit:
    forecast: Floats
    """Shaped (groups, days), each day by a fit that left it out."""
    slopes: Floats
    """Shaped (groups, inputs)."""


def stack(inputs: list[NDArray[Any]], shape: tuple[int, ...]) -> Design:
    """Stack inputs that broadcast to `shape`, which is (groups, days), into a design."""
    design = np.empty((shape[0], len(inputs), shape[1]), np.float32)
    for number, values in enumerate(inputs):
        design[:, number] = values
    return design


def robust_weights(errors: Floats, weights: Floats, huber_delta: float = HUBER_DELTA) -> Floats:
    """Return Huber's weights, with a scale per group. A small delta aims at the median."""
    size = np.abs(errors)
    typical = divide((size * weights).sum(axis=1), weights.sum(axis=1))[:, None]
    return weights * np.minimum(divide(huber_delta * typical + 1e-9, size, 1.0), 1.0)


def ridge_per_group(design: Design, target: Floats, weights: Floats) -> Fit:
    """Fit a regression per group, with a learnt penalty per input. Centres `design` in place."""
    groups, inputs, _ = design.shape
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    mean = (target * weights).sum(axis=1, keepdims=True) / total
    y, root = target - mean, np.sqrt(weights).astype(np.float32)
    gram, moment = np.empty((groups, inputs, inputs)), np.empty((groups, inputs))
    # Group by group, so that each stays in the processor's cache.
    for group, x in enumerate(design):
        x -= (x @ (weights[group] / total[group]).astype(np.float32))[:, None]
        weighted = x * root[group]
        gram[group] = weighted @ weighted.T
        moment[group] = weighted @ (y[group] * root[group]).astype(np.float32)

    spread = np.sqrt(np.einsum("gii->i", gram) / total.sum())
    # An input that is far out on the last day, but hardly ever was, must not get a steep slope.
    spread = np.maximum(spread, np.abs(design[:, :, -1]).max(axis=0) / MAX_DEVIATIONS)
    rescale = divide(np.ones(inputs), spread * (spread > MIN_SPREAD))
    gram *= np.outer(rescale, rescale)
    moment *= rescale
    sum_of_squares = (weights * y * y).sum(axis=1)
    penalties = _penalties(
        *(sums[TUNING_GROUPS] for sums in (gram, moment, sum_of_squares, total[:, 0]))
    )

    slopes, fitted, distance = np.empty(moment.shape), np.empty(y.shape), np.empty(y.shape)
    for group, x in enumerate(design):
        whitener = _whitener(gram[group], penalties)
        slopes[group] = whitener @ moment[group] @ whitener * rescale
        fitted[group] = slopes[group].astype(np.float32) @ x
        white = (whitener * rescale).astype(np.float32) @ x
        distance[group] = np.einsum("id,id->d", white, white)
    leverage = np.minimum(weights * (distance + 1 / total), MAX_LEVERAGE)
    return Fit(mean + (fitted - leverage * y) / (1 - leverage), slopes)


def _whitener(gram: Floats, penalties: Floats) -> Floats:
    """Return the triangle W for which W'W is the inverse of the penalised Gram matrix."""
    lower, failed = lapack.dpotrf((gram + np.diag(penalties)).T, lower=True, overwrite_a=True)
    if failed:  # Rounding has outweighed the penalties.
        if not np.isfinite(gram).all():
            raise CannotForecastError("its inputs have infinite values")
        return _whitener(gram, 10 * penalties)
    return np.asarray(lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])


def _penalties(gram: Floats, moment: Floats, sum_of_squares: Floats, count: Floats) -> Floats:
    """Learn a penalty per input by MacKay's (1992) evidence updates, pooled over groups."""
    penalties = np.full(gram.shape[1], FIRST_PENALTY)
    for _ in range(TUNING_ROUNDS):
        used, strength = np.zeros((2, len(penalties)))
        for group in range(len(gram)):
            whitener = _whitener(gram[group], penalties)
            slopes = whitener @ moment[group] @ whitener
            noise = max(sum_of_squares[group] - slopes @ moment[group], 1e-9) / max(
                count[group] - 1, 1
            )
            used += (1 - penalties * np.einsum("ij,ij->j", whitener, whitener)) / len(gram)
            strength += slopes**2 / noise / len(gram)
        penalties = np.clip(
            (used + PRIOR_STRENGTH) / (strength + PRIOR_STRENGTH / PRIOR_PENALTY), *PENALTY_RANGE
        )
    return penalties


def ridge_pooled(design: Design, target: Floats, weights: Floats) -> Fit:
    """Fit one regression for all groups, which needs far fewer days."""
    groups, inputs, days = design.shape
    spread = np.sqrt(np.einsum("gid,gid->i", design, design) / (groups * days)).astype(float)
    root = np.sqrt(weights).astype(np.float32)
    folds = min(FOLDS, days)
    grams, moments = np.empty((folds, inputs, inputs)), np.empty((folds, inputs, 1))
    for fold in range(folds):
        part = np.s_[..., fold::folds]
        weighted = design[part] * root[part][:, None]
        grams[fold] = (weighted @ weighted.transpose(0, 2, 1)).sum(axis=0)
        moments[fold] = (weighted @ (target * root)[part].astype(np.float32)[:, :, None]).sum(0)
    gram, moment = (
        grams.sum(axis=0) + np.diag(POOLED_PENALTY * spread**2 + 1e-6),
        moments.sum(axis=0),
    )
    slopes = np.linalg.solve(gram, moment)[:, 0]
    others = np.linalg.solve(gram - grams, moment - moments)[:, :, 0]
    forecast = (slopes.astype(np.float32) @ design).astype(float)
    for fold in range(folds):
        part = np.s_[..., fold::folds]
        left_out = others[fold].astype(np.float32) @ design[part]
        forecast[part] = np.where(weights[part] > 0, left_out, forecast[part])
    return Fit(forecast, np.tile(slopes, (groups, 1)))
