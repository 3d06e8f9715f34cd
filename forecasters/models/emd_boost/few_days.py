"""The step down for a history too short to rehearse the forecast on: its daily profile."""

import numpy as np

from forecasters.contract import Floats
from forecasters.features.history import on_like_days
from forecasters.features.layout import Ints
from forecasters.features.smoothing import fill, running_mean
from forecasters.models.emd_boost.evidence import TrainingData
from forecasters.models.emd_boost.stages import LeadForecasts

MEMORY_DAYS = 1.6
UNSEEN = 0.15
"""The spread, as a share of the mean load, of hours and days that are not like any seen."""


def profile_outlook(data: TrainingData, leads: Ints, levels: tuple[float, ...]) -> LeadForecasts:
    layout, hourly, readings = data.layout, data.hourly, data.readings
    any_day = layout.behind(running_mean(hourly, MEMORY_DAYS), leads)[:, -1:]
    like_day = on_like_days(layout, hourly, data.calendar.day_type, leads, MEMORY_DAYS)[:, -1:]
    profile = fill(0.25 * any_day + 0.75 * fill(like_day, any_day), 0)
    shape = fill(layout.behind(running_mean(readings - hourly[..., None], 5), leads)[:, -1:], 0)

    last_hour = (layout.origin_slot + layout.head_start - 1) // layout.per_hour
    usual_end = running_mean(hourly, MEMORY_DAYS)[-1, last_hour % hourly.shape[1]]
    fading = np.exp(-(leads[:, None] + 1) / 10)
    median = (profile + fading * fill(data.latest[-1] - usual_end, 0))[..., None] + 0.6 * shape

    changes = np.abs(np.diff(readings, axis=0))
    seen = np.isfinite(changes).sum() / readings[0].size
    guess = np.hypot(0.7, UNSEEN * np.round(data.centre / data.unit, 4))
    size = (np.nansum(changes) / readings[0].size + 0.3 * guess) / (seen + 0.3)
    size = size * np.where(np.isnan(like_day), 1.3, 0.7)
    return LeadForecasts(
        median, np.zeros(profile.shape), size[..., None] * logistic_quantiles(levels)
    )


def logistic_quantiles(levels: tuple[float, ...]) -> Floats:
    """Of errors with a mean size of 1."""
    shares = np.array(levels)
    return np.asarray(np.log(shares / (1 - shares)) / np.log(4))
