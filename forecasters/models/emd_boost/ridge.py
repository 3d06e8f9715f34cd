"""Ridge regressions with out-of-sample forecasts for the days that they were fitted on.

A recent day is forecast from the days before it alone. An older day is only left out, which costs
less, but flatters the fit by up to a fifth since the days after it tell where the load went.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from forecasters.contract import Floats
from forecasters.errors import CannotForecastError
from forecasters.features.layout import Ints, divide

Design = NDArray[np.float32]
"""Shaped (groups, inputs, days). A group is an hour of the day, or a lead."""

FIRST_PENALTY = 10.0
HUBER_DELTA = 2.0
RECENT_DAYS = 120
MAX_RECENT_SHARE = 0.6
"""At most this share of the days counts as recent. The first of them is forecast from the rest."""
MAX_BLOCK_DAYS = 7
MIN_BLOCKS = 12
PRIOR_PENALTY = 50.0
PRIOR_STRENGTH = 0.03
"""How firmly a learnt penalty is held to the prior one."""
MAX_DEVIATIONS = 6.0
MIN_SPREAD = 1e-5
MAX_LEVERAGE = 0.98
PENALTY_RANGE = (0.05, 1e4)
POOLED_PENALTY = 30.0
TUNING_ROUNDS = (np.s_[::6], np.s_[3::6], np.s_[1::6], np.s_[4::6], np.s_[2::3])
"""The groups of each round. A few are enough, but a strong effect needs that many rounds."""


@dataclass(frozen=True)
class Fit:
    forecast: Floats
    """Shaped (groups, days), out of sample."""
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
    typical = _mean(size, weights)
    return weights * np.minimum(divide(huber_delta * typical + 1e-9, size, 1.0), 1.0)


def ridge_per_group(design: Design, target: Floats, weights: Floats) -> Fit:
    """Fit a regression per group, with a learnt penalty per input. Overwrites `design`."""
    return Ridges.of(design, target, weights).fit(target)


@dataclass(frozen=True)
class Ridges:
    """A regression per group, solved so far that each further target costs little."""

    white: Design
    """The inputs, centred and whitened, shaped (groups, inputs, days).

    Apart from the intercept, a group's hat matrix is `white.T @ (white * weights)`.
    """
    factors: list[NDArray[np.float32]]
    """Per group, the Cholesky factor whose inverse turned the inputs into `white`."""
    weights: Floats
    leverage: Floats
    """The hat matrix's diagonal, which gives the error with one day left out."""
    sequences: list[tuple[Ints, Floats]]
    """Per group, what `_sequence` returns."""

    @classmethod
    def of(cls, design: Design, target: Floats, weights: Floats) -> "Ridges":
        """Learn the penalties from `target`. Overwrites `design`."""
        groups, inputs, _ = design.shape
        total = np.maximum(weights.sum(axis=1), 1e-9)
        y, root = target - _mean(target, weights), np.sqrt(weights).astype(np.float32)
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
        design[:, rescale == 0], spread[rescale == 0] = 0, 1  # Constant inputs get no slope.
        gram *= np.outer(rescale, rescale)
        penalties = _penalties(gram, moment * rescale, (weights * y * y).sum(axis=1), total)

        factors, leverage, sequences = [], np.empty(y.shape), []
        for group, x in enumerate(design):
            factor = (_factor(gram[group], penalties) * spread[:, None]).astype(np.float32)
            factors.append(factor)
            x[:] = blas.strsm(1, factor, x.T, side=1, lower=True, trans_a=1, overwrite_b=True).T
            leverage[group] = np.einsum("id,id->d", x, x)
            sequences.append(_sequence(x, weights[group]))
        leverage = np.minimum(weights * (leverage + 1 / total[:, None]), MAX_LEVERAGE)
        return cls(design, factors, weights, leverage, sequences)

    def fit(self, target: Floats) -> Fit:
        """Fit `target`, and leave days out of the fit by the hat matrix, without fitting again."""
        white, weights, mean = self.white, self.weights, _mean(target, self.weights)
        white_slopes = (white @ (weights * (target - mean)).astype(np.float32)[..., None])[..., 0]
        errors = target - mean - (white_slopes[:, None] @ white)[:, 0]
        left_out = errors / (1 - self.leverage)
        for group, (days, lower) in enumerate(self.sequences):
            if len(days):
                root = np.sqrt(weights[group, days])
                solved = lapack.strtrs(lower, root * errors[group, days], lower=True)[0]
                left_out[group, days] = solved / (root * lower.diagonal())
        slopes = [
            blas.strsv(factor, own, lower=True, trans=True)
            for factor, own in zip(self.factors, white_slopes, strict=True)
        ]
        return Fit(target - left_out, np.array(slopes, float))


def _mean(values: Floats, weights: Floats) -> Floats:
    """Return each group's weighted mean, shaped (groups, 1)."""
    return divide((values * weights).sum(axis=1), weights.sum(axis=1))[:, None]


