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
    whiteners: Floats
    """What turned each group's inputs into `white`, shaped (groups, inputs, inputs)."""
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
        gram *= np.outer(rescale, rescale)
        penalties = _penalties(gram, moment * rescale, (weights * y * y).sum(axis=1), total)

        whiteners, leverage, sequences = np.empty(gram.shape), np.empty(y.shape), []
        for group, x in enumerate(design):
            whiteners[group] = _whitener(gram[group], penalties) * rescale
            x[:] = whiteners[group].astype(np.float32) @ x
            leverage[group] = weights[group] * (np.einsum("id,id->d", x, x) + 1 / total[group])
            sequences.append(_sequence(x, weights[group]))
        return cls(design, whiteners, weights, np.minimum(leverage, MAX_LEVERAGE), sequences)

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
        return Fit(target - left_out, (white_slopes[:, None] @ self.whiteners)[:, 0])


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


def _whitener(gram: Floats, penalties: Floats) -> Floats:
    """Return the triangle W for which W'W is the inverse of the penalised Gram matrix."""
    penalised = gram.copy()
    penalised.flat[:: len(gram) + 1] += penalties
    lower, failed = lapack.dpotrf(penalised.T, lower=True, overwrite_a=True)
    if failed:  # Rounding has outweighed the penalties.
        if not np.isfinite(gram).all():
            raise CannotForecastError("its inputs have infinite values")
        return _whitener(gram, 10 * penalties)
    return np.asarray(lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])


def _penalties(gram: Floats, moment: Floats, sum_of_squares: Floats, count: Floats) -> Floats:
    """Learn a penalty per input by MacKay's (1992) evidence updates, pooled over groups."""
    penalties = np.full(gram.shape[1], FIRST_PENALTY)
    for chosen in TUNING_ROUNDS:
        used, strength = np.zeros((2, len(penalties)))
        groups = range(len(gram))[chosen]
        for group in groups:
            whitener = _whitener(gram[group], penalties)
            slopes = whitener @ moment[group] @ whitener
            noise = max(sum_of_squares[group] - slopes @ moment[group], 1e-9) / max(
                count[group] - 1, 1
            )
            used += (1 - penalties * np.einsum("ij,ij->j", whitener, whitener)) / len(groups)
            strength += slopes**2 / noise / len(groups)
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
    table = np.zeros((blocks * size, groups, inputs + 1), np.float32)
    table[-days:, :, :-1], table[-days:, :, -1] = design.transpose(2, 0, 1), target.T
    root = np.pad(np.sqrt(weights.T, dtype=np.float32), ((blocks * size - days, 0), (0, 0)))
    weighted = (table * root[..., None]).reshape(blocks, -1, inputs + 1)
    sums = (weighted.transpose(0, 2, 1) @ weighted)[:, :-1].astype(float)

    others = sums.sum(axis=0) - sums
    recent = np.s_[blocks - _recent_days(days) // size :]
    others[recent] = (sums.cumsum(axis=0) - sums)[recent]
    fits = np.concatenate([others, sums.sum(axis=0, keepdims=True)])
    solved = np.linalg.solve(fits[..., :-1] + penalty, fits[..., -1:]).astype(np.float32)
    left_out = table[..., :-1].reshape(blocks, -1, inputs) @ solved[:-1]
    slopes = solved[-1, :, 0]
    forecast = np.where(weights > 0, left_out.reshape(-1, groups)[-days:].T, slopes @ design)
    return Fit(forecast.astype(float), np.tile(slopes.astype(float), (groups, 1)))
