"""The general regression neural network (Liang, Eqs. 14–17)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forecasters.contract import Floats

ROWS_AT_ONCE = 512
# Smaller weights change nothing, and numbers near underflow are many times slower to work with.
MIN_EXPONENT = -50.0


class GRNN(RegressorMixin, BaseEstimator):
    """The mean of the training targets, each weighted by exp(−distance² / 2σ²).

    `sigma` is one number, or one for each input (Jiang, Eqs. 10–11).
    """

    def __init__(self, sigma: float | tuple[float, ...] = 0.1) -> None:
        self.sigma = sigma

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        if not np.min(self.sigma) > 0:
            raise ValueError(f"sigma must be positive, not {self.sigma}")
        inputs, targets = validate_data(self, X, y, dtype=float, y_numeric=True)
        self.inputs_, self.targets_ = inputs / self.sigma, targets.astype(float)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        queries = validate_data(self, X, dtype=float, reset=False) / self.sigma
        blocks = np.split(queries, range(ROWS_AT_ONCE, len(queries), ROWS_AT_ONCE))
        distances = (excess_distances(block, self.inputs_) for block in blocks)
        return np.concatenate([kernel_mean(d, self.targets_, 1.0) for d in distances])


def excess_distances(queries: Floats, inputs: Floats) -> Floats:
    """Return squared distances less each query's least, shaped (queries, inputs).

    The least cancels out in the weighted mean, and taking it off keeps one weight at 1.
    """
    distances: Floats = cdist(queries, inputs, "sqeuclidean")
    distances -= distances.min(axis=1, keepdims=True)
    return distances


def kernel_mean(
    distances: NDArray[np.floating[Any]], targets: NDArray[np.floating[Any]], sigma: float
) -> Floats:
    """Return the network's output, shaped (queries,), from distances that a search can reuse."""
    weights = distances * float(-0.5 / sigma**2)
    np.exp(np.maximum(weights, MIN_EXPONENT, out=weights), out=weights)
    return np.asarray(weights @ targets / (weights @ np.ones_like(targets)), dtype=float)
