"""`emd-mrmr-foa-grnn` and its comparators: Liang, Niu and Hong, Energy 166 (2019).

EMD (Eqs. 1–7) splits the load. For each component, mRMR ranks the inputs of Table 1 (Eqs. 8–12),
and a GRNN (Eqs. 14–17) gets the best prefix of that ranking (Eq. 13) and a σ from the fruit fly
algorithm (Eqs. 18–27). The components' forecasts are added up.

In the paper's form, `train_days`, `max_imfs`, `population`, `rounds` and `flight` are the paper's.
Its Table 2 has lags of 24–168 hours and up to 14 inputs, which gives `shortest_lag` and
`max_inputs`. `sigma`, `c` and `gamma` serve the comparators of its Table 5. The rest are ours.

The paper maximises "smell", although its fitness is an error. Here the flies minimise the held-out
RMSE. Mutual information is counted in 8 bins of equal size.
"""

from typing import ClassVar, Literal

import numpy as np

from forecasters.contract import Floats
from forecasters.models.published.autoregression import (
    Autoregression,
    LagInputs,
    Learner,
    SumOfParts,
)
from forecasters.models.published.history import HOURS_PER_DAY, History, Ints
from forecasters.models.published.holdout import hold_out, svr, tune_sigma
from forecasters.models.published.hybrid import (
    ALL_ROWS,
    Count,
    Hybrid,
    MrmrParameters,
    Population,
    Positive,
    emd_components,
)
from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.selection import MRMR
from forecasters.models.published.tuning import FruitFly

FIXED_LAGS = np.array([1, 2, 3, 24, 48, 72])
MAX_LAG_HOURS = 168
WET_DAY_MM = 1.0
# Eq. 13 divides by the load, which may pass through zero, so the divisor has a floor.
MIN_DIVISOR_SHARE_OF_MEAN = 0.1
MIN_DIVISOR = 1e-9


class Parameters(MrmrParameters):
    PAPER: ClassVar = {
        **MrmrParameters.PAPER,
        "max_imfs": 8,
        "search_rows": ALL_ROWS,
        "held_out_rows": 120,
        "sigma_resolution": 0.2,
    }

    mrmr: bool = True
    """Off: the eleven inputs of Table 5."""
    learner: Literal["foa-grnn", "grnn", "svr"] = "foa-grnn"
    population: Population = 20
    rounds: Count = 100
    flight: Positive = 10.0
    search_rows: Count = 800
    sigma_resolution: Positive = 0.5
    sigma: Positive = 0.05
    c: Positive = 2.0
    gamma: Positive = 0.1

    @property
    def reads_last_hours(self) -> bool:
        return not self.mrmr or super().reads_last_hours


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> SumOfParts:
    rng = np.random.default_rng(seed)
    available = candidates(history, parameters)
    models = []
    for part in parts:
        if not np.ptp(part):
            models.append(Autoregression.untuned(history, part))
            continue
        inputs, learner = choose(available, history, part, parameters, rng)
        models.append(Autoregression.train(inputs, learner, history, part))
    return SumOfParts(models)


def candidates(history: History, parameters: Parameters) -> LagInputs:
    """Return the inputs of Table 1."""
    columns = {"holiday": history.holiday, "weekday": history.weekday, "hour": history.hour}
    columns |= history.named_degrees
    if (temperature := history.ahead("temperature")) is not None:
        columns["temperature"] = temperature
    if (rain := history.ahead("precipitation")) is not None:
        is_wet = HOURS_PER_DAY * history.daily(rain, "mean") >= WET_DAY_MM
        columns["wet day"] = is_wet.astype(float)
    lags = np.arange(min(parameters.shortest_lag, history.known // 2), MAX_LAG_HOURS + 1)
    return LagInputs.of(history, lags if parameters.mrmr else FIXED_LAGS, columns)


def choose(
    available: LagInputs, history: History, part: Floats, p: Parameters, rng: np.random.Generator
) -> tuple[LagInputs, Learner]:
    """Rank the inputs, tune a GRNN on each prefix of the ranking, and keep the best by Eq. 13."""
    if p.day_ahead:
        available = available.by_relevance(history, part)
    X, y = available.training_set(history, part)
    ranking = ranked(X, y, p.max_inputs) if p.mrmr else np.arange(X.shape[1])
    if p.learner != "foa-grnn":
        return available.only(ranking), GRNN(p.sigma) if p.learner == "grnn" else svr(p.c, p.gamma)

    rows = hold_out(len(y), p.search_rows, p.held_out_rows, rng)
    divisor = divisors(history)[available.training_rows(history)[rows[1]]]
    flies = FruitFly(p.population, p.rounds, p.flight)
    trials = []
    for count in range(1 if p.mrmr else len(ranking), len(ranking) + 1):
        sigma, errors = tune_sigma(X[:, ranking[:count]], y, rows, flies, rng, p.sigma_resolution)
        trials.append((np.mean(np.abs(errors) / divisor), count, sigma))
    _, count, sigma = min(trials)
    return available.only(ranking[:count]), GRNN(sigma)


def ranked(X: Floats, y: Floats, count: int) -> Ints:
    """Return the columns that mRMR picks, in descending order of their scores (Section 3.2)."""
    selector = MRMR(count).fit(X, y)
    return np.asarray(selector.ranking_[np.argsort(-selector.scores_, kind="stable")])


def divisors(history: History) -> Floats:
    """Return the size of the whole load, which divides the errors in Eq. 13, shaped (known,)."""
    total = np.abs(history.load + history.offset[: history.known])
    return np.asarray(np.maximum(total, MIN_DIVISOR_SHARE_OF_MEAN * total.mean() + MIN_DIVISOR))


HYBRID = Hybrid(emd_components, fit)
predict = HYBRID.predict
