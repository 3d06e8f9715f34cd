"""Selection by correlation with the target (Gao, Eq. 6)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data


class PearsonSelector(SelectorMixin, BaseEstimator):
    """Keeps the inputs whose signed correlation, in `correlations_`, is above the threshold."""

    def __init__(self, threshold: float = 0.3) -> None:
        self.threshold = threshold

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        inputs, target = validate_data(self, X, y, dtype=float, y_numeric=True)
        inputs, target = inputs - inputs.mean(axis=0), target - target.mean()
        spread = np.linalg.norm(inputs, axis=0) * np.linalg.norm(target)
        self.correlations_ = target @ inputs / np.where(spread > 0, spread, np.inf)
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return np.asarray(self.correlations_ > self.threshold)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
