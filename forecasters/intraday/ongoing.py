"""The events that an issue has detected and that still go on, which its updates allow for."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from forecasters.contract import Floats, Task
from forecasters.events import Kind
from forecasters.screening.readings import run_lengths, unwrapped


class Ongoing(NamedTuple):
    """A meter may be put right at any moment, so none of these may spoil its readings then."""

    register: float = np.inf
    """The size of a register that wraps negative readings round."""
    is_reversed: bool = False
    is_stuck: bool = False
    has_false_zeros: bool = False
    is_switched: bool = False
    """Whether an input switches the load off."""

    @classmethod
    def of(cls, task: Task) -> "Ongoing":
        last, events = task.load.index[-1] + task.step, task.events
        lasting = {event.kind for event in events if event.end is None or event.end > last}
        # Provisional zeros come back at the same hours of the next day.
        recent = {event.kind for event in events if (event.end or last) > last - timedelta(1)}
        return cls(
            register=min(
                (each.size for each in events if each.kind == Kind.WRAPPED), default=np.inf
            ),
            is_reversed=Kind.REVERSED in lasting,
            is_stuck=Kind.STUCK in lasting,
            has_false_zeros=Kind.OUTAGE in recent,
            is_switched=Kind.SWITCHED in lasting,
        )

    def repaired(self, readings: Floats, median: Floats, width: float) -> Floats:
        """Return the readings as they should be, and NaN where the meter is still failing.

        `median` is their forecast, or NaN, and `width` that of its band.
        """
        readings = unwrapped(readings, self.register)
        if self.is_reversed:
            readings[: _until_put_right(readings, median, width)] *= -1
        if self.has_false_zeros:
            readings[readings == 0] = np.nan
        if self.is_stuck:
            # The first reading of another flat day differs too, so it takes two changes.
            known = np.flatnonzero(~np.isnan(readings))
            is_new = run_lengths(readings[known]) == 1
            readings[known[~(is_new & np.r_[False, is_new[:-1]])]] = np.nan
        return readings


def _until_put_right(readings: Floats, median: Floats, width: float) -> int:
    """Count the reversed readings: all, unless the last ones clearly fit better as they are."""
    gains = np.nan_to_num(np.abs(readings - median) - np.abs(readings + median))
    return int(np.argmax(np.r_[0, gains.cumsum()] + np.r_[np.zeros(len(gains)), width]))
