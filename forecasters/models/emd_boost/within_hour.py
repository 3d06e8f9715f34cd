"""From hourly forecasts to the meter's own step."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.history import on_like_days
from forecasters.features.layout import Ints
from forecasters.features.smoothing import fill, running_mean, running_median
from forecasters.models.emd_boost.blend import recent
from forecasters.models.emd_boost.evidence import TrainingData
from forecasters.models.emd_boost.network import Singles
from forecasters.models.emd_boost.ridge import robust_weights

HALF_LIFE_DAYS = 60
PENALTY = 20.0


def within_hour(
    data: TrainingData,
    covariates: list[Floats],
    hourly: Floats,
    leads: Ints,
    weights: Floats,
) -> Floats:
    """Leads × origins × readings: what to add to `hourly`. Covariates are at the meter's step."""
    layout, calendar, readings = data.layout, data.calendar, data.readings
    if layout.per_hour == 1:
        return np.zeros((*hourly.shape, 1))
    shape = readings - data.hourly[..., None]
    usual = layout.behind(running_mean(shape, 8), leads)
    usual_ramps = _ramps(layout.behind(running_mean(data.hourly, 8), leads), layout.per_hour)
    median = layout.behind(running_median(readings, 15), leads)
    inputs = [
        usual,
        layout.behind(shape, leads),
        layout.behind(running_mean(shape, 30), leads),
        fill(on_like_days(layout, shape, calendar.day_type, leads, 8), usual),
        fill(on_like_days(layout, shape, calendar.weekday, leads, 6), usual),
        median - median.mean(axis=2, keepdims=True),
        median - hourly[..., None],
        *_ramps(hourly, layout.per_hour),
        *usual_ramps,
        *(layout.ahead(v - v.mean(axis=2, keepdims=True), leads) for v in covariates),
    ]
    # The last reading says most about the minutes right after it.
    hours_on = leads[:, None] + (np.arange(layout.per_hour) - layout.head_start) / layout.per_hour
    if leads[0] == 0:
        jump = data.latest - hourly[0] - usual[0, :, layout.head_start]
        inputs += [jump[:, None] * np.exp(-np.abs(hours_on) / h)[:, None] for h in (0.25, 1)]
    design = np.stack(inputs, dtype=np.float32)
    design[np.isnan(design)] = 0

    span = np.s_[-4 * HALF_LIFE_DAYS :]
    errors = layout.ahead(readings, leads)[:, span] - hourly[:, span, None]
    usable = np.isfinite(errors) & (hours_on >= 0)[:, None]
    counts = recent(weights[:, span], HALF_LIFE_DAYS)[..., None] * usable
    slopes = _median_slopes(design[:, :, span].reshape(len(design), -1), errors, counts)
    return np.tensordot(slopes, design, 1).astype(float)


def _ramps(hourly: Floats, per_hour: int) -> list[Floats]:
    """The slope and the bend of a curve through the hourly means."""
    position = (np.arange(per_hour) + 0.5) / per_hour - 0.5
    slope = np.gradient(hourly, axis=0)
    bend = np.diff(hourly, 2, axis=0, prepend=np.nan, append=np.nan)
    return [slope[..., None] * position, bend[..., None] * (position**2 - np.mean(position**2))]


def _median_slopes(design: Singles, errors: Floats, counts: Floats) -> Singles:
    target, weights = fill(errors, 0).reshape(1, -1), counts.reshape(1, -1)
    penalty = np.diag(PENALTY * np.mean(design**2, axis=1) + 1e-9)
    slopes = np.zeros(len(design), np.float32)
    for _ in range(4):
        weighted = design * robust_weights(target - slopes @ design, weights, 0.5).astype(
            np.float32
        )
        slopes = np.linalg.solve(weighted @ design.T + penalty, weighted @ target[0])
        slopes = slopes.astype(np.float32)
    return slopes
