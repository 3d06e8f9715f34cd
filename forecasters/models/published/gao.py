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
from forecasters.models.published.autoregression import Learner, MinMaxScale
from forecasters.models.published.history import HOURS_PER_DAY, History, Ints
from forecasters.models.published.holdout import hold_out, rmse_of, sample, svr
from forecasters.models.published.hybrid import (
    Count,
    Days,
    EmdParameters,
    Hybrid,
    Imfs,
    Positive,
    Share,
    emd_components,
)
from forecasters.models.published.learners.gru import GRU
from forecasters.models.published.selection import PearsonSelector
from forecasters.models.published.tuning import grid_search

Counts = Annotated[tuple[Count, ...], Field(min_length=1)]
Positives = Annotated[tuple[Positive, ...], Field(min_length=1)]

MAX_OUTPUT_DAYS = 7
# A window's inputs, and its outputs, each take at most one in this many of the measured days.
MIN_HISTORY_TO_WINDOW_RATIO = 4
# What a trial of the grid search is limited to.
TRIAL_SHARE_OF_UPDATES = 1 / 4
TRIAL_OUTPUTS = 3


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
    """Maps the last days of some channels, a day per time step, to the next days of the first."""

    channels: Ints
    """Rows of `stack`."""
    days: int
    unit: MinMaxScale
    learner: Learner

    def forecast(self, stacked: Floats, steps: int) -> Floats:
        scaled = self.unit.scale(stacked[self.channels].T)
        ahead = self.learner.predict(scaled[-HOURS_PER_DAY * self.days :].reshape(1, -1))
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
    """Return the parts and then the load, shaped (parts + 1, slots), so row −1 is the load."""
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
    """Fit one model to all the sliding windows of these rows of `stacked`."""
    rng = np.random.default_rng(seed)
    max_days = max(
        len(history.training_rows(0)) // (MIN_HISTORY_TO_WINDOW_RATIO * HOURS_PER_DAY), 1
    )
    days = min(p.lookback_days, max_days)
    ahead = np.arange(
        HOURS_PER_DAY * min(math.ceil(history.horizon / HOURS_PER_DAY), MAX_OUTPUT_DAYS, max_days)
    )
    origins = np.arange(HOURS_PER_DAY * days, history.known - ahead[-1])
    # Windows with filled-in targets are left out, as far as that leaves half of them.
    gaps = np.isnan(history.measured)[origins[:, None] + ahead].sum(axis=1)
    origins = origins[gaps <= np.median(gaps)]
    if p.learner != "gru":
        origins = sample(origins, p.max_rows, rng)

    unit = MinMaxScale.of(stacked[channels].T)
    scaled = unit.scale(stacked[channels].T)
    X = scaled[origins[:, None] + np.arange(-HOURS_PER_DAY * days, 0)].reshape(len(origins), -1)
    y = scaled[origins[:, None] + ahead, 0]
    return WindowModel(channels, days, unit, tuned(X, y, days, p, seed).fit(X, y))


def tuned(X: Floats, y: Floats, days: int, p: Parameters, seed: int) -> Learner:
    """Return the unfitted learner with the best settings of a grid search on reduced trials.

    `X` is shaped (windows, inputs) and `y` (windows, hours ahead).
    """
    learner, grid = _learner_and_grid(days, p, seed)
    trial = clone(learner)
    if p.learner == "gru":
        trial.set_params(updates=math.ceil(p.updates * TRIAL_SHARE_OF_UPDATES))
    else:
        y = y[:, np.linspace(0, y.shape[1] - 1, TRIAL_OUTPUTS, dtype=int)]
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