def _recent_days(days: int) -> int:
    return min(RECENT_DAYS, int(MAX_RECENT_SHARE * days))


def _sequence(white: Design, weights: Floats) -> tuple[Ints, Floats]:
    """Return a group's recent days, newest first, and the Cholesky factor of their I - H.

    H is the hat matrix. The factor gives each day's error with it and all later days left out.
    """
    days = np.flatnonzero(weights)[::-1]
    days = days[: _recent_days(len(days))]
    if not len(days):
        return days, np.empty((0, 0))
    columns = np.empty((len(days), len(white) + 1), np.float32)
    columns[:, :-1], columns[:, -1] = white.T[days], weights.sum() ** -0.5
    columns *= np.sqrt(weights[days], dtype=np.float32)[:, None]
    identity = np.eye(len(days), dtype=np.float32).T
    rest = blas.ssyrk(-1, columns.T, 1, identity, trans=True, lower=True, overwrite_c=True)
    lower, failed = lapack.spotrf(rest, lower=True, clean=False, overwrite_a=True)
    return days[: 0 if failed else None], lower


def _factor(gram: Floats, penalties: Floats) -> Floats:
    """Return the lower Cholesky factor of the penalised Gram matrix."""
    penalised = gram.copy()
    penalised.flat[:: len(gram) + 1] += penalties
    lower, failed = lapack.dpotrf(penalised.T, lower=True, overwrite_a=True)
    if failed:  # Rounding has outweighed the penalties.
        if not np.isfinite(gram).all():
            raise CannotForecastError("its inputs have infinite values")
        return _factor(gram, 10 * penalties)
    return np.asarray(lower)


def _penalties(gram: Floats, moment: Floats, sum_of_squares: Floats, count: Floats) -> Floats:
    """Learn a penalty per input by MacKay's (1992) evidence updates, pooled over groups."""
    penalties = np.full(gram.shape[1], FIRST_PENALTY)
    identity = np.eye(len(penalties), dtype=np.float32).T
    for chosen in TUNING_ROUNDS:
        moments = moment[chosen]
        slopes, variances = np.empty((2, *moments.shape))
        for group, own in enumerate(gram[chosen]):
            factor = _factor(own, penalties)
            slopes[group] = lapack.dpotrs(factor, moments[group], lower=True)[0]
            inverse = blas.strsm(1, factor, identity, lower=True)
            variances[group] = np.einsum("ij,ij->j", inverse, inverse)
        unexplained = np.maximum(sum_of_squares[chosen] - (slopes * moments).sum(axis=1), 1e-9)
        noise = unexplained / np.maximum(count[chosen] - 1, 1)
        used = 1 - penalties * variances.mean(axis=0)
        strength = (slopes**2 / noise[:, None]).mean(axis=0)
        penalties = np.clip(
            (used + PRIOR_STRENGTH) / (strength + PRIOR_STRENGTH / PRIOR_PENALTY), *PENALTY_RANGE
        )
    return penalties


def ridge_pooled(design: Design, target: Floats, weights: Floats) -> Fit:
    """Fit one regression for all groups, which needs far fewer days."""
    groups, inputs, days = design.shape
    spread = np.sqrt(np.einsum("gid,gid->i", design, design) / (groups * days)).astype(float)
    penalty = np.diag(POOLED_PENALTY * spread**2 + 1e-6)
    # Days are left out in blocks, which end with the last day.
    size = int(np.clip(days // MIN_BLOCKS, 1, MAX_BLOCK_DAYS))
    blocks = -(-days // size)
    root, first = np.sqrt(weights.T, dtype=np.float32, order="C"), blocks * size - days
    table = np.empty((inputs + 1, blocks * size, groups), np.float32)
    table[:, :first] = 0
    table[:-1, first:], table[-1, first:] = design.transpose(1, 2, 0), target.T
    table[:, first:] *= root
    table = table.reshape(inputs + 1, blocks, -1).swapaxes(0, 1)
    sums = (table @ table.swapaxes(1, 2))[:, :-1].astype(float)

    # From the newest block back: a recent one is left out with all later ones, an older one alone.
    whole, recent = sums.sum(axis=0), _recent_days(days) // size
    whole[:, :-1] += penalty
    left_out = sums[::-1]
    left_out[:recent] = left_out[:recent].cumsum(axis=0)
    fits = [whole, *(whole - left_out)]
    slopes, *others = (lapack.dposv(fit[:, :-1], fit[:, -1])[1] for fit in fits)
    by_day = np.array(others[::-1], np.float32).T.repeat(size, axis=1)[:, first:]
    forecast = np.where(
        weights > 0, np.einsum("gid,id->gd", design, by_day), slopes.astype(np.float32) @ design
    )
    return Fit(forecast.astype(float), np.tile(slopes, (groups, 1)))
