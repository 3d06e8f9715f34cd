"""Stretches of constant power, and their mean over the intervals of a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
"""Nanoseconds since 1970, or durations in nanoseconds."""
Values = NDArray[np.float64]
Flags = NDArray[np.bool_]

MINUTE = 60 * 10**9
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Shares of an interval: to have a value at all, and to count as measured rather than filled in.
MIN_KNOWN = 0.5
MIN_MEASURED = 0.9


@dataclass(frozen=True)
class Spans:
    """They do not overlap; time that none covers is missing."""

    start: Times
    end: Times
    power: Values
    guessed: Flags

    def where(self, keep: Flags) -> "Spans":
        return Spans(self.start[keep], self.end[keep], self.power[keep], self.guessed[keep])

    def mirrored(self) -> "Spans":
        return Spans(-self.end[::-1], -self.start[::-1], self.power[::-1], self.guessed[::-1])


def average(spans: Spans, first: int, step: int, count: int) -> tuple[Values, Flags]:
    """The mean power of each interval, and whether it is filled in.

    No running sum is used, so a value is the same to the last bit wherever the grid starts.
    """
    spans = spans.where(spans.end > np.maximum(spans.start, first))
    start = np.maximum(spans.start, first) - first
    end = np.minimum(spans.end - first, count * step)
    pieces = np.where(end > start, (end - 1) // step - start // step + 1, 0)
    owner = np.repeat(np.arange(len(pieces)), pieces)
    interval = np.arange(len(owner)) + (start // step - np.cumsum(pieces) + pieces)[owner]
    left = interval * step
    share = (np.minimum(end[owner], left + step) - np.maximum(start[owner], left)) / step

    known = np.bincount(interval, share, count)
    measured = np.bincount(interval, share * ~spans.guessed[owner], count)
    total = np.bincount(interval, share * spans.power[owner], count)
    usable = known >= MIN_KNOWN - 1e-9
    power = np.divide(total, known, out=np.full(count, np.nan), where=usable)
    return power, usable & (measured < MIN_MEASURED - 1e-9)
