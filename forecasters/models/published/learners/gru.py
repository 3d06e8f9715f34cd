"""A gated recurrent unit with a linear output layer. Training needs the extra `gru`."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forecasters.contract import Floats

WIDTH_MULTIPLE = 12


class GRU(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A GRU trained by Adam on squared error. A row of `X` is `time_steps` slices, oldest first."""

    def __init__(
        self,
        time_steps: int = 1,
        hidden: int = 40,
        learning_rate: float = 0.01,
        updates: int = 300,
        batch_size: int = 32,
        random_state: int | None = 0,
    ) -> None:
        self.time_steps = time_steps
        self.hidden = hidden
        self.learning_rate = learning_rate
        self.updates = updates
        self.batch_size = batch_size
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        from forecasters.models.published.learners import gru_network

        inputs, targets = validate_data(self, X, y, dtype=float, y_numeric=True, multi_output=True)
        if inputs.shape[1] % self.time_steps:
            raise ValueError(f"{inputs.shape[1]} inputs do not make {self.time_steps} equal steps")
        self.input_mean_, self.target_mean_ = inputs.mean(axis=0), targets.mean(axis=0)
        sequences = self._sequences(inputs)
        centred = _padded((targets - self.target_mean_).reshape(len(targets), -1))

        rng = np.random.default_rng(self.random_state)
        weights = gru_network.first_weights(sequences.shape[2], self.hidden, centred.shape[1], rng)
        batches = rng.integers(len(inputs), size=(self.updates, self.batch_size))
        self.weights_ = gru_network.train(weights, sequences, centred, batches, self.learning_rate)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        from forecasters.models.published.learners import gru_network

        check_is_fitted(self)
        inputs = validate_data(self, X, dtype=float, reset=False)
        centred = gru_network.outputs(self.weights_, self._sequences(inputs))
        centred = centred[:, : np.size(self.target_mean_)]
        return np.asarray(centred.reshape(-1, *np.shape(self.target_mean_)) + self.target_mean_)

    def _sequences(self, inputs: Floats) -> Floats:
        return _padded((inputs - self.input_mean_).reshape(len(inputs), self.time_steps, -1))


def _padded(values: Floats) -> Floats:
    """Pad the last axis with zeros to a round width: each new shape takes a second to compile."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WIDTH_MULTIPLE)])
