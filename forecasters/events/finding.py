"""What a detector returns, and the one step that restates a task by it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import Floats, Outlook, Task
from forecasters.errors import NoReadingsError
from forecasters.events.event import Event

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Finding:
    """A detected event, with what follows from it."""

    event: Event
    load: Floats | None = None
    """The task's load as it should be learnt, NaN where it is left out. None keeps it."""
    covariates: pd.DataFrame | None = None
    """Likewise."""
    outlook: Outlook | None = None
    flag: str | None = None


def search(task: Task, *searches: Callable[[Task], Iterable[Finding]]) -> Task:
    """Run each search on the task as the ones before it have restated it."""
    for find in searches:
        for finding in find(task):
            task = restate(task, finding)
        task = trimmed(task)
    return task


def restate(task: Task, finding: Finding) -> Task:
    """Return the task with the event in its list, and out of its history."""
    return replace(
        task,
        load=task.load if finding.load is None else pd.Series(finding.load, task.load.index),
        covariates=task.covariates if finding.covariates is None else finding.covariates,
        events=(*task.events, finding.event),
        outlooks=(*task.outlooks, *filter(None, [finding.outlook])),
        flags=task.flags.union(filter(None, [finding.flag])),
    )


def is_overruled(event: Event, task: Task, margin: timedelta = timedelta()) -> bool:
    """Tell whether the event starts in a span in which the user says that nothing happened."""
    return any(
        stated.start - margin <= event.start
        and (stated.end is None or event.start < stated.end + margin)
        for stated in task.events
        if stated.overrules
    )


def span_of(task: Task, places: NDArray[np.intp]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return when the first of these intervals starts and the last ends."""
    first = task.load.index[0]
    return first + int(places[0]) * task.step, first + (int(places[-1]) + 1) * task.step


def trimmed(task: Task) -> Task:
    """Return the task with its history cut to the first and the last reading."""
    known = np.flatnonzero(~np.isnan(task.load.to_numpy(float)))
    if not len(known):
        raise NoReadingsError("there are no usable readings to forecast from")
    if known[-1] - known[0] + 1 == len(task.load):
        return task
    load, archive = task.load.iloc[known[0] : known[-1] + 1], task.past_weather_forecasts
    return replace(
        task,
        load=load,
        covariates=task.covariates.iloc[known[0] :],
        past_weather_forecasts=None if archive is None else archive.iloc[known[0] : known[-1] + 1],
    )
