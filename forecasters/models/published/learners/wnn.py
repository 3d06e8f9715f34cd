"""A wavelet neural network: one hidden layer of Morlet wavelets."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forecasters.contract import Floats
from forecasters.models.published.tuning import Tuner

MORLET_FREQUENCY = 1.75


class WaveletNetwork(RegressorMixin, BaseEstimator):
    """Trained by L-BFGS from random weights, or from the best that `tuner` finds.

    A wavelet's dilation and translation are its input weights' scale and its bias.
    """

    def __init__(
        self,
        hidden: int = 6,
        max_iter: int = 100,
        tuner: Tuner | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.hidden = hidden
        self.max_iter = max_iter
        self.tuner = tuner
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        inputs, targets = validate_data(self, X, y, dtype=float, y_numeric=True)
        rng = np.random.default_rng(self.random_state)
        width = inputs.shape[1]
        bound = np.full((width + 2) * self.hidden + 1, 1 / np.sqrt(width))

        def costs(population: Floats) -> Floats:
            return np.array([np.mean((output(w, inputs) - targets) ** 2) for w in population])

        if self.tuner is None:
            start = rng.uniform(-bound, bound)
        else:
            start = self.tuner.minimise(costs, -bound, bound, rng)
        options = {"maxiter": self.max_iter}
        result = minimize(
            loss_and_gradient, start, (inputs, targets), "L-BFGS-B", jac=True, options=options
        )
        self.weights_, self.n_iter_ = result.x, result.nit
        return self

    def predict(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return output(self.weights_, validate_data(self, X, dtype=float, reset=False))


def output(weights: Floats, inputs: Floats) -> Floats:
    """Map inputs, shaped (rows, inputs), to the network's output, shaped (rows,)."""
    z, outer = _hidden_layer(weights, inputs)
    return np.asarray((np.cos(MORLET_FREQUENCY * z) * np.exp(-(z**2) / 2)) @ outer + weights[-1])


def loss_and_gradient(weights: Floats, inputs: Floats, targets: Floats) -> tuple[float, Floats]:
    z, outer = _hidden_layer(weights, inputs)
    envelope = np.exp(-(z**2) / 2)
    wavelets = np.cos(MORLET_FREQUENCY * z) * envelope
    errors = wavelets @ outer + weights[-1] - targets
    slopes = -MORLET_FREQUENCY * np.sin(MORLET_FREQUENCY * z) * envelope - z * wavelets
    back = errors[:, None] * outer * slopes
    parts = [(inputs.T @ back).ravel(), back.sum(axis=0), errors @ wavelets, [errors.sum()]]
    return float(np.mean(errors**2)), 2 * np.concatenate(parts) / len(errors)


def _hidden_layer(weights: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """Return the wavelets' inputs, shaped (rows, hidden), and output weights, shaped (hidden,)."""
    table = weights[:-1].reshape(inputs.shape[1] + 2, -1)
    return inputs @ table[:-2] + table[-2], table[-1]
