"""Forecasts around stated closures, with any model.

Open days are forecast from open days alone, and so are the first days of a closure. Once it has
shown itself, the model is given its readings. In the first week it is told which days are closed,
if it can learn from that. Otherwise the closure is followed like any change.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from forecasters import quality
from forecasters.contract import CLOSED, Prediction, Task
from forecasters.events.changes import find_changes
from forecasters.events.closed_day import as_closed
from forecasters.events.expected import WEEK
from forecasters.events.finding import Flags, search, trimmed
from forecasters.grid import closed_at

SHOWN_DAYS = 0.75
"""After this many workdays, a closure is forecast from its own readings."""


def predict_with_closures(
    task: Task, predict: Callable[[Task], Prediction], learns_closures: bool
) -> Prediction:
    """Run `predict` for the open targets, for those of a closure under way, or for both."""
    was_closed, is_closed = (closed_at(task.place, at) for at in (task.load.index, task.targets))
    open_load = task.load.mask(was_closed)
    if not open_load.count():
        return predict(task)
    while_open = trimmed(replace(task, load=open_load)) if was_closed.any() else task
    if not is_closed.any():
        return predict(while_open)

    since = task.load.loc[open_load.last_valid_index() :].iloc[1:].dropna()
    dates = since.index.tz_convert(task.place.timezone).date
    if sum(not task.place.is_weekend(day) for day in dates) < SHOWN_DAYS * task.per_day:
        opened = predict(while_open)
        return _merged(opened, as_closed(opened, task, was_closed), is_closed)

    unstated = replace(task, place=replace(task.place, closures=()))
    is_young = len(since) < WEEK * task.per_day
    if learns_closures and is_young and quality.SHORT_HISTORY not in task.flags:
        told = {CLOSED: closed_at(task.place, task.covariates.index).astype(float)}
        closed = predict(replace(unstated, covariates=task.covariates.assign(**told)))
    else:
        closed = predict(search(unstated, find_changes))
    if is_closed.all():
        return closed
    return _merged(predict(while_open), closed, is_closed)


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
