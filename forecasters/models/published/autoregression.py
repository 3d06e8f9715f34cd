"""Forecasts a series from its own lags and from outside inputs, feeding back its own forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from forecasters.contract import Floats
from forecasters.models.published.history import History, Ints

Learner = Any
"""A scikit-learn regressor."""


@dataclass(frozen=True)
class UnitRange:
    """Maps the range of the training rows to [0, 1]."""

    low: Floats
    span: Floats

    @classmethod
    def of(cls, training: Floats) -> Self:
        span = np.ptp(training, axis=0)
        return cls(training.min(axis=0), np.where(span > 1e-9, span, 1.0))

    def scale(self, values: Floats) -> Floats:
        return (values - self.low) / self.span

    def restore(self, values: Floats) -> Floats:
        return self.low + values * self.span


@dataclass(frozen=True)
class Inputs:
    """The columns a learner sees: first the lags, then the outside inputs."""

    lags: Ints
    outside: Floats
    """One row per slot of the clock, already scaled."""
    outside_lag: int = 0
    """How many slots pass before all outside inputs exist."""

    @classmethod
    def of(
        cls, history: History, lags: Ints, columns: Sequence[Floats] = (), outside_lag: int = 0
    ) -> Self:
        outside = np.reshape(columns, (len(columns), len(history.clock))).T
        unit = UnitRange.of(outside[outside_lag : history.known])
        return cls(history.within_reach(lags), unit.scale(outside), outside_lag)

    def matrix(self, series: Floats, rows: Ints) -> Floats:
        return np.hstack([series[rows[:, None] - self.lags], self.outside[rows]])

    def training_rows(self, history: History) -> Ints:
        return history.training_rows(int(self.lags.max(initial=self.outside_lag)))

    def training_set(self, history: History, series: Floats) -> tuple[Floats, Floats]:
        scaled, rows = UnitRange.of(series).scale(series), self.training_rows(history)
        return self.matrix(scaled, rows), scaled[rows]

    def only(self, columns: Ints) -> Self:
        count = len(self.lags)
        lags, outside = columns[columns < count], columns[columns >= count] - count
        return replace(self, lags=self.lags[lags], outside=self.outside[:, outside])


@dataclass(frozen=True)
class Autoregression:
    inputs: Inputs
    learner: Learner
    unit: UnitRange

    @classmethod
    def train(cls, inputs: Inputs, learner: Learner, history: History, series: Floats) -> Self:
        fitted = clone(learner).fit(*inputs.training_set(history, series))
        return cls(inputs, fitted, UnitRange.of(series))

    def updated(self, history: History, series: Floats) -> Self:
        return self.train(self.inputs, self.learner, history, series)

    def one_step(self, series: Floats, rows: Ints) -> Floats:
        """The value of each row, from the true values before it."""
        matrix = self.inputs.matrix(self.unit.scale(series), rows)
        return self.unit.restore(self.learner.predict(matrix))

    def extend(
        self, series: Floats, steps: int, stand_ins: Mapping[int, Ints] | None = None
    ) -> Floats:
        """The next values. For a slot in `stand_ins`, a lag is the mean over a column of slots."""
        path = np.concatenate([self.unit.scale(series), np.zeros(steps)])
        count, block = len(self.inputs.lags), int(self.inputs.lags.min(initial=steps))
        for start in range(len(series), len(path), block):
            rows = np.arange(start, min(start + block, len(path)))
            matrix = self.inputs.matrix(path, rows)
            for line, row in zip(matrix, rows.tolist(), strict=True):
                if stand_ins and row in stand_ins:
                    line[:count] = path[stand_ins[row]].mean(axis=0)
            path[rows] = self.learner.predict(matrix)
        return self.unit.restore(path[len(series) :])


@dataclass(frozen=True)
class SumOfParts:
    """One autoregression for each part of the load."""

    models: Sequence[Autoregression]

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        total = np.zeros(steps)
        for model, part in zip(self.models, parts, strict=True):
            total += model.extend(part, steps, self.stand_ins(history, steps, model.inputs.lags))
        return total

    def updated(self, history: History, parts: Floats) -> Self:
        pairs = zip(self.models, parts, strict=True)
        return replace(self, models=[model.updated(history, part) for model, part in pairs])

    def stand_ins(self, history: History, steps: int, lags: Ints) -> Mapping[int, Ints]:
        return {}
