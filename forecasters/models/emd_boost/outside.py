"""Moves the blend towards forecasts that others made, as far as that would have helped."""

import numpy as np

from forecasters import quality
from forecasters.contract import Floats, Task
from forecasters.features.history import on_like_days
from forecasters.features.layout import HOURS, Ints, mean_of_present
from forecasters.features.smoothing import across_leads, fill, running_mean
from forecasters.models.emd_boost.ridge import ridge_pooled, robust_weights, stack
from forecasters.models.emd_boost.training_data import TrainingData

MIN_DAYS = 7
HALF_TRUST_DAYS = 14
"""With this many past days of the outside forecast, half of the fitted move is made."""
LARGE_ERROR_QUANTILE = 0.995
ABSURD_MULTIPLE = 2.0
"""A forecast is absurd if it departs from the blend by so many of the blend's large errors."""
BIAS_DAYS, LIKE_DAYS = 28, 8
# The memories of its past errors at the same hour in days, and of its last errors in hours.
ERROR_DAYS, ERROR_HOURS = (1, 5), (1, 12)
FADE_HOURS = (4, 48)
SMOOTHING_LEADS = (2, 8)


def outside_timelines(task: Task, data: TrainingData) -> list[Floats]:
    """Return each outside forecast as a standardised timeline, shaped (days, 24)."""
    if task.outside_forecasts is None:
        return []
    columns = task.outside_forecasts.reindex(task.covariates.index).to_numpy(float).T
    return [mean_of_present(data.layout.spread(data.standardised(each))) for each in columns]


def move_to_outside(
    data: TrainingData, timelines: list[Floats], blended: Floats, leads: Ints, weights: Floats
) -> tuple[Floats, list[Floats], set[str]]:
    """Return what to add to the blend, each forecast's gap to it, and the quality flags.

    All tables are shaped (leads, origins). The move is out of sample for the past origins.
    """
    move = np.zeros(blended.shape)
    if not timelines:
        return move, [], set()
    gaps, inputs, flags = [], [], set()
    layout, errors = data.layout, fill(data.layout.ahead(data.hourly, leads) - blended, 0)
    limit = ABSURD_MULTIPLE * np.quantile(np.abs(errors[weights > 0]), LARGE_ERROR_QUANTILE)
    for timeline in timelines:
        ahead, own = layout.ahead(timeline, leads), data.hourly - timeline
        if np.isnan(ahead[:, -1]).all():
            continue
        if np.isfinite(own).sum() < MIN_DAYS * HOURS:
            flags.add(quality.UNUSED_INPUT)
            continue
        own[np.abs(own - np.nanmedian(own)) > limit] = np.nan
        bias = running_mean(own, BIAS_DAYS)
        gap = ahead + layout.behind(bias, leads) - blended
        # Without any sound error, it has no bias and no gap.
        if not (np.abs(gap[:, -1]) <= limit)[np.isfinite(ahead[:, -1])].all():
            flags.add(quality.SUSPECT_OUTSIDE_FORECAST)
            continue
        # Leads that lack it today must not learn from it, or their band would be too narrow.
        is_usable = (np.abs(gap) <= limit) & np.isfinite(gap[:, -1:])
        gaps.append(np.where(is_usable, gap, 0))
        found = _inputs(data, gaps[-1], own, bias, leads)
        inputs += [np.where(is_usable, fill(values, 0), 0) for values in found]
    weights = robust_weights(errors, weights) * np.any(gaps, axis=0)
    if len(days := np.flatnonzero(weights.any(axis=0))):
        span = np.s_[..., days[0] :]
        fit = ridge_pooled(stack(inputs, errors.shape)[span], errors[span], weights[span])
        move[span] = len(days) / (len(days) + HALF_TRUST_DAYS) * fit.forecast
    return move, gaps, flags


def _inputs(
    data: TrainingData, gap: Floats, errors: Floats, bias: Floats, leads: Ints
) -> list[Floats]:
    """Return the `gap` to the blend, and how the timeline of `errors` last left its `bias`."""
    layout, usual = data.layout, data.layout.behind(bias, leads)
    inputs = [gap, *(across_leads(gap, width) for width in SMOOTHING_LEADS)]
    inputs += [layout.behind(running_mean(errors, days), leads) - usual for days in ERROR_DAYS]
    inputs.append(on_like_days(layout, errors, data.calendar.day_type, leads, LIKE_DAYS) - usual)
    for memory in ERROR_HOURS:
        means = running_mean(fill(errors - bias, 0).ravel(), memory).reshape(errors.shape)
        last = layout.behind(means, np.array([HOURS - 1]))
        inputs += [last * np.exp(-leads / hours)[:, None] for hours in FADE_HOURS]
    return inputs
