"""`fs-emd-gru` and its comparators: Gao et al., Energies 12 (2019)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.multioutput import MultiOutputRegressor

from forecasters.contract import Floats
from forecasters.models.published.autoregression import Learner, UnitRange
from forecasters.models.published.history import History, Ints
from forecasters.models.published.holdout import hold_out, rmse_of, sample, svr
from forecasters.models.published.learners.gru import GRU
from forecasters.models.published.method import (
    Count,
    Days,
    EmdParameters,
    Imfs,
    Positive,
    Share,
    emd_components,
)
from forecasters.models.published.nightly import Hybrid
from forecasters.models.published.selection.pearson import PearsonSelector
from forecasters.models.published.tuning.grid import grid_search

Counts = Annotated[tuple[Count, ...], Field(min_length=1)]
Positives = Annotated[tuple[Positive, ...], Field(min_length=1)]


class Parameters(EmdParameters):
    train_days: Days = 180
    max_imfs: Imfs = 12
    pearson: bool = True
    """Off: one model per component, summed."""
    threshold: Share = 0.3
    lookback_days: Annotated[int, Field(ge=1, le=28)] = 7
    learner: Literal["gru", "svr", "forest"] = "gru"
    hidden: Counts = (40, 100)
    learning_rate: Positives = (0.001, 0.01, 0.1)
    updates: Count = 400
    c: Positives = (0.01, 1.0, 100.0)
    gamma: Positives = (0.0625, 1.0)
    trees: Counts = (10, 30, 100)
    max_rows: Count = 500
    """For the SVR and the forest. The GRU draws its batches from all rows."""


@dataclass(frozen=True)
class WindowModel:
    """From the last days of some channels, a day per time step, to the next days of the first."""

    channels: Ints
    """Rows of `stack`."""
    days: int
    unit: UnitRange
    learner: Learner

    def forecast(self, stacked: Floats, steps: int) -> Floats:
        scaled = self.unit.scale(stacked[self.channels].T)
        ahead = self.learner.predict(scaled[-24 * self.days :].reshape(1, -1))
        # Whole days were learnt, so repeating them for a longer horizon keeps the time of day.
        return np.resize(self.unit.restore(ahead.T)[:, 0], steps)


@dataclass(frozen=True)
class WindowModels:
    models: Sequence[WindowModel]

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        return np.asarray(
            sum(model.forecast(stack(history, parts), steps) for model in self.models)
        )

    def updated(self, history: History, parts: Floats) -> Self:
        return self


def stack(history: History, parts: Floats) -> Floats:
    """The load comes last, so that row −1 is the load and row n is part n."""
    return np.vstack([parts, history.load])


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> WindowModels:
    if parameters.emd and parameters.pearson:
        selector = PearsonSelector(parameters.threshold).fit(parts.T, history.load)
        groups = [[-1, *selector.get_support(indices=True)]]
    else:
        groups = [[number] for number, part in enumerate(parts) if part.any()] or [[-1]]
    stacked = stack(history, parts)
    return WindowModels([train(history, stacked, np.array(g), parameters, seed) for g in groups])


def train(
    history: History, stacked: Floats, channels: Ints, p: Parameters, seed: int
) -> WindowModel:
    rng = np.random.default_rng(seed)
    affordable = max(len(history.training_rows(0)) // (4 * 24), 1)
    days = min(p.lookback_days, affordable)
    ahead = np.arange(24 * min(math.ceil(history.horizon / 24), 7, affordable))
    origins = np.arange(24 * days, history.known - ahead[-1])
    # Windows with filled-in targets are left out, as far as that leaves half of them.
    gaps = np.isnan(history.measured)[origins[:, None] + ahead].sum(axis=1)
    origins = origins[gaps <= np.median(gaps)]
    if p.learner != "gru":
        origins = sample(origins, p.max_rows, rng)

    unit = UnitRange.of(stacked[channels].T)
    scaled = unit.scale(stacked[channels].T)
    X = scaled[origins[:, None] + np.arange(-24 * days, 0)].reshape(len(origins), -1)
    y = scaled[origins[:, None] + ahead, 0]
    return WindowModel(channels, days, unit, tuned(X, y, days, p, seed).fit(X, y))


def tuned(X: Floats, y: Floats, days: int, p: Parameters, seed: int) -> Learner:
    """Grid search. The GRU's trials get a quarter of the updates, the others' three outputs."""
    learner, grid = _learner_and_grid(days, p, seed)
    trial = clone(learner)
    if p.learner == "gru":
        trial.set_params(updates=math.ceil(p.updates / 4))
    else:
        y = y[:, np.linspace(0, y.shape[1] - 1, 3, dtype=int)]
    training, held = hold_out(len(X), len(X), p.max_rows, np.random.default_rng(seed))

    def cost(settings: dict[str, float]) -> float:
        trial.set_params(**settings).fit(X[training], y[training])
        return rmse_of((trial.predict(X[held]) - y[held]).ravel())

    return learner.set_params(**grid_search(cost, grid))


def _learner_and_grid(
    days: int, p: Parameters, seed: int
) -> tuple[Learner, Mapping[str, Sequence[float]]]:
    if p.learner == "svr":
        return MultiOutputRegressor(svr(1, 1)), {"estimator__C": p.c, "estimator__gamma": p.gamma}
    if p.learner == "forest":
        forest = RandomForestRegressor(max_features="sqrt", random_state=seed)
        return forest, {"n_estimators": p.trees}
    network = GRU(time_steps=days, updates=p.updates, random_state=seed)
    return network, {"hidden": p.hidden, "learning_rate": p.learning_rate}


HYBRID = Hybrid(emd_components, fit)
predict = HYBRID.predict
