"""Stage 5: from hourly forecasts to the meter's own step."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.history import on_like_days
from forecasters.features.layout import Ints
from forecasters.features.smoothing import fill, running_mean, running_median
from forecasters.models.emd_boost.blend import decayed
from forecasters.models.emd_boost.network import Singles
from forecasters.models.emd_boost.ridge import robust_weights
from forecasters.models.emd_boost.training_data import TrainingData

HALF_LIFE_DAYS = 60
PENALTY = 20.0
# The memories of the running summaries, in days.
SHORT_MEMORY, LONG_MEMORY, WEEKDAY_MEMORY, MEDIAN_MEMORY = 8, 30, 6, 15
LAST_READING_FADE_HOURS = (0.25, 1)
REWEIGHTING_ROUNDS = 4
HUBER_DELTA = 0.5


def within_hour(
    data: TrainingData,
    covariates: list[Floats],
    hourly: Floats,
    leads: Ints,
    weights: Floats,
) -> Floats:
    """Return what to add to `hourly`, shaped (leads, origins, readings per hour).

    `covariates` are timelines at the meter's step.
    """
    layout, calendar, readings = data.layout, data.calendar, data.readings
    if layout.per_hour == 1:
        return np.zeros((*hourly.shape, 1))
    shape = readings - data.hourly[..., None]
    usual = layout.behind(running_mean(shape, SHORT_MEMORY), leads)
    medians = running_median(readings, MEDIAN_MEMORY)
    tables = [
        usual,
        layout.behind(shape, leads),
        layout.behind(running_mean(shape, LONG_MEMORY), leads),
        fill(on_like_days(layout, shape, calendar.day_type, leads, SHORT_MEMORY), usual),
        fill(on_like_days(layout, shape, calendar.weekday, leads, WEEKDAY_MEMORY), usual),
        layout.behind(_centred(medians), leads),
        *(layout.ahead(_centred(values), leads) for values in covariates),
    ]
    # NumPy is slow along a short last axis, so the readings of an hour come first from here on.
    inputs = [np.moveaxis(table, 2, 0) for table in tables]
    inputs.append(np.moveaxis(layout.behind(medians, leads), 2, 0).copy() - hourly)
    for curve in hourly, layout.behind(running_mean(data.hourly, SHORT_MEMORY), leads):
        inputs += _ramps(curve, layout.per_hour)
    # The last reading says most about the minutes right after it.
    hours_on = ((np.arange(layout.per_hour) - layout.head_start) / layout.per_hour)[:, None] + leads
    if leads[0] == 0:
        jump = data.latest - hourly[0] - usual[0, :, layout.head_start]
        inputs += [np.exp(-np.abs(hours_on) / h)[..., None] * jump for h in LAST_READING_FADE_HOURS]
    design = np.array(inputs, np.float32)
    design[np.isnan(design)] = 0

    span = np.s_[..., -4 * HALF_LIFE_DAYS :]
    errors = np.moveaxis(layout.ahead(readings, leads), 2, 0)[span].copy() - hourly[span]
    usable = np.isfinite(errors) & (hours_on >= 0)[..., None]
    counts = decayed(weights[span], HALF_LIFE_DAYS) * usable
    slopes = _median_slopes(design[span].reshape(len(design), -1), errors, counts)
    return np.moveaxis(np.tensordot(slopes, design, 1).astype(float), 0, 2)


def _centred(timeline: Floats) -> Floats:
    """Return a timeline at the meter's step, less the mean of each hour."""
    per_hour = timeline.shape[2]
    return np.tensordot(timeline, np.eye(per_hour) - 1 / per_hour, 1)


def _ramps(hourly: Floats, per_hour: int) -> list[Floats]:
    """Return the slope and the curvature of a curve through the means, as (per hour, *table)."""
    position = ((np.arange(per_hour) + 0.5) / per_hour - 0.5)[:, None, None]
    slope = np.gradient(hourly, axis=0)
    curvature = np.diff(hourly, 2, axis=0, prepend=np.nan, append=np.nan)
    return [slope * position, curvature * (position**2 - np.mean(position**2))]


def _median_slopes(design: Singles, errors: Floats, counts: Floats) -> Singles:
    """Fit a median regression on `design` (inputs, rows), and return its coefficients."""
    target, weights = fill(errors, 0).reshape(1, -1).astype(np.float32), counts.reshape(1, -1)
    penalty = np.diag(PENALTY * np.einsum("ir,ir->i", design, design) / design.shape[1] + 1e-9)
    slopes = np.zeros(len(design), np.float32)
    for _ in range(REWEIGHTING_ROUNDS):
        robust = robust_weights(target - slopes @ design, weights, HUBER_DELTA)
        weighted = design * robust.astype(np.float32)
        slopes = np.linalg.solve(weighted @ design.T + penalty, weighted @ target[0])
        slopes = slopes.astype(np.float32)
    return slopes
