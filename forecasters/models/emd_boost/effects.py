"""What the baseline's slopes tell: why a day differs, and what wrong weather would cost."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_mean
from forecasters.features.weather import weather_curves, weather_inputs
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.evidence import TrainingData

USUAL_DAYS = 28
DRIFT_PER_DAY = 0.3
"""Archived forecasts are for one day ahead; each further day is taken to add this share."""


def usual_day(data: TrainingData, timeline: Floats) -> Floats:
    """The mean of the last four weeks, for each hour (and reading) of the day."""
    measured = np.where(np.isnan(data.hourly.T), np.nan, timeline.T).T
    past = measured[: data.layout.origins]
    last_weeks = past[np.isfinite(past).reshape(len(past), -1).any(axis=1)][-USUAL_DAYS:]
    return fill(running_mean(last_weeks, np.inf)[-1], float(np.nanmean(last_weeks)))


def weather_and_calendar(data: TrainingData, baseline: Baseline, hours: Ints) -> Floats:
    """Two columns: how each moves the hours after the origin away from a usual day."""
    usual = usual_day(data, data.hourly)[hours % HOURS]
    weather, calendar = (
        _ahead(data, effect - usual_day(data, effect), hours)
        for effect in (baseline.effect(baseline.weather), baseline.effect(baseline.calendar))
    )
    with_calendar = data.plausible(data.stretch(data.squeeze(usual) + calendar))
    with_both = data.plausible(data.stretch(data.squeeze(usual) + calendar + weather))
    return np.column_stack([with_both - with_calendar, with_calendar - usual])


def weather_risk(
    data: TrainingData,
    baseline: Baseline,
    misses: dict[str, Floats],
    hours: Ints,
    median: Floats,
) -> Floats:
    """The mean error that weather forecasts add, if they miss by as much as they used to."""
    layout = data.layout
    expected = baseline.effect(baseline.weather)
    variance = np.zeros(len(hours))
    for name in sorted(misses.keys() & baseline.covariates.keys()):
        nudge = np.zeros(expected.shape)
        nudge[layout.origins - 1 :] = misses[name]
        for sign in (-1, 1):
            changed = baseline.covariates | {name: baseline.covariates[name] + sign * nudge}
            curves = weather_curves(layout, changed)
            inputs = weather_inputs(curves, baseline.knots, data.calendar)
            variance += _ahead(data, baseline.effect(inputs) - expected, hours) ** 2 / 2
    squeezed = np.sqrt(variance) * (1 + DRIFT_PER_DAY * np.maximum(hours / HOURS - 1, 0))
    return data.stretch(data.squeeze(median) + squeezed) - median


def _ahead(data: TrainingData, timeline: Floats, hours: Ints) -> Floats:
    return timeline[data.layout.origins - 1 :].ravel()[hours]
