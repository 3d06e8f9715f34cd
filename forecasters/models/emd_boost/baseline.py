"""What weather and calendar alone make of each hour, with no regard to the latest load."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.emd.engines import Engine, decompose
from forecasters.features.smoothing import fill
from forecasters.features.weather import fill_with_usual, knots_of, weather_curves, weather_inputs
from forecasters.models.emd_boost.evidence import TrainingData
from forecasters.models.emd_boost.ridge import ridge_per_group, robust_weights, stack

DAYS_FOR_TREND = 270
FAST_MODES = 2


@dataclass(frozen=True)
class Baseline:
    """All arrays are timelines; the load is on the squeezed scale."""

    covariates: dict[str, Floats]
    curves: dict[str, Floats]
    knots: dict[str, dict[float, float]]
    weather: dict[str, Floats]
    calendar: dict[str, Floats]
    weights: Floats
    """Lower where a covariate had to be filled in."""
    load: Floats
    slopes: dict[str, Floats]
    """Of each input, by hour."""

    def effect(self, inputs: dict[str, Floats]) -> Floats:
        total = np.zeros(self.load.shape)
        for name, values in inputs.items():
            total += self.slopes[name] * values
        return total


def fit_baseline(
    data: TrainingData, covariates: dict[str, Floats], engine: Engine | None, seed: int
) -> Baseline:
    """With an `engine`, EMD takes the slow drift of the load out before the final fit."""
    layout, days = data.layout, data.calendar
    weights = data.weights
    for name, values in covariates.items():
        weights = weights * np.where(np.isnan(values), 0.05 if name == "temperature" else 0.5, 1)
    covariates = {name: fill_with_usual(values) for name, values in covariates.items()}
    curves = weather_curves(layout, covariates)
    knots = knots_of(curves, list(covariates))
    weather = weather_inputs(curves, knots, days)
    calendar = days.week | days.special | days.season

    inputs = weather | calendar
    if layout.origins > DAYS_FOR_TREND:
        last_day = np.flatnonzero(weights.any(axis=1))[-1]
        inputs["trend"] = np.minimum(np.arange(layout.days), last_day)[:, None] / 365
    target = fill(data.squeeze(data.hourly), 0).T
    design = stack([values.T for values in inputs.values()], target.shape)
    errors = target - ridge_per_group(design, target, weights.T).forecast
    drift = 0.0 if engine is None else _drift(errors, weights.T, engine, seed)
    fit = ridge_per_group(design, target - drift, robust_weights(errors - drift, weights.T))
    slopes = dict(zip(inputs, fit.slopes.T, strict=True))
    return Baseline(covariates, curves, knots, weather, calendar, weights, fit.forecast.T, slopes)


def _drift(errors: Floats, weights: Floats, engine: Engine, seed: int) -> Floats:
    """The daily errors less their fastest modes. Left in, it passes for an effect of weather."""
    measured = weights.any(axis=0)
    daily = np.average(errors[:, measured], axis=0, weights=weights[:, measured])
    drift = np.zeros(errors.shape[1])
    drift[measured] = decompose(daily, engine, FAST_MODES, seed, sifts=4)[-1]
    return drift
