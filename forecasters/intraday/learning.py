"""Learns from a forecast's hindcasts how its errors carry forward, by lead and time of day."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.contract import Floats, Hindcasts, Task
from forecasters.durations import HOUR
from forecasters.intraday import regression
from forecasters.intraday.fade import Fade, hours_of_day, intervals_of_day
from forecasters.intraday.like_days import HISTORY_DAYS, like_day_hindcasts
from forecasters.intraday.limits import Limits
from forecasters.intraday.ongoing import Ongoing
from forecasters.intraday.predictors import ErrorPaths

LEAD_HOURS = (1, 2, 4, 8)
"""Besides the first two intervals. Between them the weights are interpolated."""
MIN_DAYS = 7
HALF_LIFE_DAYS, USUAL_HALF_LIFE_DAYS = 30, 10
SPREAD_NEAR_HOURS = 2.0
TAIL = 0.09
"""The share of the fitted errors that is left outside each edge of the band. It is under a tenth
because new errors are a little larger than fitted ones."""
MIN_SPREAD = 1e-3, 0.0, 0.0


class Trust(NamedTuple):
    """How closely what was learnt from hindcasts is taken to hold for the forecast."""

    near_hours: float
    """Each time of day learns mostly from within so many hours."""
    damping_hours: float


OWN = Trust(0.8, np.inf)
STAND_IN = Trust(np.inf, 12.0)
"""A model explains slow swings that like days leave, so its errors fade sooner and otherwise."""


def learn_fade(task: Task, forecast: pd.DataFrame, hindcasts: Hindcasts | None = None) -> Fade:
    """Return how the errors of the task's `forecast` fade.

    Without a week of the model's own `hindcasts`, the mean of each day's like days stands in.
    """
    per_hour = HOUR // task.step
    per_day, count = 24 * per_hour, (24 + LEAD_HOURS[-1]) * per_hour
    recent = task.load.iloc[-HISTORY_DAYS * per_day :]
    limits = Limits.of(task.load.dropna().to_numpy(float), recent.dropna().to_numpy(float))
    ongoing = Ongoing.of(task)
    day = pd.date_range(task.targets[0], periods=per_day, freq=task.step)
    issued_width = forecast["p90"] - forecast["p10"]
    # The times of day that the forecast is sure of, as of solar output at night, teach nothing.
    is_open = np.resize(issued_width.reindex(day).to_numpy() != 0, count)[:, None]

    if hindcasts:
        own = hindcasts.actual, hindcasts.median, hindcasts.width
        actual, median, width = (values[:, :count].T for values in own)
        usual = _usual(np.stack([actual, actual - median]))
        paths = ErrorPaths(actual, median, width * is_open[: len(width)], usual[..., :-1], per_hour)
        if fade := _learn(paths, day, limits, OWN):
            by_time = np.full((2, per_day), np.nan)
            by_time[:, intervals_of_day(day[: len(actual)], per_day)] = usual[:, :per_day, -1]
            return replace(fade, usual=by_time, ongoing=ongoing)

    like = like_day_hindcasts(task, count, issued_width.mean())
    no_usual = np.zeros((2, *like.actual.T.shape))
    paths = ErrorPaths(like.actual.T, like.median.T, like.width.T * is_open, no_usual, per_hour)
    return replace(_learn(paths, day, limits, STAND_IN) or Fade(limits), ongoing=ongoing)


def _usual(values: Floats) -> Floats:
    """Return the mean of the earlier days for each day, the last axis, and for the day after."""
    days = values.shape[-1]
    ages = np.arange(days + 1) - np.arange(days)[:, None]
    weights = (ages > 0) * 0.5 ** (ages / USUAL_HALF_LIFE_DAYS)
    total = ~np.isnan(values) @ weights
    means: Floats = np.nan_to_num(values) @ weights / np.where(total > 0, total, np.nan)
    return means


def _learn(paths: ErrorPaths, day: pd.DatetimeIndex, limits: Limits, trust: Trust) -> Fade | None:
    """Fit each lead from the origins of the first `day`, or return None if there are too few."""
    errors, per_hour = paths.errors, paths.per_hour
    changes = np.abs(np.diff(errors, axis=0))
    changes = changes[changes > 1e-9 * (abs(limits.low) + abs(limits.high))]
    if np.isfinite(errors[: len(day)]).sum() < MIN_DAYS * len(day) or not len(changes):
        return None
    noise = float(np.median(changes))
    recency = 0.5 ** (np.arange(errors.shape[1])[::-1] / HALF_LIFE_DAYS)
    leads = sorted({1, 2, *(hours * per_hour for hours in LEAD_HOURS)})
    tables, sides = [], []
    for lead in leads:
        origins = np.arange(min(len(day), len(errors) - lead))
        targets, hours = origins + lead, hours_of_day(day, per_hour)[origins]
        is_example = np.isfinite(errors[origins] + errors[targets]) & (paths.width[targets] > 0)
        if is_example.sum() < len(day):
            return None
        counts, outcome = recency * is_example, np.nan_to_num(errors[targets])
        design = paths.of_error(origins, targets, noise)
        weights = regression.fit(design, outcome, counts, hours, trust.near_hours)
        misses = outcome - regression.apply(weights, design, hours)

        sizes = paths.of_spread(origins, targets)
        spread = regression.fit(sizes, np.abs(misses), counts, hours, SPREAD_NEAR_HOURS)
        spread = np.maximum(spread, MIN_SPREAD)
        ratios = misses / regression.apply(spread, sizes, hours)
        low, high = np.quantile(ratios, [TAIL, 1 - TAIL], method="inverted_cdf", weights=counts)
        tables.append(np.hstack([weights * np.exp(-lead / per_hour / trust.damping_hours), spread]))
        sides.append((round(-float(low), 3), round(float(high), 3)))
    in_hours = tuple(lead / per_hour for lead in leads)
    return Fade(limits, in_hours, noise, tuple(sides), np.stack(tables, axis=1))
