"""Turns the forecast of an open day into that of a closed one, before the closure has shown itself.

It starts from a guess that suits most buildings, and past closed days correct that.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.contract import Floats, Prediction, Task
from forecasters.events.expected import LEVEL_DAYS, WEEK, Hours
from forecasters.events.finding import Flags
from forecasters.events.shift import last_days, mean_error
from forecasters.features.layout import HOURS, divide, mean_of_present
from forecasters.features.smoothing import across_leads, fill, running_median

IDLE_QUANTILE = 0.3
OCCUPANTS_SHARE = {6: 0.0, 10: 0.8, 17: 1.0}
"""By hour of the day, the share of the load above the idle level that a closure takes away.

Heating and ventilation keep to their timers, so the night and the early morning hardly change.
"""
MAX_WORKDAY_IDLE = 1.5
"""A workday that idles above this multiple of a day off has a night shift, which stops too."""
LOAD_DOUBT, GUESS_DOUBT = 0.12, 0.4
"""The band reaches at least these shares of the load, and of what the guess took, to each side."""


def as_closed(opened: Prediction, task: Task, was_closed: Flags) -> Prediction:
    """Return the forecast for a site that is closed at all targets."""
    hours, load = Hours.of(task), task.load.to_numpy(float)
    open_load, closed_load = (
        hours.means(np.where(is_part, load, np.nan)) for is_part in (~was_closed, was_closed)
    )
    usual = hours.expected(open_load)
    usual += fill(running_median(open_load - usual, WEEK), 0)
    # The model knows the days ahead better than the regression does.
    before = len(hours.of_interval) - len(task.targets)
    usual = fill(hours.means(np.append(np.full(before, np.nan), opened.value)), usual)

    guess = _guess(usual, open_load, hours)
    size = hours.layout.from_dates(np.abs(hours.layout.by_date(usual)).mean(axis=1, keepdims=True))
    correction, trust = _precedent(divide(closed_load - guess, size, np.nan), hours.is_off)
    usual, closed, trust = (
        timeline.ravel()[hours.of_interval[before:]]
        for timeline in (usual, guess + size * correction, trust)
    )
    # The band and the shape within each hour shrink with the load.
    kept = np.clip(divide(closed, usual, 1.0), 0, 1)
    value, quantiles = (
        (closed + kept * (values.T - usual)).T for values in (opened.value, opened.quantiles)
    )
    median = quantiles[:, task.quantiles.index(0.5)]
    doubt = LOAD_DOUBT * np.abs(median) + GUESS_DOUBT * (1 - trust) * np.abs(usual - closed)
    prediction = replace(opened, value=value, quantiles=quantiles)
    return prediction.reaching(median - doubt, median + 1.5 * doubt, task.quantiles)


def _guess(usual: Floats, open_load: Floats, hours: Hours) -> Floats:
    """Return the timeline of `usual` without what the occupants draw. Generation goes on."""
    layout = hours.layout
    drawn = pd.DataFrame(layout.by_date(np.where(usual >= 0, usual, np.nan)))
    idle = layout.from_dates(drawn.quantile(IDLE_QUANTILE, axis=1).fillna(0).to_numpy()[:, None])
    share = np.interp(layout.clock_hours % HOURS, *np.transpose(list(OCCUPANTS_SHARE.items())))
    guess: Floats = usual - share * np.maximum(usual - idle, 0)

    recent = last_days(open_load, 4 * LEVEL_DAYS)
    off, worked = (
        pd.Series(recent[days & (recent >= 0)]).quantile(IDLE_QUANTILE)
        for days in (hours.is_off, ~hours.is_off)
    )
    if MAX_WORKDAY_IDLE * off < worked:
        return np.where(hours.is_off | (guess < 0), guess, guess * MAX_WORKDAY_IDLE * off / worked)
    return guess


def _precedent(misses: Floats, is_off: Flags) -> tuple[Floats, Floats]:
    """Return two timelines: what the guess's `misses` on past closed days teach, and its weight.

    That is their mean for each hour and kind of day, as far as it explains them.
    """
    correction, trust = np.zeros(misses.shape), np.zeros(misses.shape)
    for alike in is_off, ~is_off:
        seen = np.where(alike, misses, np.nan)
        if np.isfinite(seen).sum() >= HOURS:
            mean = across_leads(fill(mean_of_present(seen, axis=0), 0), 2)
            left = mean_error(seen, mean) / (mean_error(seen, 0 * mean) or 1)
            weight = alike * np.interp(left, (0.3, 0.9), (1, 0))
            correction, trust = correction + weight * mean, trust + weight
    return correction, trust
