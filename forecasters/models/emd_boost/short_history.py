"""Forecasts from the daily profile, for a history too short to fit regressions on."""

import numpy as np

from forecasters.features.history import on_like_days
from forecasters.features.layout import Ints
from forecasters.features.smoothing import fill, running_mean
from forecasters.models.emd_boost.intervals import LeadForecasts, logistic_quantiles
from forecasters.models.emd_boost.training_data import TrainingData

MEMORY_DAYS = 1.6
LIKE_DAY_SHARE = 0.75
SHAPE_MEMORY_DAYS = 5
SHAPE_SHARE = 0.6
"""This share of the mean shape within the hour is kept. The rest is taken for noise."""
LAST_READING_FADE_HOURS = 10
# The error expected before any is seen: shares of the load's mean deviation and of its mean.
PRIOR_DEVIATION_SHARE = 0.7
PRIOR_MEAN_SHARE = 0.15
PRIOR_DAYS = 0.3
# The error over the mean change from day to day, with and without a like day in the history.
LIKE_DAY_ERROR = 0.7
NEW_DAY_ERROR = 1.3


def profile_forecast(data: TrainingData, leads: Ints, levels: tuple[float, ...]) -> LeadForecasts:
    """Return the recent profile, moved by the last reading, for the real origin alone."""
    layout, hourly, readings = data.layout, data.hourly, data.readings
    daily_profile = running_mean(hourly, MEMORY_DAYS)
    any_day = layout.behind(daily_profile, leads)[:, -1:]
    like_day = on_like_days(layout, hourly, data.calendar.day_type, leads, MEMORY_DAYS)[:, -1:]
    profile = fill((1 - LIKE_DAY_SHARE) * any_day + LIKE_DAY_SHARE * fill(like_day, any_day), 0)
    shapes = running_mean(readings - hourly[..., None], SHAPE_MEMORY_DAYS)
    shape = fill(layout.behind(shapes, leads)[:, -1:], 0)

    last_hour = (layout.origin_slot + layout.head_start - 1) // layout.per_hour
    departure = fill(data.latest[-1] - daily_profile[-1, last_hour % hourly.shape[1]], 0)
    fading = np.exp(-(leads[:, None] + 1) / LAST_READING_FADE_HOURS)
    median = (profile + fading * departure)[..., None] + SHAPE_SHARE * shape

    changes = np.abs(np.diff(readings, axis=0))
    days = np.isfinite(changes).sum() / readings[0].size
    prior = np.hypot(PRIOR_DEVIATION_SHARE, PRIOR_MEAN_SHARE * np.round(data.centre / data.unit, 4))
    size = (np.nansum(changes) / readings[0].size + PRIOR_DAYS * prior) / (days + PRIOR_DAYS)
    size = size * np.where(np.isnan(like_day), NEW_DAY_ERROR, LIKE_DAY_ERROR)
    offsets = size[..., None] * logistic_quantiles(levels)
    return LeadForecasts(median, offsets)
