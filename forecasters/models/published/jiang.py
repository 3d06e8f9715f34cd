"""`mafoa-grnn` and its comparators: Jiang, Zhang and Peng, Front. Environ. Sci. 10 (2022).

A GRNN (Eqs. 9–14) reads the 16 inputs of Table 1. Each has its own σ, which fruit flies find with
an adaptive step (Eqs. 1–8, 10–11).

In the paper's form, `train_days`, `flight`, `rounds`, `n` and `alpha` are the paper's, which picked
the last two on a test day. The rest are ours. Where the paper is unclear:

- Eq. 11 lacks the factor 2, so the paper's σ is √2 times ours.
- Table 2 gives overlapping ranges. Each range's middle stands at the middle of its interval, with
  straight lines between. Its last row is read as (0.7, 1.0), like the first.
- The weather's class comes from a covariate `weather_class` (0 sunny to 5 snowy), or else from
  precipitation and irradiance.
- DSFOA's step has no formula in the paper, so `tuning.sigmoid_step` is ours.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.models.published.autoregression import (
    Autoregression,
    LagInputs,
    Learner,
    SumOfParts,
)
from forecasters.models.published.history import HOURS_PER_DAY, History
from forecasters.models.published.holdout import bpnn, hold_out, svr, tune_sigmas
from forecasters.models.published.hybrid import (
    ALL_ROWS,
    Count,
    Hybrid,
    HybridParameters,
    Population,
    Positive,
)
from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.tuning import (
    FruitFly,
    LogScale,
    ParticleSwarm,
    Tuner,
    adaptive_step,
    fixed_step,
    sigmoid_step,
)

TEMPERATURES = np.arange(-2.5, 40, 5)
TEMPERATURE_CODES = (0.85, 0.65, 0.45, 0.3, 0.15, 0.05, 0.25, 0.55, 0.85)
SUNNY, SUNNY_CLOUDY, CLOUDY, CLOUDY_RAINY, RAINY, SNOWY = 0.05, 0.15, 0.3, 0.45, 0.65, 0.85
WEATHER_CODES = (SUNNY, SUNNY_CLOUDY, CLOUDY, CLOUDY_RAINY, RAINY, SNOWY)
WEEKEND_CODE = 0.5
DEFAULT_CELSIUS = 20.0
# A day's irradiance as a share of the brightest recent day's.
BRIGHTEST_WINDOW_DAYS = 30
MIN_SUNNY_SHARE = 0.8
MIN_SUNNY_CLOUDY_SHARE = 0.5
# A day's precipitation.
MIN_WET_MM = 1
MIN_RAINY_MM = 5
MAX_SNOW_CELSIUS = 1
LOAD_LAG_HOURS = (48, 49, 24, 25)
CODE_NAMES = ("highest temperature", "lowest temperature", "weather", "day type")


class Parameters(HybridParameters):
    PAPER: ClassVar = {
        **HybridParameters.PAPER,
        "train_days": 30,
        "population": 20,
        "rounds": 100,
        "flight": 20.0,
        "search_rows": ALL_ROWS,
    }

    learner: Literal["grnn", "svr", "bpnn"] = "grnn"
    tuner: Literal["mafoa", "dsfoa", "foa", "pso", "none"] = "mafoa"
    population: Population = 10
    rounds: Count = 20
    flight: Positive = 2.0
    n: Positive = 15
    alpha: Positive = 7
    search_rows: Count = 800
    held_out_rows: Count = 300
    sigma_resolution: Positive = 0.01
    sigma: Positive = 0.05
    c: Positive = 2.0
    gamma: Positive = 0.1


def split(history: History, parameters: Parameters, seed: int) -> Floats:
    return history.load[None]


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> SumOfParts:
    inputs = sixteen_inputs(history)
    if parameters.day_ahead:
        exogenous = np.hstack([inputs.exogenous, history.degrees.T])
        inputs = replace(inputs, exogenous=exogenous, names=(*inputs.names, *history.named_degrees))
        inputs = inputs.by_relevance(history, parts[0])
    learner = choose(*inputs.training_set(history, parts[0]), parameters, seed)
    return SumOfParts([Autoregression.train(inputs, learner, history, parts[0])])


def sixteen_inputs(history: History) -> LagInputs:
    """Return Table 1: two loads each of days d−1 and d−2, and four codes each of d−2 to d."""
    codes = day_codes(history)
    days = [np.roll(codes, HOURS_PER_DAY * back, axis=0) for back in (2, 1, 0)]
    names = tuple(f"{code} {day}" for day in ("d-2", "d-1", "d") for code in CODE_NAMES)
    return LagInputs(np.array(LOAD_LAG_HOURS), np.hstack(days), names=names)


def choose(X: Floats, y: Floats, p: Parameters, seed: int) -> Learner:
    """Return the unfitted learner, with a σ tuned for each input if it is a GRNN."""
    if p.learner != "grnn":
        return svr(p.c, p.gamma) if p.learner == "svr" else bpnn(seed)
    if p.tuner == "none":
        return GRNN(p.sigma)
    rng = np.random.default_rng(seed)
    rows = hold_out(len(y), p.search_rows, p.held_out_rows, rng)
    return GRNN(tune_sigmas(X, y, rows, _tuner(p), rng, p.sigma_resolution))


def _tuner(p: Parameters) -> Tuner:
    if p.tuner == "pso":
        return LogScale(ParticleSwarm(p.population, p.rounds))
    flies = partial(FruitFly, p.population, p.rounds, p.flight)
    if p.tuner == "mafoa":
        return flies(partial(adaptive_step, n=p.n, alpha=p.alpha))
    return flies(sigmoid_step if p.tuner == "dsfoa" else fixed_step)


def day_codes(history: History) -> Floats:
    """Return the codes of Table 2, each the middle of its range, shaped (slots of the clock, 4).

    They are for the day's highest and lowest temperature, its weather and its type. A code whose
    weather is unknown is constant.
    """
    temperature = history.ahead("temperature")
    if temperature is None:
        temperature = np.full(len(history.clock), DEFAULT_CELSIUS)
    highest, lowest = (history.daily(temperature, extreme) for extreme in ("max", "min"))
    day_type = np.maximum(history.holiday, WEEKEND_CODE * history.weekend)
    weather = weather_code(history, history.daily(temperature, "mean"))
    return np.column_stack([temperature_code(highest), temperature_code(lowest), weather, day_type])


def temperature_code(celsius: Floats) -> Floats:
    return np.asarray(np.interp(celsius, TEMPERATURES, TEMPERATURE_CODES))


def weather_code(history: History, mean_temperature: Floats) -> Floats:
    """Return each slot's code, from the weather class or else from irradiance and precipitation."""
    if (classes := history.ahead("weather_class")) is not None:
        return np.asarray(
            np.interp(history.daily(classes, "median"), range(len(WEATHER_CODES)), WEATHER_CODES)
        )
    code = np.full(len(history.clock), CLOUDY)
    if (irradiance := history.ahead("irradiance")) is not None:
        light = history.daily(irradiance, "mean")
        window = BRIGHTEST_WINDOW_DAYS * history.per_day
        brightest = pd.Series(light).rolling(window, min_periods=1).max().to_numpy()
        code = np.select(
            [light > MIN_SUNNY_SHARE * brightest, light > MIN_SUNNY_CLOUDY_SHARE * brightest],
            WEATHER_CODES[:2],
            code,
        )
    if (precipitation := history.ahead("precipitation")) is not None:
        total = HOURS_PER_DAY * history.daily(precipitation, "mean")
        wet = [
            (total >= MIN_WET_MM) & (mean_temperature <= MAX_SNOW_CELSIUS),
            total >= MIN_RAINY_MM,
            total >= MIN_WET_MM,
        ]
        code = np.select(wet, [SNOWY, RAINY, CLOUDY_RAINY], code)
    return code


HYBRID = Hybrid(split, fit)
predict = HYBRID.predict
