"""The detector: runs each search on the history that the ones before it have restated."""

from dataclasses import replace
from datetime import timedelta

import pandas as pd

from forecasters import quality
from forecasters.contract import Task
from forecasters.events.changes import find_changes, find_first_export
from forecasters.events.faults import find_faults, find_wrapped_register
from forecasters.events.finding import search
from forecasters.events.inputs import find_extreme_weather, find_placeholders, find_switches
from forecasters.events.unmeasured import find_unmeasured


def with_detected_events(task: Task, measured: pd.Series, meter_delay: timedelta) -> Task:
    """Return the task with its events, an ordinary history, its outlooks and its quality flags.

    `measured` is the load before the user's statements were taken out of it.
    """
    # Zeros that an input explains are no outage, so the inputs come first.
    task = search(task, find_placeholders, find_wrapped_register, find_switches)
    sound = search(task, find_faults)
    # What is left out on purpose did arrive, so only a fault makes the readings short or late.
    is_fault = task.load.notna() & sound.load.reindex(task.load.index).isna()
    has_arrived = measured.notna() & ~is_fault.reindex(measured.index, fill_value=False)
    flags = quality.input_flags(sound, measured.index[has_arrived], meter_delay)
    task = search(sound, find_unmeasured, find_extreme_weather, find_changes, find_first_export)
    events = tuple(sorted(task.events, key=lambda event: event.start))
    return replace(task, events=events, flags=task.flags | flags)
