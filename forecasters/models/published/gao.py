"""`fs-emd-gru` and its comparators: Gao et al., Energies 12 (2019).

EMD (Eq. 1) splits the load. The components that correlate with it (Eq. 6) join it as one input
(Eqs. 7–8) to a GRU (Eqs. 2–5), whose settings come from a grid search (Section 4.5).

In the paper's form, `train_days`, `threshold` and `max_imfs` are the paper's, and so are the ranges
of `hidden`, `learning_rate`, `c` and `gamma`. It gives no grid points, no window and no length of
training, so those are ours, as are the gates' biases and the batches of 32. A time step is a day of
every channel, and the output is the whole horizon, up to 7 days. The SVR and the forest get the
same windows.

The paper's form knows no holiday or weather, and its windows may start at any hour. In the
day-ahead form they end at the origin's time of day, and the heating and cooling degrees of the days
ahead are further channels.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.multioutput import MultiOutputRegressor

from forecasters.contract import Floats
from forecasters.models.published.autoregression import Learner, MinMaxScale, choice_of
from forecasters.models.published.explanation import Choice
from forecasters.models.published.history import HOURS_PER_DAY, History, Ints
from forecasters.models.published.holdout import hold_out, rmse_of, sample, svr
from forecasters.models.published.hybrid import (
    Count,
    Days,
    EmdParameters,
    Hybrid,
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
    PAPER: ClassVar = {
        **EmdParameters.PAPER,
        "train_days": 731,
        "max_imfs": 12,
        "lookback_days": 7,
        "hidden": (40, 100),
        "learning_rate": (0.001, 0.01, 0.1),
        "updates": 400,
        "c": (1e-4, 1e-2, 1.0, 1e2, 1e4),
        "gamma": (2**-4, 1.0, 2**4),
    }

    train_days: Days = 365
    pearson: bool = True
    """Off: one model per component, summed."""
    threshold: Share = 0.3
    lookback_days: Annotated[int, Field(ge=1, le=28)] = 2
    learner: Literal["gru", "svr", "forest"] = "gru"
    hidden: Counts = (40,)
    learning_rate: Positives = (0.003, 0.01)
    updates: Count = 200
    c: Positives = (0.01, 1.0, 100.0)
    gamma: Positives = (0.0625, 1.0)
    trees: Counts = (10, 30, 100)
    max_rows: Count = 500
    """For the SVR and the forest. The GRU draws its batches from all rows."""


@dataclass(frozen=True)
class Windows:
    """Cuts the last days of some channels, a day per time step, and the next days of the first."""

    channels: Ints
    """Rows of `stack`."""
    days: int
    days_ahead: int

    def series(self, history: History, parts: Floats) -> Floats:
        """Return the channels, then the weather of each day ahead, shaped (slots, columns)."""
        shifts = HOURS_PER_DAY * np.arange(1, self.days_ahead + 1)
        weather = [history.degrees[:, shift : shift + history.known] for shift in shifts]
        return np.vstack([stack(history, parts)[self.channels], *weather]).T

    def inputs(self, series: Floats, origins: Ints) -> Floats:
        back = np.arange(-HOURS_PER_DAY * self.days, 0)
        return np.reshape(series[origins[:, None] + back], (len(origins), -1))

    @property
    def ahead(self) -> Ints:
        return np.arange(HOURS_PER_DAY * self.days_ahead)


@dataclass(frozen=True)
class WindowModel:
    windows: Windows
    unit: MinMaxScale
    learner: Learner

    def forecast(self, history: History, parts: Floats) -> Floats:
        scaled = self.unit.scale(self.windows.series(history, parts))
        ahead = self.learner.predict(self.windows.inputs(scaled, np.array([history.known])))
        return self.unit.restore(ahead.T)[:, 0]


@dataclass(frozen=True)
class WindowModels:
    models: Sequence[WindowModel]
    parameters: Parameters
    seed: int

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        path = np.sum([model.forecast(history, parts) for model in self.models], axis=0)
        # Past the days that were learnt, no remainder is expected, and a load repeats them.
        return np.resize(np.pad(path, (0, steps)) if self.parameters.day_ahead else path, steps)

    def updated(self, history: History, parts: Floats) -> "WindowModels":
        """Select and train again: the same number may be another mode in another decomposition."""
        if not self.parameters.emd:
            return self
        return fit(history, parts, self.parameters, self.seed, self.models[0].learner)

    def choices(self, history: History, names: Sequence[str]) -> list[Choice]:
        rows, choices = [*names, "remainder" if self.parameters.day_ahead else "load"], []
        for model in self.models:
            channels = [rows[channel] for channel in model.windows.channels]
            inputs = [f"{name}, last {model.windows.days * HOURS_PER_DAY} h" for name in channels]
            choices.append(choice_of(channels[0], [*inputs, *history.named_degrees], model.learner))
        return choices


def stack(history: History, parts: Floats) -> Floats:
    """Return the parts and then the load, shaped (parts + 1, slots), so row −1 is the load."""
    return np.vstack([parts, history.load])


def fit(
    history: History, parts: Floats, parameters: Parameters, seed: int, like: Learner = None
) -> WindowModels:
    """Select the components and train on them. `like` has settings that spare the search."""
    if parameters.emd and parameters.pearson:
        selector = PearsonSelector(parameters.threshold).fit(parts.T, history.load)
        groups = [[-1, *selector.get_support(indices=True)]]
    else:
        groups = [[number] for number, part in enumerate(parts) if part.any()] or [[-1]]
    models = [train(history, parts, np.array(g), parameters, seed, like) for g in groups]
    return WindowModels(models, parameters, seed)


def train(
    history: History, parts: Floats, channels: Ints, p: Parameters, seed: int, like: Learner
) -> WindowModel:
    """Fit one model to the sliding windows of these rows of `stack`."""
    max_days = max(
        len(history.training_rows(0)) // (MIN_HISTORY_TO_WINDOW_RATIO * HOURS_PER_DAY), 1
    )
    days_ahead = min(math.ceil(history.horizon / HOURS_PER_DAY), MAX_OUTPUT_DAYS, max_days)
    windows = Windows(channels, min(p.lookback_days, max_days), days_ahead)
    origins = np.arange(HOURS_PER_DAY * windows.days, history.known - windows.ahead[-1])
    if p.day_ahead:  # Only there does a window end where its own decomposition did.
        origins = origins[(history.known - origins) % HOURS_PER_DAY == 0]
    # Windows with filled-in targets are left out, as far as that leaves half of them.
    gaps = np.isnan(history.measured)[origins[:, None] + windows.ahead].sum(axis=1)
    origins = origins[gaps <= np.median(gaps)]
    if p.learner != "gru":
        origins = sample(origins, p.max_rows, np.random.default_rng(seed))

    series = windows.series(history, parts)
    unit = MinMaxScale.of(series)
    scaled = unit.scale(series)
    X, y = windows.inputs(scaled, origins), scaled[origins[:, None] + windows.ahead, 0]
    learner = tuned(X, y, windows.days, p, seed) if like is None else clone(like)
    if p.learner == "gru":
        learner.set_params(time_steps=windows.days)
    return WindowModel(windows, unit, learner.fit(X, y))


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
