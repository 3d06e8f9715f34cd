"""Lays a task out on the local clock, so that every past day is an example of this forecast.

A *timeline* is an array shaped (days, 24), in clock hours. Its days start at the hour in which the
readings end, so the start of each is an *origin* like the real one, which is the last. A *table* is
shaped (leads, origins): it holds what belongs to the hour that lies `lead` hours after each origin.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from forecasters.compiling import compiled
from forecasters.contract import Floats, Task

Ints = NDArray[np.int64]
HOURS = 24


@dataclass(frozen=True)
class Layout:
    first_hour: int
    """Of the timeline, in local clock hours since 1970."""
    days: int
    origins: int
    per_hour: int
    """Readings in an hour."""
    head_start: int
    """Readings of an origin's own hour that are already in."""
    slots: Ints
    """For each interval from the first reading to the last target, its place on the timeline."""

    @classmethod
    def of(cls, task: Task) -> "Layout":
        per_hour = pd.Timedelta(hours=1) // task.step
        clock = _clock(task.load.index[0], task.targets[-1], task.step, task.place.timezone)
        known = len(task.load)
        end = int(clock[known - 1]) + 1
        # When the clock goes back, keep readings before the origin and targets after it.
        clock = np.append(np.minimum(clock[:known], end - 1), np.maximum(clock[known:], end))
        origin_hour, head_start = divmod(end, per_hour)
        past_days = max(1, -((int(clock.min()) // per_hour - origin_hour) // HOURS))
        first_hour = origin_hour - HOURS * past_days
        slots = clock - first_hour * per_hour
        days = max(int(slots.max()) // (HOURS * per_hour), past_days) + 1
        return cls(first_hour, days, past_days + 1, per_hour, head_start, slots)

    @property
    def clock_hours(self) -> Ints:
        """The timeline of local clock hours since 1970."""
        return self.first_hour + np.arange(self.days * HOURS).reshape(-1, HOURS)

    @property
    def origin_slot(self) -> int:
        """Where the hour of the real origin starts."""
        return (self.origins - 1) * HOURS * self.per_hour

    def spread(self, values: Floats) -> Floats:
        """Lay out values from the first reading on, as (days, 24, readings per hour)."""
        present = np.isfinite(values)
        slots, size = self.slots[: len(values)][present], self.days * HOURS * self.per_hour
        sums = np.bincount(slots, values[present], size)
        counts = np.bincount(slots, minlength=size)
        return divide(sums, counts, np.nan).reshape(self.days, HOURS, self.per_hour)

    def by_date(self, timeline: Floats) -> Floats:
        """Return the same hours in rows that start at midnight, padded with the nearest value."""
        before = self.first_hour % HOURS
        return np.pad(timeline.ravel(), (before, -before % HOURS), mode="edge").reshape(-1, HOURS)

    def from_dates(self, rows: Floats) -> Floats:
        """Undo `by_date`. A row of one value holds for its whole date."""
        flat = np.broadcast_to(rows, (len(rows), HOURS)).ravel()
        return flat[self.first_hour % HOURS :][: self.days * HOURS].reshape(-1, HOURS)

    def ahead(self, timeline: NDArray[Any], leads: Ints) -> NDArray[Any]:
        """Return the table of the target hours' own values, as a view, for consecutive leads."""
        flat = timeline.reshape(-1, *timeline.shape[2:])[leads[0] :]
        origins = min(self.origins, (len(flat) - len(leads)) // HOURS + 1)
        shape = len(leads), origins, *flat.shape[1:]
        strides = flat.strides[0], HOURS * flat.strides[0], *flat.strides[1:]
        return as_strided(flat, shape, strides, writeable=False)

    def behind(self, timeline: Floats, leads: Ints, days_back: int | Ints = 1) -> Floats:
        """Return the table of the same clock hour, so many days before the origin's day."""
        if isinstance(days_back, int):  # Whole rows are many times quicker to copy.
            days = timeline[np.maximum(np.arange(self.origins) - days_back, 0)]
            return np.asarray(days.swapaxes(0, 1)[leads % HOURS])
        rows = np.arange(self.origins) - np.reshape(days_back, (-1, 1))
        return np.asarray(timeline[np.maximum(rows, 0), leads[:, None] % HOURS])


@lru_cache(maxsize=1)  # The detector of events and the model ask for the same one in turn.
def _clock(first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta, timezone: str) -> Ints:
    """Return the local start of each interval, in steps since 1970."""
    times = pd.date_range(first, last, freq=step, unit="ns")
    return np.asarray(times.tz_convert(timezone).tz_localize(None).asi8 // step.value)


def once_known(table: Floats, leads: Ints) -> Floats:
    """Move each outcome in a table to the first origin at which it has been measured."""
    moved = np.full(table.shape, np.nan)
    for row, lead in enumerate(leads):
        delay = lead // HOURS + 1
        moved[row, delay:] = table[row, :-delay]
    return moved


def divide(top: NDArray[Any], bottom: NDArray[Any], otherwise: float | Floats = 0.0) -> Floats:
    """Divide where `bottom` is positive, and give `otherwise` elsewhere."""
    result = np.empty(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    result[...] = otherwise
    np.divide(top, bottom, out=result, where=bottom > 0)
    return result


def mean_of_present(values: Floats, axis: int = -1) -> Floats:
    """Return the mean of the finite values, or NaN, without a warning, if there are none."""
    rows = np.require(np.moveaxis(values, axis, -1), float, ["C", "W"])
    means = np.empty(rows.shape[:-1])
    _find_means(means.reshape(-1), rows.reshape(means.size, rows.shape[-1]))
    return means


@compiled
def _find_means(means: Floats, rows: Floats) -> None:
    for row in range(len(rows)):
        total, count = 0.0, 0.0
        for column in range(rows.shape[1]):
            if np.isfinite(rows[row, column]):
                total, count = total + rows[row, column], count + 1
        means[row] = total / count
