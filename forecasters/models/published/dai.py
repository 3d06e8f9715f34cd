"""`emd-mrmr-wgrp-svr` and its comparators: Dai, Yang and Leng.

EMD (Section 2.1) splits the load. For each component, mRMR (Eqs. 1–4) picks inputs from Table 1
until none scores above zero, and an RBF SVR (Eqs. 12–15) gets its C and γ from SecRPSO
(Eqs. 16–18). On a holiday, WGRP (Eqs. 5–11) finds similar days to read the lags from.

In the paper's form, `train_days`, `max_imfs` and `max_inputs` follow the paper and its Table 2. It
gives no sizes for the search and no `epsilon`, so those are ours, as are the swarm's constants.
Lags count back from the target, so the paper's L168 is our lag 1. An hour's price is its first
reading, as in the paper. The samples that WGRP compares are the same hour of earlier days.
"""

from collections.abc import Mapping
from dataclasses import dataclass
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
from forecasters.models.published.holdout import bpnn, hold_out, tune_svr
from forecasters.models.published.hybrid import (
    Count,
    Hybrid,
    MrmrParameters,
    Population,
    Positive,
    emd_components,
)
from forecasters.models.published.selection import MRMR, GreyProjection
from forecasters.models.published.tuning import Genetic, LogScale, SecRPSO

MAX_LAG_HOURS = 168
SIMILAR_DAYS = 5


class Parameters(MrmrParameters):
    PAPER: ClassVar = {
        **MrmrParameters.PAPER,
        "train_days": 365,
        "error_days": 7,
        "max_imfs": 10,
        "shortest_lag": 1,  # The paper forecasts one step ahead.
        "wgrp": "paper",
        "epsilon": 0.01,
        "search_rows": 400,
        "population": 10,
        "rounds": 15,
    }

    price: str = "price"
    """The covariate that holds it, if any."""
    price_known_ahead: bool = False
    """Whether the targets' prices are published before the issue time."""
    wgrp: Literal["mean", "paper", "off"] = "mean"
    """`paper` fills each lag from another similar day, `mean` from the mean of the same few."""
    learner: Literal["secrpso-svr", "ga-svr", "bpnn"] = "secrpso-svr"
    epsilon: Positive = 0.05
    """The error that the SVR ignores. A remainder is mostly noise, and fitting that is slow."""
    population: Population = 6
    rounds: Count = 6
    search_rows: Count = 200


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> SumOfParts:
    available = candidates(history, parameters)
    models = []
    for part in parts:
        if not np.ptp(part):
            models.append(Autoregression.untuned(history, part))
            continue
        selector = MRMR(parameters.max_inputs, min_score=0).fit(
            *available.training_set(history, part)
        )
        inputs = available.only(selector.ranking_)
        if parameters.day_ahead:
            inputs = inputs.by_relevance(history, part)
        learner = choose(*inputs.training_set(history, part), parameters, seed)
        models.append(Autoregression.train(inputs, learner, history, part))
    if parameters.wgrp == "off":
        return SumOfParts(models)
    return SimilarHolidays(models, averaged=parameters.wgrp == "mean")


def candidates(history: History, p: Parameters) -> LagInputs:
    """Return the inputs of Table 1.

    Unless it is published ahead, a price must be old enough to be known for every target.
    """
    back = history.usable_lags(np.arange(MAX_LAG_HOURS + 1))
    # The baseline has dealt with the calendar of earlier hours. The hour repeats after a day.
    calendar = back[:1] if p.day_ahead else back
    columns = _lagged("hour", history.hour, calendar[:HOURS_PER_DAY])
    columns |= _lagged("holiday", history.holiday, calendar)
    columns |= _lagged("weekday", history.weekday, calendar) | history.named_degrees
    if p.price in history.covariates:
        published = p.price_known_ahead and p.price in history.known_ahead
        price = history.first_covariates[p.price].to_numpy(float)
        columns |= _lagged("price", price, back if published else back[back >= history.horizon])
    lags = back[back >= min(p.shortest_lag, back[-1])]
    return LagInputs.of(history, lags, columns, exogenous_lag=int(back[-1]))


def _lagged(name: str, values: Floats, lags: Ints) -> dict[str, Floats]:
    return {f"{name} {lag} h before" if lag else name: np.roll(values, lag) for lag in lags}


def choose(X: Floats, y: Floats, p: Parameters, seed: int) -> Learner:
    """Return the unfitted learner, tuned if it is an SVR."""
    if p.learner == "bpnn":
        return bpnn(seed)
    rng = np.random.default_rng(seed)
    search = SecRPSO if p.learner == "secrpso-svr" else Genetic
    rows = hold_out(len(y), p.search_rows, p.held_out_rows, rng)
    return tune_svr(X, y, rows, LogScale(search(p.population, p.rounds)), rng, p.epsilon)


@dataclass(frozen=True)
class SimilarHolidays(SumOfParts):
    """On a holiday, the load lags are read on the most similar earlier days.

    The paper replaces a component's k lags with its values in the k most similar samples. Each
    input then comes from another day, in a combination that the SVR has never seen, and each
    component from other days than the next. With `averaged`, every lag is read at its own hour,
    from the mean of the same few days. In the day-ahead form the baseline already allows for the
    holiday, so either changes little.
    """

    averaged: bool

    def lag_substitutes(self, history: History, steps: int, lags: Ints) -> Mapping[int, Ints]:
        slots = np.arange(history.known, history.known + steps)
        found = {}
        for slot in slots[history.holiday[slots] > 0].tolist():
            similar = most_similar_first(history, slot)
            if self.averaged:
                found[slot] = similar[:SIMILAR_DAYS, None] - lags % HOURS_PER_DAY
            else:
                found[slot] = np.resize(similar, (1, len(lags)))
        return found


def most_similar_first(history: History, slot: int) -> Ints:
    """Return the slots at the same hour of all earlier days but the first, most similar first."""
    columns = [history.holiday, history.day_off, history.weekday, history.ahead("temperature")]
    factors = np.column_stack([column for column in columns if column is not None])
    earlier = np.arange(HOURS_PER_DAY + slot % HOURS_PER_DAY, history.known, HOURS_PER_DAY)
    return earlier[GreyProjection().fit(factors[earlier]).most_similar_first(factors[slot])]


HYBRID = Hybrid(emd_components, fit)
predict = HYBRID.predict
