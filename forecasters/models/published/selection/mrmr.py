"""Minimal redundancy, maximal relevance (Liang, Eqs. 8–12; Dai, Eqs. 1–4)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forecasters.contract import Floats

Ints = NDArray[np.int64]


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
    """Each value's bin within its column. Equal values share a bin; a rare flag keeps its own."""
    ordered = np.sort(columns, axis=0)
    edges = ordered[np.arange(1, bins) * len(ordered) // bins]
    below_top = np.where(ordered < ordered[-1], ordered, ordered[0]).max(axis=0)
    binned = np.zeros(columns.shape, dtype=np.int64)
    for edge in np.minimum(edges, below_top):
        binned += columns > edge
    return binned


def mutual_information(columns: Ints, other: Ints) -> Floats:
    """Between each binned column and `other`, in nats."""
    count, width = columns.shape
    bins = int(max(columns.max(), other.max())) + 1
    cells = columns + (bins * other)[:, None]
    cells += bins**2 * np.arange(width)
    joint = np.bincount(cells.ravel(), minlength=width * bins**2).reshape(width, bins, bins) / count
    apart = entr(joint.sum(axis=1)).sum(axis=1) + entr(joint.sum(axis=2)).sum(axis=1)
    return np.asarray(apart - entr(joint).sum(axis=(1, 2)))
