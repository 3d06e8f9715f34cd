"""Forecasts around stated closures, with any model.

Open days are forecast from open days alone. A closure is a change whose span is known. Before it
begins, its size is a guess that past closures may correct, and it is applied to the open forecast.
Once it has shown itself, the model is given its readings, and it is followed like any change.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.contract import Floats, Prediction, Task
from forecasters.events.changes import find_changes
from forecasters.events.expected import WEEK, WORKING_HOURS, Hours
from forecasters.events.finding import Flags, search, trimmed
from forecasters.events.shift import Shift, last_days, mean_error
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_median
from forecasters.grid import closed_at

SHOWN_DAYS = 0.75
"""After this many workdays, a closure is forecast from its own readings."""
IDLE_QUANTILE = 0.3
TIMER_SHARE = 0.3
"""Ventilation and heating keep to their timers, so this share of the rise by day remains."""
PRECEDENT_DAYS = 60
MAX_PRECEDENT_ERROR = 0.4
"""Past closures count as far as their own size misses them by less than this share of the guess."""
DOUBT = 0.15
"""Before a closure, the band reaches this share of the load lower, and twice as far higher."""


def predict_with_closures(task: Task, predict: Callable[[Task], Prediction]) -> Prediction:
    """Run `predict` for the open targets, for those of a closure under way, or for both."""
    was_closed, is_closed = (closed_at(task.place, at) for at in (task.load.index, task.targets))
    open_load = task.load.mask(was_closed)
    if not (was_closed.any() or is_closed.any()) or not open_load.count():
        return predict(task)
    if not is_closed.any():
        return predict(trimmed(replace(task, load=open_load)))

    since = task.load.loc[open_load.last_valid_index() :].iloc[1:].dropna()
    dates = since.index.tz_convert(task.place.timezone).date
    if sum(not task.place.is_weekend(day) for day in dates) < SHOWN_DAYS * task.per_day:
        opened = predict(trimmed(replace(task, load=open_load)))
        return _merged(opened, _as_closed(opened, task, was_closed), is_closed)

    unstated = replace(task, place=replace(task.place, closures=()))
    closed = predict(search(unstated, find_changes))
    if is_closed.all():
        return closed
    return _merged(predict(trimmed(replace(task, load=open_load))), closed, is_closed)


def _as_closed(opened: Prediction, task: Task, was_closed: Flags) -> Prediction:
    """Apply a closure that has yet to show itself to the forecast of open days."""
    clock = task.targets.tz_convert(task.place.timezone)
    drawn = pd.Series(opened.value).where(opened.value >= 0)
    idle = drawn.groupby(clock.date).transform("quantile", IDLE_QUANTILE).fillna(0).to_numpy()
    gain, offset, trust = _precedent(task, was_closed)
    value, quantiles = (
        (gain * _guess(load.T, idle, clock.hour.to_numpy()) + offset).T
        for load in (opened.value, opened.quantiles)
    )
    quantiles = np.sort(quantiles, axis=1)
    median, taken = quantiles[:, task.quantiles.index(0.5)], np.abs(opened.value - value)
    doubt = DOUBT * np.abs(median) + (1 - trust) * TIMER_SHARE * taken
    prediction = replace(opened, value=value, quantiles=quantiles)
    return prediction.reaching(median - doubt, median + 2 * doubt, task.quantiles)


def _guess(load: Floats, idle: Floats, hour_of_day: Ints) -> Floats:
    """Take off most of the load above the idle level. Generation, which lies below it, goes on."""
    kept = TIMER_SHARE * np.isin(hour_of_day, WORKING_HOURS)
    return np.asarray(np.minimum(load, idle) + kept * np.maximum(load - idle, 0))


def _precedent(task: Task, was_closed: Flags) -> tuple[float, Floats, float]:
    """Return how closed days have departed from the guess: a gain and an offset (targets,).

    Both are scaled by the last result, from 0 to 1, which tells how alike those days were.
    """
    load = task.load.to_numpy(float)
    if np.isfinite(load[was_closed]).sum() < task.per_day / 2:
        return 1.0, np.zeros(len(task.targets)), 0.0
    hours = Hours.of(task)
    open_load = hours.means(np.where(was_closed, np.nan, load))
    old = hours.expected(open_load)
    old = old + fill(running_median(open_load - old, WEEK), 0)
    idle = pd.DataFrame(np.where(old >= 0, old, np.nan)).quantile(IDLE_QUANTILE, axis=1).fillna(0)
    guess = _guess(old, idle.to_numpy()[:, None], hours.layout.clock_hours % HOURS)

    seen = last_days(hours.means(np.where(was_closed, load, np.nan)), PRECEDENT_DAYS)
    shift = Shift.fit(seen, guess, hours)
    left = mean_error(seen, shift.of(guess)) / (mean_error(seen, guess) or 1)
    trust = max(1 - (left / MAX_PRECEDENT_ERROR) ** 2, 0)
    offset = shift.offset.ravel()[hours.of_interval[-len(task.targets) :]]
    return 1 + trust * (shift.gain - 1), trust * offset, trust


def _merged(opened: Prediction, closed: Prediction, is_closed: Flags) -> Prediction:
    """Take each target from its own forecast. The closure is an effect of the calendar."""
    value, parts = np.where(is_closed, closed.value, opened.value), opened.parts
    return replace(
        opened,
        value=value,
        quantiles=np.where(is_closed[:, None], closed.quantiles, opened.quantiles),
        lasting=np.where(is_closed, closed.lasting, opened.lasting),
        parts=None
        if parts is None
        else parts.assign(calendar=parts["calendar"] + value - opened.value),
    )
