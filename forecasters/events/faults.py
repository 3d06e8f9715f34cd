"""The faults of a meter, as events. `forecasters.screening` finds their readings."""

from collections.abc import Iterator

import numpy as np

from forecasters import quality
from forecasters.contract import Outlook, Task
from forecasters.events.event import Event, Kind
from forecasters.events.finding import Finding, is_overruled, span_of
from forecasters.screening.readings import groups_of, register_of, screen, unwrapped


def find_wrapped_register(task: Task) -> Iterator[Finding]:
    """Find negative readings that were read as unsigned, and repair them."""
    measured = task.load.to_numpy(float)
    register = register_of(measured, task.per_day)
    repaired = unwrapped(measured, register)
    wrong = np.flatnonzero(np.isfinite(measured) & (repaired != measured))
    if len(wrong):
        event = Event(*span_of(task, wrong), Kind.WRAPPED, register)
        # A week without export says nothing of whether the logger has been mended.
        mended = (measured[wrong[-1] :] < 0).any()
        if not is_overruled(event, task):
            yield Finding(event, repaired, flag=None if mended else quality.UNUSUAL_LOAD)


def find_faults(task: Task) -> Iterator[Finding]:
    """Find spikes, stuck values and outages. Those within a day of each other are one event."""
    suspects, measured = screen(task.load, task.place), task.load.to_numpy(float)
    places, load = task.load.index.get_indexer(suspects.index), measured
    for reason in sorted(set(suspects)):
        for group in groups_of(places[suspects == reason], task.per_day):
            event = Event(*span_of(task, group), Kind(reason), float(np.median(measured[group])))
            if is_overruled(event, task):
                continue
            load = load.copy()
            load[group] = np.nan
            lately = (group >= len(load) - task.per_day).sum() * task.step
            # A stuck meter counts as silent, which has a flag of its own.
            if lately < quality.FRESH_READING or event.kind == Kind.STUCK:
                yield Finding(event, load)
                continue
            # An outage may be real, and go on.
            may_go_on = event.kind == Kind.OUTAGE and group[-1] == len(load) - 1
            outlook = Outlook(low=event.size, high=event.size) if may_go_on else None
            yield Finding(event, load, outlook=outlook, flag=quality.UNUSUAL_LOAD)
