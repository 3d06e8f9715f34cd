"""Weighted grey relational projection (Dai, Eqs. 5–11)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from forecasters.contract import Floats


class GreyProjection(BaseEstimator):
    """Ranks the fitted samples by their likeness to a new one. `resolution` is Deng's ρ."""

    def __init__(self, resolution: float = 0.5) -> None:
        self.resolution = resolution

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        self.samples_ = validate_data(self, X, dtype=float)
        return self

    def projections(self, sample: ArrayLike) -> Floats:
        """Eq. 11 for each fitted sample; the larger, the more alike."""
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
        """Row numbers of the fitted samples. Of equally similar ones, the later comes first."""
        return np.argsort(self.projections(sample), kind="stable")[::-1]


def entropy_weights(coefficients: Floats) -> Floats:
    """A factor weighs more the better it tells the samples apart."""
    entropy = entr(coefficients / coefficients.sum(axis=0)).sum(axis=0)
    contrast = np.maximum(np.log(len(coefficients)) - entropy, 1e-12)
    return np.asarray(contrast / contrast.sum())
