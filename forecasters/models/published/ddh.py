"""`ddh` and its comparators: the data decomposition hybrid of Energies 9 (2016), 1050.

ARIMA and double exponential smoothing come from statsmodels. Both model the last part, and a daily
profile before it is carried forward.

The load is a daily profile (Eqs. 3, 5–7), a trend without its first mode (Eqs. 8–13), and the
randomness that is left (Section 3.2, step 4). The last two each get a GRNN on their last four
values (Eqs. 17, 41), with log σ as the gene of a genetic algorithm (Eqs. 29–34).

In the paper's form, `train_days`, `step_minutes` and `lags` are those of its first experiment. It
gives no sizes for the search and no settings for the comparators, so those are ours. That form
knows no weekday, holiday or weather. In the day-ahead form the baseline replaces the profile, the
lags lie a day earlier, and the trend's GRNN also gets the heating and cooling degrees. The
comparators have no profile, so they always run in the paper's form.

Where the paper is unclear or cannot be followed:

- Step 3's second branch is for a cycle far larger than the trend, as in a net load. There the paper
  takes the profile from the load less the GRNN's fit of the trend; we take off the trend itself.
- The fitness is Eq. 34's squared error, not Eq. 28's, and the best individual always survives.
- The wavelet network has six Morlet units, and double smoothing is Holt's.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from forecasters.contract import Floats
from forecasters.emd.engines import Engine
from forecasters.models.published.autoregression import Autoregression, LagInputs, SumOfParts
from forecasters.models.published.decomposition import daily_modes, modes
from forecasters.models.published.explanation import Choice
from forecasters.models.published.history import History
from forecasters.models.published.holdout import hold_out, tune_sigma
from forecasters.models.published.hybrid import (
    ALL_ROWS,
    Count,
    Fitted,
    Hybrid,
    HybridParameters,
    Population,
    Positive,
    Share,
)
from forecasters.models.published.learners.grnn import GRNN
from forecasters.models.published.learners.wnn import WaveletNetwork
from forecasters.models.published.tuning import Genetic, LogScale

Order = Annotated[int, Field(ge=0, le=12)]

# Step 3 asks whether the cycle is "far larger" than the trend.
FAR_LARGER = 2


class Parameters(HybridParameters):
    PAPER: ClassVar = {
        **HybridParameters.PAPER,
        "train_days": 29,
        "engine": "emd-signal",
        "search_rows": ALL_ROWS,
        "sigma_resolution": 0.02,
    }

    step_minutes: Literal[15, 30, 60] = 30
    cycle: bool = True
    """Off: one learner on the load itself, with no profile and no second learner."""
    emd: bool = True
    engine: Engine = "numba"
    lags: Annotated[int, Field(ge=1, le=48)] = 4
    learner: Literal["ga-grnn", "grnn", "ga-wnn", "wnn", "smoothing", "arima"] = "ga-grnn"
    population: Population = 20
    rounds: Count = 50
    crossover: Share = 0.7
    mutation: Share = 0.2
    search_rows: Count = 1500
    held_out_rows: Count = 300
    sigma_resolution: Positive = 0.3
    sigma: Positive = 0.05
    arima_order: tuple[Order, Annotated[int, Field(ge=0, le=2)], Order] = (4, 1, 1)

    @property
    def slot_minutes(self) -> int:
        return self.step_minutes

    @property
    def day_ahead(self) -> bool:
        return super().day_ahead and self.cycle


def split(history: History, parameters: Parameters, seed: int) -> Floats:
    """Return the daily profile, if any, and the rest without its first mode: (parts, slots)."""
    if parameters.day_ahead:  # The baseline has taken the profile out.
        trend = history.load
        if parameters.emd:
            trend = daily_modes(history, parameters.engine, 1, seed)[-1]
        return np.array([np.zeros(history.known), trend])

    cycles = [daily_profile(history.load, history.per_day)] if parameters.cycle else []
    trend = history.load - sum(cycles)
    if cycles and np.abs(cycles).mean() > FAR_LARGER * abs(trend.mean() + history.offset[0]):
        # Step 3's second branch: the trend comes first, and is the moving average itself.
        average = moving_average(history.load, history.per_day)
        trend = np.pad(average, (history.per_day - 1, 0), "edge")
    if parameters.emd:
        trend = modes(trend, parameters.engine, 1, seed)[-1]
    return np.array([*cycles, trend])


def moving_average(load: Floats, per_day: int) -> Floats:
    """Return the mean of the day up to each slot, from the end of the first day on (Eq. 3)."""
    return np.convolve(load, np.full(per_day, 1 / per_day), "valid")


def daily_profile(load: Floats, per_day: int) -> Floats:
    """Return each slot's usual departure from the moving average (Eqs. 5–7)."""
    cycle = load[per_day - 1 :] - moving_average(load, per_day)
    time_of_day = np.arange(per_day - 1, len(load)) % per_day
    profile = np.bincount(time_of_day, cycle) / np.bincount(time_of_day)
    return np.resize(profile - profile.mean(), len(load))


