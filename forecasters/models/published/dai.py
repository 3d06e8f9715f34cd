"""`emd-mrmr-wgrp-svr` and its comparators: Dai, Yang and Leng."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from forecasters.contract import Floats
from forecasters.models.published.autoregression import (
    Autoregression,
    LagInputs,
    Learner,
    SumOfParts,
)
from forecasters.models.published.history import HOURS_PER_DAY, SATURDAY, History, Ints
from forecasters.models.published.holdout import bpnn, hold_out, tune_svr
from forecasters.models.published.hybrid import (
    Count,
    Days,
    EmdParameters,
    Hours,
    Hybrid,
    Imfs,
    Population,
    emd_components,
)
from forecasters.models.published.selection import MRMR, GreyProjection
from forecasters.models.published.tuning import Genetic, LogScale, SecRPSO

MAX_LAG_HOURS = 168
SIMILAR_DAYS = 5


class Parameters(EmdParameters):
    train_days: Days = 42
    error_days: Annotated[int, Field(ge=1, le=365)] = 7
    max_imfs: Imfs = 10
    shortest_lag: Hours = 24
    """The paper has 1, for one step ahead. Fed back over a day, such lags let errors grow."""
    max_inputs: Count = 15
    price: str = "price"
    """The covariate that holds it, if any."""
    price_known_ahead: bool = False
    """Whether the targets' prices are published before the issue time."""
    wgrp: Literal["mean", "paper", "off"] = "mean"
    """`paper` fills each lag from another similar day, `mean` from the mean of the same few."""
    learner: Literal["secrpso-svr", "ga-svr", "bpnn"] = "secrpso-svr"
    population: Population = 10
    rounds: Count = 15
    search_rows: Count = 150
    held_out_rows: Count = 120


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> SumOfParts:
    available = candidates(history, parameters)
    models = []
    for part in parts:
        selector = MRMR(parameters.max_inputs, min_score=0).fit(
            *available.training_set(history, part)
        )
        inputs = available.only(selector.ranking_)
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
    # The hour repeats daily, so its further lags would be copies.
    columns = [np.roll(history.hour, lag) for lag in range(HOURS_PER_DAY)]
    columns += [np.roll(days, lag) for days in (history.holiday, history.weekday) for lag in back]
    if p.price in history.covariates:
        published = p.price_known_ahead and p.price in history.known_ahead
        price = history.covariates[p.price].to_numpy(float)
        columns += [np.roll(price, lag) for lag in back if published or lag >= history.horizon]
    lags = back[back >= min(p.shortest_lag, back[-1])]
    return LagInputs.of(history, lags, columns, exogenous_lag=int(back[-1]))


def choose(X: Floats, y: Floats, p: Parameters, seed: int) -> Learner:
    """Return the unfitted learner, tuned if it is an SVR."""
    if p.learner == "bpnn":
        return bpnn(seed)
    rng = np.random.default_rng(seed)
    search = SecRPSO if p.learner == "secrpso-svr" else Genetic
    rows = hold_out(len(y), p.search_rows, p.held_out_rows, rng)
    return tune_svr(X, y, rows, LogScale(search(p.population, p.rounds)), rng)


@dataclass(frozen=True)
class SimilarHolidays(SumOfParts):
    """On a holiday, the load lags are read on the most similar earlier days."""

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
    day_off = np.maximum(history.holiday, history.weekday >= SATURDAY)
    columns = [history.holiday, day_off, history.weekday, history.ahead("temperature")]
    factors = np.column_stack([column for column in columns if column is not None])
    earlier = np.arange(HOURS_PER_DAY + slot % HOURS_PER_DAY, history.known, HOURS_PER_DAY)
    return earlier[GreyProjection().fit(factors[earlier]).most_similar_first(factors[slot])]


HYBRID = Hybrid(emd_components, fit)
predict = HYBRID.predict
