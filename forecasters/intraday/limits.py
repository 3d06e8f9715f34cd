"""The limits of a load, which tell faults among a few hours of readings and bound an update."""

from typing import NamedTuple

import numpy as np

from forecasters.contract import Floats
from forecasters.screening.readings import IDLE_SHARE, Flags, credible_run, run_lengths, runs_of

RECORD_SHARE = 0.05
"""An update may go beyond the load's range by this share of that range."""


class Limits(NamedTuple):
    low: float
    high: float
    """The range of the load."""
    max_jump: float
    """A change between two readings that is larger needs a second reading to confirm it."""
    max_repeats: int
    max_repeats_at_rest: int
    """The longest credible run of equal readings."""

    @classmethod
    def of(cls, every: Floats, recent: Floats) -> "Limits":
        """Learn the limits from all the readings and from those of the last weeks."""
        low, high = map(float, np.quantile(every, [0.001, 0.999], method="nearest"))
        size = max(-low, high)
        changes = np.abs(np.diff(recent, prepend=recent[0]))
        jump = max(float(np.quantile(changes, 0.999)), (high - low) / 6, size / 20)
        starts, lengths = runs_of(recent)
        at_rest = np.abs(recent[starts]) <= IDLE_SHARE * size
        # These readings have been screened, so even their longest run was real.
        repeats = credible_run(lengths[~at_rest], 1), credible_run(lengths[at_rest], 1)
        return cls(low, high, 1.5 * jump, *repeats)

    def believed(self, readings: Floats, reach: float, is_closed: Flags) -> Floats:
        """Return the readings with NaN for spikes, dropouts and stuck values.

        `reach` is the largest size in the forecast's band, which may allow for an earlier level.
        While the site is closed its load may be zero or constant, as in `screen`.
        """
        size, least = max(-self.low, self.high), np.clip(0, self.low, self.high)
        # A load that keeps to one side of zero is not believed on the other, or far below its low.
        margin, rest = max(size, reach), IDLE_SHARE * size
        lowest = self.low - margin if self.low < 0 else -rest
        highest = self.high + margin if self.high > 0 else rest
        is_dropout = (readings * least < IDLE_SHARE * least**2) & ~is_closed
        places = np.flatnonzero((readings >= lowest) & (readings <= highest) & ~is_dropout)
        known = readings[places]
        jumps = np.abs(np.diff(known)) > self.max_jump
        is_alone = np.r_[True, jumps] & np.r_[jumps, True] & (len(known) > 1)
        credible = np.where(np.abs(known) <= rest, self.max_repeats_at_rest, self.max_repeats)
        is_stuck = (run_lengths(known) > credible) & ~is_closed[places]
        keep = places[~is_alone & ~is_stuck]
        believed = np.full(len(readings), np.nan)
        believed[keep] = readings[keep]
        return believed

    def held(self, values: Floats, issued: Floats, readings: Floats) -> Floats:
        """Return the values, held to the range of the load and the readings, or else as issued."""
        low, high = min(self.low, np.nanmin(readings)), max(self.high, np.nanmax(readings))
        low, high = max(low, 0) if self.low >= 0 else low, high + RECORD_SHARE * (high - low)
        return np.clip(values, np.minimum(issued, low), np.maximum(issued, high))
