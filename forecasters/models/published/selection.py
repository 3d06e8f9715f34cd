"""Chooses inputs and similar samples, as scikit-learn estimators.

Minimal redundancy, maximal relevance is Liang's Eqs. 8–12 and Dai's Eqs. 1–4. Selection by
correlation is Gao's Eq. 6. Weighted grey relational projection is Dai's Eqs. 5–11.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forecasters.contract import Floats
from forecasters.models.published.history import Ints

MIN_CONTRAST = 1e-12
"""Keeps the entropy weights defined when no factor tells the samples apart."""


class MRMR(SelectorMixin, BaseEstimator):
    """Picks inputs one by one: most information on the target, less that shared with earlier picks.

    `ranking_` holds the picked columns in order and `scores_` what each scored. With `min_score`,
    picking ends once no input scores above it; the first is always kept.
    """

    def __init__(self, max_inputs: int = 15, bins: int = 8, min_score: float | None = None) -> None:
        self.max_inputs = max_inputs
        self.bins = bins
        self.min_score = min_score

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        inputs, target = validate_data(self, X, y, dtype=float, y_numeric=True)
        binned = equal_count_bins(inputs, self.bins)
        relevance = mutual_information(binned, equal_count_bins(target[:, None], self.bins)[:, 0])
        redundancy = np.zeros_like(relevance)
        # A constant is redundant with nothing, so it would outscore inputs that do say something.
        closed = np.ptp(binned, axis=0) == 0
        ranking: list[int] = []
        scores: list[float] = []
        while len(ranking) < self.max_inputs:
            score = np.where(closed, -np.inf, relevance - redundancy / max(len(ranking), 1))
            best = int(score.argmax())
            if ranking and score[best] <= (-np.inf if self.min_score is None else self.min_score):
                break
            ranking.append(best)
            scores.append(score[best])
            closed[best] = True
            redundancy += mutual_information(binned, binned[:, best])
        self.ranking_, self.scores_ = np.array(ranking), np.array(scores)
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.ranking_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def equal_count_bins(columns: Floats, bins: int) -> Ints:
    """Return each value's bin within its column, shaped (rows, columns).

    Equal values share a bin, and a rare flag keeps its own.
    """
    ordered = np.sort(columns, axis=0)
    edges = ordered[np.arange(1, bins) * len(ordered) // bins]
    below_top = np.where(ordered < ordered[-1], ordered, ordered[0]).max(axis=0)
    binned = np.zeros(columns.shape, dtype=np.int64)
    for edge in np.minimum(edges, below_top):
        binned += columns > edge
    return binned


def mutual_information(columns: Ints, other: Ints) -> Floats:
    """Return the nats that each binned column shares with `other`, shaped (columns,)."""
    count, width = columns.shape
    bins = int(max(columns.max(), other.max())) + 1
    cells = columns + (bins * other)[:, None]
    cells += bins**2 * np.arange(width)
    joint = np.bincount(cells.ravel(), minlength=width * bins**2).reshape(width, bins, bins) / count
    apart = entr(joint.sum(axis=1)).sum(axis=1) + entr(joint.sum(axis=2)).sum(axis=1)
    return np.asarray(apart - entr(joint).sum(axis=(1, 2)))


def correlations(inputs: Floats, target: Floats) -> Floats:
    """Return each column's correlation with the target, or 0 if either is constant."""
    inputs, target = inputs - inputs.mean(axis=0), target - target.mean()
    spread = np.linalg.norm(inputs, axis=0) * np.linalg.norm(target)
    return np.asarray(target @ inputs / np.where(spread > 0, spread, np.inf))


class PearsonSelector(SelectorMixin, BaseEstimator):
    """Keeps the inputs whose signed correlation, in `correlations_`, is above the threshold."""

    def __init__(self, threshold: float = 0.3) -> None:
        self.threshold = threshold

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        inputs, target = validate_data(self, X, y, dtype=float, y_numeric=True)
        self.correlations_ = correlations(inputs, target)
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return np.asarray(self.correlations_ > self.threshold)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


class GreyProjection(BaseEstimator):
    """Ranks the fitted samples by their likeness to a new one. `resolution` is Deng's ρ."""

    def __init__(self, resolution: float = 0.5) -> None:
        self.resolution = resolution

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        self.samples_ = validate_data(self, X, dtype=float)
        return self

    def projections(self, sample: ArrayLike) -> Floats:
        """Return Eq. 11, shaped (fitted samples,). The larger it is, the more alike they are."""
        check_is_fitted(self)
        wanted = validate_data(self, np.atleast_2d(sample), dtype=float, reset=False)
        spread = np.ptp(np.vstack([wanted, self.samples_]), axis=0)
        gaps = np.abs(self.samples_ - wanted) / np.where(spread > 0, spread, 1)
        if not gaps.any():
            return np.ones(len(gaps))
        margin = self.resolution * gaps.max()
        coefficients = (gaps.min() + margin) / (gaps + margin)
        weights = entropy_weights(coefficients)
        return np.asarray(coefficients @ weights**2 / np.linalg.norm(weights))

    def most_similar_first(self, sample: ArrayLike) -> NDArray[np.int64]:
        """Return the fitted samples' row numbers. Of equally similar ones, the later is first."""
        return np.argsort(self.projections(sample), kind="stable")[::-1]


def entropy_weights(coefficients: Floats) -> Floats:
    """Weight each factor by how well it tells samples apart: (samples, factors) to (factors,)."""
    entropy = entr(coefficients / coefficients.sum(axis=0)).sum(axis=0)
    contrast = np.maximum(np.log(len(coefficients)) - entropy, MIN_CONTRAST)
    return np.asarray(contrast / contrast.sum())
