"""Finds the last days' readings that depart further than the load does at that time of day.

A regression multiplies whatever it has never seen, so they are left out.
"""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from forecasters import quality
from forecasters.contract import Floats, Task
from forecasters.events.event import Event, Kind
from forecasters.events.expected import LEVEL_DAYS, WEEK, Hours
from forecasters.events.finding import Finding, is_overruled, span_of
from forecasters.events.spans import HABIT_QUANTILE
from forecasters.features.layout import HOURS
from forecasters.features.smoothing import fill, running_median
from forecasters.grid import closed_at
from forecasters.screening.readings import groups_of

RECENT_DAYS = 2
MIN_SHARE = 0.25
"""A departure below this share of the mean load does a forecast no harm."""
MARGIN = 1.3
BRIEF_HOURS = 8
"""A longer run is a change, or else something for the model to learn from."""
NEIGHBOUR_HOURS = 5


def find_brief(task: Task, hours: Hours, load: Floats, expected: Floats) -> Iterator[Finding]:
    """Yield each run of readings that leaves the usual range, alone or as a mean of some hours."""
    open_load = np.where(closed_at(task.place, task.load.index), np.nan, load)
    level = fill(running_median(hours.means(open_load) - expected, LEVEL_DAYS), 0)
    at = hours.of_interval[: len(load)]
    misses = fill(open_load - (expected + np.roll(level, 1, axis=0)).ravel()[at], 0)
    mean_load = np.abs(open_load[np.isfinite(open_load)][-LEVEL_DAYS * task.per_day :]).mean()
    first, per_hour, runs = (
        max(len(load) - RECENT_DAYS * task.per_day, 0),
        hours.layout.per_hour,
        [],
    )
    for signed in misses, -misses:
        length = (NEIGHBOUR_HOURS - 1) * per_hour
        means = np.convolve(signed, np.ones(length) / length)[: len(load)]
        single, mean = (
            np.maximum(_limits(hours, values), MIN_SHARE * mean_load)[at[first:] % HOURS]
            for values in (signed, means)
        )
        is_beyond = (signed[first:] > single) | (means[first:] > mean)
        for near in groups_of(np.flatnonzero(signed[first:] > mean / 2), per_hour):
            # A spike may stand on a day that is a little high throughout.
            core = near[signed[first + near] > signed[first + near].max() / 4]
            if is_beyond[near].any() and core[-1] - core[0] < BRIEF_HOURS * per_hour:
                runs.append(first + np.arange(core[0], core[-1] + 1))

    for run in runs:
        event = Event(*span_of(task, run), Kind.ADD, float(misses[run].mean()))
        if not is_overruled(event, task, margin=timedelta(hours=BRIEF_HOURS)):
            load = load.copy()
            load[run] = np.nan
            is_large = abs(misses[run].sum()) > 2 * MIN_SHARE * mean_load * task.per_day
            in_doubt = is_large and run[-1] == len(load) - 1
            yield Finding(event, load, flag=quality.UNUSUAL_LOAD if in_doubt else None)


def _limits(hours: Hours, misses: Floats) -> Floats:
    """Return the highest departure to believe at each hour of the day, shaped (24,).

    It is what earlier days reached around that hour, or what three days of the last week did.
    """
    layout = hours.layout
    slots = np.zeros(layout.days * HOURS * layout.per_hour)
    slots[layout.slots[: len(misses)]] = misses
    by_place = np.ascontiguousarray(slots.reshape(-1, layout.per_hour).T)
    peaks = by_place.max(axis=0).reshape(-1, HOURS)[: layout.origins]
    shifts = np.arange(NEIGHBOUR_HOURS) - (NEIGHBOUR_HOURS - 1) // 2
    nearby = np.max([np.roll(peaks, shift, axis=1) for shift in shifts], axis=0)
    earlier = nearby[:-RECENT_DAYS][nearby[:-RECENT_DAYS].any(axis=1)]
    if len(earlier) < WEEK:
        return np.full(HOURS, np.inf)
    habit = np.quantile(earlier, HABIT_QUANTILE, axis=0, method="lower")
    return np.asarray(MARGIN * np.maximum(habit, np.sort(nearby[-WEEK - 1 :], axis=0)[-3]))