@dataclass(frozen=True)
class Layers:
    """Profile, trend and randomness, which add up to the load."""

    trend: Autoregression
    randomness: Autoregression

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        profile, trend = parts
        rest = randomness(self.trend, history, parts, last=self.randomness.inputs.lags.max())
        cycle = np.resize(profile[-history.per_day :], steps)
        return cycle + self.trend.extend(trend, steps) + self.randomness.extend(rest, steps)

    def updated(self, history: History, parts: Floats) -> Self:
        trend = self.trend.updated(history, parts[1])
        rest = randomness(trend, history, parts)
        return type(self)(trend, self.randomness.updated(history, rest))

    def choices(self, history: History, names: Sequence[str]) -> list[Choice]:
        return [self.trend.choice(history, "trend"), self.randomness.choice(history, "randomness")]


def randomness(trend: Autoregression, history: History, parts: Floats, last: int = 0) -> Floats:
    """Return load less profile less predicted trend, for the `last` slots or else for all."""
    lags = trend.inputs.lags.max()
    predicted = trend.one_step(parts[1], np.arange(lags, history.known)[-last:])
    predicted = np.concatenate([parts[1, :lags], predicted])[-last:]
    return np.asarray((history.load - parts[0])[-last:] - predicted)


def fit(history: History, parts: Floats, parameters: Parameters, seed: int) -> Fitted:
    if parameters.learner in ("smoothing", "arima"):
        model = (
            Arima(parameters.arima_order) if parameters.learner == "arima" else DoubleSmoothing()
        )
        return model.updated(history, parts)
    trend = learn(history, parts[-1], parameters, seed, history.named_degrees)
    if not parameters.cycle:
        return SumOfParts([trend])
    return Layers(trend, learn(history, randomness(trend, history, parts), parameters, seed, {}))


def learn(
    history: History, series: Floats, p: Parameters, seed: int, weather: Mapping[str, Floats]
) -> Autoregression:
    """Fit a model of each value from the few before it (Eq. 41), or those of a day earlier."""
    first = history.per_day if p.day_ahead else 1
    inputs = LagInputs.of(history, first + np.arange(p.lags), weather)
    if p.day_ahead:
        inputs = inputs.by_relevance(history, series)
    genetic = Genetic(p.population, p.rounds, p.crossover, p.mutation)
    if p.learner in ("wnn", "ga-wnn"):
        network = WaveletNetwork(
            tuner=genetic if p.learner == "ga-wnn" else None, random_state=seed
        )
        return Autoregression.train(inputs, network, history, series)

    sigma = p.sigma
    if p.learner == "ga-grnn":
        rng = np.random.default_rng(seed)
        X, y = inputs.training_set(history, series)
        rows = hold_out(len(y), p.search_rows, p.held_out_rows, rng)
        sigma, _ = tune_sigma(X, y, rows, LogScale(genetic), rng, p.sigma_resolution, _squares)
    return Autoregression.train(inputs, GRNN(sigma), history, series)


def _squares(errors: Floats) -> float:
    """Return the sum of squares, the reciprocal of the fitness in Eq. 34."""
    return float(errors @ errors)


@dataclass(frozen=True)
class Arima:
    order: tuple[int, int, int]
    coefficients: Floats | None = None

    def updated(self, history: History, parts: Floats) -> Self:
        if self.coefficients is not None:
            return self
        # A search that stops short still gives a usable model, and its errors widen the quantiles.
        with warnings.catch_warnings(action="ignore"):
            return replace(self, coefficients=self._model(parts).fit(return_params=True))

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        result = self._model(parts).filter(self.coefficients, cov_type="none")
        return np.asarray(result.forecast(steps) + _profile(history, parts, steps))

    def choices(self, history: History, names: Sequence[str]) -> list[Choice]:
        return [Choice(names[-1], ("its own past",), "ARIMA", {"order": self.order})]

    def _model(self, parts: Floats) -> Any:
        from statsmodels.tsa.arima.model import ARIMA

        return ARIMA(parts[-1], order=self.order)


@dataclass(frozen=True)
class DoubleSmoothing:
    weights: dict[str, float] | None = None

    def updated(self, history: History, parts: Floats) -> Self:
        with warnings.catch_warnings(action="ignore"):
            found = self._model(parts).fit().params
        return replace(self, weights={k: found[k] for k in ("smoothing_level", "smoothing_trend")})

    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        with warnings.catch_warnings(action="ignore"):
            result = self._model(parts).fit(**(self.weights or {}), optimized=False)
        return np.asarray(result.forecast(steps) + _profile(history, parts, steps))

    def choices(self, history: History, names: Sequence[str]) -> list[Choice]:
        return [Choice(names[-1], ("its own past",), "Holt", self.weights or {})]

    def _model(self, parts: Floats) -> Any:
        from statsmodels.tsa.holtwinters import Holt

        return Holt(parts[-1], initialization_method="heuristic")


def _profile(history: History, parts: Floats, steps: int) -> Floats:
    """Return the daily profile carried forward, or zeros without one, shaped (steps,)."""
    return np.resize(parts[:-1, -history.per_day :].sum(axis=0), steps)


def part_names(count: int) -> list[str]:
    return ["profile", "trend"][-count:]


HYBRID = Hybrid(split, fit, part_names)
predict = HYBRID.predict
