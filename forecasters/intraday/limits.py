"""The limits of a load, which tell faults among a few hours of readings and bound an update."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import Floats

REST_SHARE = 0.1
"""A load is at rest while it is at most this share of its largest size."""
DROPOUT_SHARE = 0.1
"""A reading below this share of the lowest load is a dropout."""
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
        size = max(abs(low), abs(high))
        changes = np.abs(np.diff(recent, prepend=recent[0]))
        jump = max(float(np.quantile(changes, 0.999)), (high - low) / 6, size / 20)
        lengths, at_rest = _run_lengths(recent), np.abs(recent) <= REST_SHARE * size
        loaded, resting = (2 * int(lengths[part].max(initial=1)) for part in (~at_rest, at_rest))
        return cls(low, high, 1.5 * jump, loaded, resting)

    def believed(self, readings: Floats) -> Floats:
        """Return the readings with NaN for spikes, dropouts and stuck values."""
        size = max(abs(self.low), abs(self.high))
        # A load that keeps to one side of zero is not believed on the other, or far below its low.
        lowest = self.low - size if self.low < 0 else DROPOUT_SHARE * (self.low or -size)
        highest = self.high + size if self.high > 0 else DROPOUT_SHARE * (self.high or size)
        places = np.flatnonzero((readings >= lowest) & (readings <= highest))
        known = readings[places]
        jumps = np.abs(np.diff(known)) > self.max_jump
        is_alone = np.r_[True, jumps] & np.r_[jumps, True] & (len(known) > 1)
        at_rest = np.abs(known) <= REST_SHARE * size
        is_stuck = _run_lengths(known) > np.where(
            at_rest, self.max_repeats_at_rest, self.max_repeats
        )
        keep = places[~is_alone[: len(known)] & ~is_stuck]
        believed = np.full(len(readings), np.nan)
        believed[keep] = readings[keep]
        return believed

    def held(self, values: Floats, issued: Floats, readings: Floats) -> Floats:
        """Return the values, held to the range of the load and the readings, or else as issued."""
        low, high = min(self.low, np.nanmin(readings)), max(self.high, np.nanmax(readings))
        low, high = max(low, 0) if self.low >= 0 else low, high + RECORD_SHARE * (high - low)
        return np.clip(values, np.minimum(issued, low), np.maximum(issued, high))


def _run_lengths(values: Floats) -> NDArray[np.intp]:
    """Return, for each value, the length of the run of equal ones that it is in."""
    runs = np.cumsum(np.abs(np.diff(values, prepend=np.inf)) > 1e-9 * np.abs(values))
    return np.bincount(runs)[runs]
