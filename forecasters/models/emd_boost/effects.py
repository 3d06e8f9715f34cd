"""Reads off the baseline's slopes why a day differs, and what wrong weather would cost."""

from dataclasses import replace

import numpy as np

from forecasters.contract import CLOSED, Floats
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_mean
from forecasters.features.weather import weather_curves, weather_inputs
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.training_data import TrainingData

USUAL_DAYS = 28


def usual_day(data: TrainingData, timeline: Floats) -> Floats:
    """Return the mean of the last four weeks, shaped like one day of `timeline`."""
    measured = np.where(np.isnan(data.hourly.T), np.nan, timeline.T).T
    past = measured[: data.layout.origins]
    last_weeks = past[np.isfinite(past).reshape(len(past), -1).any(axis=1)][-USUAL_DAYS:]
    return fill(running_mean(last_weeks, np.inf)[-1], float(np.nanmean(last_weeks)))


def weather_and_calendar_effects(data: TrainingData, baseline: Baseline, hours: Ints) -> Floats:
    """Return how weather and calendar move `hours` away from a usual day, shaped (hours, 2)."""
    usual = usual_day(data, data.hourly)[hours % HOURS]
    closure = baseline.effect({n: v for n, v in baseline.weather.items() if CLOSED in n})
    effects = (
        baseline.effect(baseline.weather) - closure,
        baseline.effect(baseline.calendar) + closure,
    )
    weather, calendar = (
        _ahead(data, effect - usual_day(data, effect), hours) for effect in effects
    )
    with_calendar = data.clip(data.inverse_transform(data.transform(usual) + calendar))
    with_both = data.clip(data.inverse_transform(data.transform(usual) + calendar + weather))
    return np.column_stack([with_both - with_calendar, with_calendar - usual])


def weather_error_effect(
    data: TrainingData,
    baseline: Baseline,
    errors: dict[str, tuple[Floats, Floats]],
    hours: Ints,
    median: Floats,
) -> Floats:
    """Return the mean error, shaped (hours,), that the weather's `unlearnt_errors` add."""
    # Only the days ahead change, so the last weeks are history enough.
    past = min(USUAL_DAYS, data.layout.origins - 1)
    first = data.layout.origins - 1 - past
    layout = replace(data.layout, days=data.layout.days - first, origins=past + 1)
    covariates, calendar = (
        {name: values[first:] for name, values in timelines.items()}
        for timelines in (baseline.covariates, baseline.calendar)
    )

    def effect(name: str, shift: Floats) -> Floats:
        changed = covariates[name].copy()
        changed[past:] += shift
        curves = weather_curves(layout, covariates | {name: changed})
        inputs = weather_inputs(curves, baseline.knots, calendar)
        effects = [baseline.slopes[label] * values[past:] for label, values in inputs.items()]
        return np.asarray(np.sum(effects, axis=0).ravel()[hours])

    variance = np.zeros(len(hours))
    for name, (size, multiples) in sorted(errors.items()):
        variance += (multiples * (effect(name, size) - effect(name, -size)) / 2) ** 2
    return data.inverse_transform(data.transform(median) + np.sqrt(variance)) - median


def _ahead(data: TrainingData, timeline: Floats, hours: Ints) -> Floats:
    """Return a timeline's values at `hours` after the real origin."""
    return timeline[data.layout.origins - 1 :].ravel()[hours]
