"""Forecasts a series from its own lags and exogenous inputs, feeding back its own forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.multioutput import MultiOutputRegressor

from forecasters.contract import Floats
from forecasters.models.published.explanation import Choice
from forecasters.models.published.history import HOURS_PER_DAY, History, Ints
from forecasters.models.published.selection import correlations

Learner = Any
"""A scikit-learn regressor."""

MIN_SPAN = 1e-9
"""A column with a smaller range is constant, and is not rescaled."""
LARGEST_SPREAD = 0.25
"""The standard deviation of the most relevant column, about that of a load scaled to [0, 1]."""
MIN_RELEVANCE = 0.01
TUNED = ("sigma", "C", "gamma", "hidden", "learning_rate", "n_estimators")


def choice_of(part: str, inputs: Sequence[str], learner: Learner) -> Choice:
    """Describe a learner by those of its settings that the methods tune."""
    if isinstance(learner, MultiOutputRegressor):
        learner = learner.estimator
    settings = {name: value for name, value in learner.get_params().items() if name in TUNED}
    return Choice(part, tuple(inputs), type(learner).__name__, settings)


@dataclass(frozen=True)
class MinMaxScale:
    """Maps the range of the training rows to [0, 1]."""

    low: Floats
    span: Floats

    @classmethod
    def of(cls, training: Floats) -> Self:
        span = np.ptp(training, axis=0)
        return cls(training.min(axis=0), np.where(span > MIN_SPAN, span, 1.0))

    def scale(self, values: Floats) -> Floats:
        return (values - self.low) / self.span

    def restore(self, values: Floats) -> Floats:
        return self.low + values * self.span


@dataclass(frozen=True)
class LagInputs:
    """The columns a learner sees: first the lags, then the exogenous inputs."""

    lags: Ints
    exogenous: Floats
    """Already scaled, and shaped (slots of the clock, inputs)."""
    exogenous_lag: int = 0
    """How many slots pass before all exogenous inputs exist."""
    weights: Floats | None = None
    """What each column is multiplied by."""
    names: tuple[str, ...] = ()
    """Of the exogenous inputs."""

    @classmethod
    def of(
        cls,
        history: History,
        lags: Ints,
        columns: Mapping[str, Floats] = MappingProxyType({}),
        exogenous_lag: int = 0,
    ) -> Self:
        exogenous = np.reshape([*columns.values()], (len(columns), len(history.clock))).T
        unit = MinMaxScale.of(exogenous[exogenous_lag : history.known])
        return cls(
            history.usable_lags(lags), unit.scale(exogenous), exogenous_lag, None, (*columns,)
        )

    def described(self, history: History) -> tuple[str, ...]:
        """Return the name of each column."""
        hours = self.lags * HOURS_PER_DAY / history.per_day
        return (*(f"lag {lag:g} h" for lag in hours), *self.names)

    def matrix(self, series: Floats, rows: Ints) -> Floats:
        """Return the inputs of these slots, shaped (rows, lags + exogenous inputs)."""
        return self.weighted(np.hstack([series[rows[:, None] - self.lags], self.exogenous[rows]]))

    def weighted(self, matrix: Floats) -> Floats:
        return matrix if self.weights is None else matrix * self.weights

    def by_relevance(self, history: History, series: Floats) -> Self:
        """Return the inputs with each column's spread in proportion to its correlation.

        A kernel counts all columns alike, and few of them say much about a remainder.
        """
        X, y = replace(self, weights=None).training_set(history, series)
        relevance = np.abs(correlations(X, y)) + MIN_RELEVANCE
        spread = np.where(np.ptp(X, axis=0) > MIN_SPAN, X.std(axis=0), np.inf)
        return replace(self, weights=LARGEST_SPREAD * relevance / relevance.max() / spread)

    def training_rows(self, history: History) -> Ints:
        return history.training_rows(int(self.lags.max(initial=self.exogenous_lag)))

    def training_set(self, history: History, series: Floats) -> tuple[Floats, Floats]:
        """Return the scaled inputs, shaped (rows, columns), and targets, shaped (rows,)."""
        scaled, rows = MinMaxScale.of(series).scale(series), self.training_rows(history)
        return self.matrix(scaled, rows), scaled[rows]

    def only(self, columns: Ints) -> Self:
        """Return the inputs reduced to these columns of `matrix`."""
        count = len(self.lags)
        lags, exogenous = columns[columns < count], columns[columns >= count] - count
        order = np.concatenate([lags, exogenous + count])
        weights = None if self.weights is None else self.weights[order]
        names = tuple(self.names[column] for column in exogenous)
        return type(self)(
            self.lags[lags], self.exogenous[:, exogenous], self.exogenous_lag, weights, names
        )


@dataclass(frozen=True)
class Autoregression:
    inputs: LagInputs
    learner: Learner
    unit: MinMaxScale

    @classmethod
    def train(cls, inputs: LagInputs, learner: Learner, history: History, series: Floats) -> Self:
        fitted = clone(learner).fit(*inputs.training_set(history, series))
        return cls(inputs, fitted, MinMaxScale.of(series))

    @classmethod
    def untuned(cls, history: History, series: Floats) -> Self:
        """Return a regression on the day before, for a part that is flat, like a missing mode."""
        inputs = LagInputs.of(history, np.array([history.per_day]))
        return cls.train(inputs, LinearRegression(), history, series)

    def updated(self, history: History, series: Floats) -> Self:
        return self.train(self.inputs, self.learner, history, series)

    def choice(self, history: History, part: str) -> Choice:
        return choice_of(part, self.inputs.described(history), self.learner)

    def one_step(self, series: Floats, rows: Ints) -> Floats:
        """Predict each row from the true values before it. Shaped (rows,)."""
        matrix = self.inputs.matrix(self.unit.scale(series), rows)
        return self.unit.restore(self.learner.predict(matrix))

    def extend(
        self, series: Floats, steps: int, lag_substitutes: Mapping[int, Ints] | None = None
    ) -> Floats:
        """Return the next values, shaped (steps,).

        For a slot in `lag_substitutes`, each lag is the mean over a column of its array of slots,
        which is shaped (substitutes, lags).
        """
        path = np.concatenate([self.unit.scale(series), np.zeros(steps)])
        count, block = len(self.inputs.lags), int(self.inputs.lags.min(initial=steps))
        for start in range(len(series), len(path), block):
            rows = np.arange(start, min(start + block, len(path)))
            matrix = replace(self.inputs, weights=None).matrix(path, rows)
            for line, row in zip(matrix, rows.tolist(), strict=True):
                if lag_substitutes and row in lag_substitutes:
                    line[:count] = path[lag_substitutes[row]].mean(axis=0)
            path[rows] = self.learner.predict(self.inputs.weighted(matrix))
        return self.unit.restore(path[len(series) :])


@dataclass(frozen=True)
class SumOfParts:
    """One autoregression for each part of the load."""

    models: Sequence[Autoregression]

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        total = np.zeros(steps)
        for model, part in zip(self.models, parts, strict=True):
            total += model.extend(
                part, steps, self.lag_substitutes(history, steps, model.inputs.lags)
            )
        return total

    def updated(self, history: History, parts: Floats) -> Self:
        pairs = zip(self.models, parts, strict=True)
        return replace(self, models=[model.updated(history, part) for model, part in pairs])

    def choices(self, history: History, names: Sequence[str]) -> list[Choice]:
        pairs = zip(self.models, names, strict=True)
        return [model.choice(history, name) for model, name in pairs]

    def lag_substitutes(self, history: History, steps: int, lags: Ints) -> Mapping[int, Ints]:
        """Return, by slot, the slots to read in place of its lags. By default there are none."""
        return {}
