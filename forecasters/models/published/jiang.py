"""`mafoa-grnn` and its comparators: Jiang, Zhang and Peng, Front. Environ. Sci. 10 (2022)."""

from functools import partial
from typing import Literal

import numpy as np

from forecasters.contract import Floats
from forecasters.models.published.autoregression import Autoregression, Inputs, Learner, SumOfParts
from forecasters.models.published.day_codes import day_codes
from forecasters.models.published.history import History
from forecasters.models.published.holdout import bpnn, hold_out, svr, tune_sigma
from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.method import Count, Days, HybridParameters, Population, Positive
from forecasters.models.published.nightly import Hybrid
from forecasters.models.published.tuning.fruit_fly import (
    FruitFly,
    adaptive_step,
    fixed_step,
    sigmoid_step,
)
from forecasters.models.published.tuning.search import LogScale, Tuner
from forecasters.models.published.tuning.swarm import ParticleSwarm


class Parameters(HybridParameters):
    train_days: Days = 30
    learner: Literal["grnn", "svr", "bpnn"] = "grnn"
    tuner: Literal["mafoa", "dsfoa", "foa", "pso", "none"] = "mafoa"
    population: Population = 20
    rounds: Count = 100
    flight: Positive = 20.0
    n: Positive = 15
    alpha: Positive = 7
    held_out_rows: Count = 300
    sigma_resolution: Positive = 0.01
    sigma: Positive = 0.05
    c: Positive = 2.0
    gamma: Positive = 0.1


def split(history: History, parameters: Parameters, seed: int) -> Floats:
    return history.load[None]


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> SumOfParts:
    inputs = sixteen_inputs(history)
    learner = choose(*inputs.training_set(history, parts[0]), parameters, seed)
    return SumOfParts([Autoregression.train(inputs, learner, history, parts[0])])


def sixteen_inputs(history: History) -> Inputs:
    """Table 1: two loads each from days d−1 and d−2, and four codes each for those and day d."""
    codes = day_codes(history)
    days = [np.roll(codes, 24 * back, axis=0) for back in (2, 1, 0)]
    return Inputs(np.array([48, 49, 24, 25]), np.hstack(days))


def choose(X: Floats, y: Floats, p: Parameters, seed: int) -> Learner:
    if p.learner != "grnn":
        return svr(p.c, p.gamma) if p.learner == "svr" else bpnn(seed)
    if p.tuner == "none":
        return GRNN(p.sigma)
    rng = np.random.default_rng(seed)
    rows = hold_out(len(y), len(y), p.held_out_rows, rng)
    return GRNN(tune_sigma(X, y, rows, _tuner(p), rng, p.sigma_resolution)[0])


def _tuner(p: Parameters) -> Tuner:
    if p.tuner == "pso":
        return LogScale(ParticleSwarm(p.population, p.rounds))
    flies = partial(FruitFly, p.population, p.rounds, p.flight)
    if p.tuner == "mafoa":
        return flies(partial(adaptive_step, n=p.n, alpha=p.alpha))
    return flies(sigmoid_step if p.tuner == "dsfoa" else fixed_step)


HYBRID = Hybrid(split, fit)
predict = HYBRID.predict
