"""Reads off the baseline's slopes why a day differs, and what wrong weather would cost."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_mean
from forecasters.features.weather import levelled_off, weather_curves, weather_inputs
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.training_data import TrainingData

USUAL_DAYS = 28
ERROR_GROWTH_PER_DAY = 0.3
"""Archived forecasts are for one day ahead; each further day is taken to add this share."""


def usual_day(data: TrainingData, timeline: Floats) -> Floats:
    """Return the mean of the last four weeks, shaped like one day of `timeline`."""
    measured = np.where(np.isnan(data.hourly.T), np.nan, timeline.T).T
    past = measured[: data.layout.origins]
    last_weeks = past[np.isfinite(past).reshape(len(past), -1).any(axis=1)][-USUAL_DAYS:]
    return fill(running_mean(last_weeks, np.inf)[-1], float(np.nanmean(last_weeks)))


def weather_and_calendar_effects(data: TrainingData, baseline: Baseline, hours: Ints) -> Floats:
    """Return how weather and calendar move `hours` away from a usual day, shaped (hours, 2)."""
    usual = usual_day(data, data.hourly)[hours % HOURS]
    weather, calendar = (
        _ahead(data, effect - usual_day(data, effect), hours)
        for effect in (baseline.effect(baseline.weather), baseline.effect(baseline.calendar))
    )
    with_calendar = data.clip(data.inverse_transform(data.transform(usual) + calendar))
    with_both = data.clip(data.inverse_transform(data.transform(usual) + calendar + weather))
    return np.column_stack([with_both - with_calendar, with_calendar - usual])


def weather_error_effect(
    data: TrainingData,
    baseline: Baseline,
    errors: dict[str, Floats],
    hours: Ints,
    median: Floats,
) -> Floats:
    """Return the mean error, shaped (hours,), that weather forecasts as wrong as usual add."""
    layout = data.layout
    expected = baseline.effect(baseline.weather)
    variance = np.zeros(len(hours))
    for name in sorted(errors.keys() & baseline.covariates.keys()):
        shift = np.zeros(expected.shape)
        shift[layout.origins - 1 :] = errors[name]
        for sign in (-1, 1):
            changed = baseline.covariates | {name: baseline.covariates[name] + sign * shift}
            curves = levelled_off(weather_curves(layout, changed), layout)
            inputs = weather_inputs(curves, baseline.knots, data.calendar)
            variance += _ahead(data, baseline.effect(inputs) - expected, hours) ** 2 / 2
    transformed = np.sqrt(variance) * (1 + ERROR_GROWTH_PER_DAY * np.maximum(hours / HOURS - 1, 0))
    return data.inverse_transform(data.transform(median) + transformed) - median


def _ahead(data: TrainingData, timeline: Floats, hours: Ints) -> Floats:
    """Return a timeline's values at `hours` after the real origin."""
    return timeline[data.layout.origins - 1 :].ravel()[hours]
