"""Stage 1: what weather and calendar alone make of each hour, whatever the latest load."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.emd.engines import Engine, decompose
from forecasters.features.layout import HOURS, Ints, Layout, divide
from forecasters.features.smoothing import across_leads, fill
from forecasters.features.weather import (
    curves_from_origins,
    fill_with_usual,
    knots_of,
    levelled_off,
    weather_curves,
    weather_inputs,
)
from forecasters.models.emd_boost.covariates import Covariates
from forecasters.models.emd_boost.ridge import Ridges, robust_weights, stack
from forecasters.models.emd_boost.training_data import TrainingData

MIN_DAYS_FOR_TREND = 270
FAST_MODES = 2
DRIFT_SIFTS = 4
DRIFT_SHARE = 0.5
"""Some of the drift is the season's real effect, so only this share is taken out."""
# The weight of an hour whose temperature, or another covariate, had to be filled in.
FILLED_TEMPERATURE_WEIGHT = 0.05
FILLED_COVARIATE_WEIGHT = 0.5


@dataclass(frozen=True)
class Foreseen:
    """The baseline and its weather as each origin foresaw them, in tables (leads, origins)."""

    curves: dict[str, Floats]
    weather: dict[str, Floats]
    load: Floats

    def at(self, leads: Ints) -> "Foreseen":
        """Return the rows of consecutive `leads`."""
        rows = np.s_[leads[0] : leads[-1] + 1]
        curves, weather = ({n: v[rows] for n, v in d.items()} for d in (self.curves, self.weather))
        return Foreseen(curves, weather, self.load[rows])


@dataclass(frozen=True)
class Baseline:
    """The fit and its inputs. Arrays are timelines (days, 24); `load` is transformed."""

    covariates: dict[str, Floats]
    curves: dict[str, Floats]
    knots: dict[str, dict[float, float]]
    weather: dict[str, Floats]
    calendar: dict[str, Floats]
    weights: Floats
    """Lower where a covariate had to be filled in."""
    load: Floats
    slopes: dict[str, Floats]
    """The coefficients of each input, shaped (24,)."""
    foreseen: Foreseen
    """From lead 0 to the last target."""

    def effect(self, inputs: dict[str, Floats]) -> Floats:
        """Return the summed effect of some of the inputs, shaped (days, 24)."""
        total = np.zeros(self.load.shape)
        for name, values in inputs.items():
            total += self.slopes[name] * values
        return total


def fit_baseline(
    data: TrainingData, given: Covariates, engine: Engine | None, seed: int
) -> Baseline:
    """Fit a ridge regression for each hour of the day, on the weather that was observed.

    With an `engine`, EMD takes part of the slow drift of the load out before the final fit.
    """
    layout, days = data.layout, data.calendar
    weights = data.weights
    for name, values in given.hourly.items():
        filled = FILLED_TEMPERATURE_WEIGHT if name == "temperature" else FILLED_COVARIATE_WEIGHT
        weights = weights * np.where(np.isnan(values), filled, 1)
    covariates = {name: fill_with_usual(values) for name, values in given.hourly.items()}
    curves = levelled_off(weather_curves(layout, covariates), layout)
    leads = np.arange(given.leads)
    foreseen = _tables(layout, curves, leads)
    if given.forecasts:
        forecasts = {n: fill(given.forecasts.get(n, foreseen[n]), foreseen[n]) for n in covariates}
        curves, foreseen = curves_from_origins(layout, curves, forecasts)
    knots = knots_of(curves, list(covariates))
    calendar = days.week | days.special | days.season
    weather = weather_inputs(curves, knots, calendar)

    inputs = weather | calendar
    if layout.origins > MIN_DAYS_FOR_TREND:
        last_day = np.flatnonzero(weights.any(axis=1))[-1]
        inputs["trend"] = np.minimum(np.arange(layout.days), last_day)[:, None] / 365
    target = fill(data.transform(data.hourly), 0).T
    design = stack([values.T for values in inputs.values()], target.shape)
    ridges = Ridges.of(design, target, weights.T)
    first = ridges.fit(target).forecast
    errors = target - first
    if engine is not None:
        errors -= DRIFT_SHARE * _drift(errors, weights.T, engine, seed)
    # Outliers are moved towards the first fit, which acts as Huber's weights would.
    fit = ridges.fit(first + errors * divide(robust_weights(errors, weights.T), weights.T))
    slopes = dict(zip(inputs, fit.slopes.T, strict=True))
    load = np.ascontiguousarray(fit.forecast.T)

    expected, ahead = layout.ahead(load, leads).copy(), _tables(layout, weather, leads)
    if given.forecasts:
        observed, ahead = ahead, weather_inputs(foreseen, knots, _tables(layout, calendar, leads))
        for name, table in ahead.items():
            expected += slopes[name][leads % HOURS, None] * (table - observed[name])
    tables = Foreseen(foreseen, ahead, expected)
    return Baseline(covariates, curves, knots, weather, calendar, weights, load, slopes, tables)


def _tables(layout: Layout, timelines: dict[str, Floats], leads: Ints) -> dict[str, Floats]:
    return {name: layout.ahead(values, leads) for name, values in timelines.items()}


def _drift(errors: Floats, weights: Floats, engine: Engine, seed: int) -> Floats:
    """Return the daily errors less their fastest modes, shaped like `errors` (24, days).

    Left in the target, this drift would pass for an effect of weather. Each hour takes the part in
    it that its errors show, since a solar plant does not drift at night.
    """
    measured = weights.any(axis=0)
    daily = np.average(errors[:, measured], axis=0, weights=weights[:, measured])
    drift = np.zeros(errors.shape[1])
    drift[measured] = decompose(daily, engine, FAST_MODES, seed, sifts=DRIFT_SIFTS)[-1]
    parts = divide((weights * errors) @ drift, weights @ drift**2)
    return np.outer(across_leads(parts, 1), drift)
