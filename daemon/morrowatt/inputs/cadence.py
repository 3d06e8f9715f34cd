"""Tells, point by point, whether a series is written at a fixed pace, and at which."""

import numpy as np

from morrowatt.inputs.spans import Flags, Times

GAPS_JUDGED = 6
JITTER = 0.1


def cadence_of(times: Times, step: int, reach: int) -> Times:
    """The fixed spacing that each point belongs to, or 0 where the points come irregularly.

    A point takes the widest spacing of the regular runs that contain it. So a step that changes
    is followed at once, while a few missing points are not taken for a wider step. No run is
    longer than `reach`, so nothing further away has a say.
    """
    gaps = np.diff(times)
    size = min(GAPS_JUDGED, len(gaps))
    if not size:
        return np.full(len(times), step)
    runs = len(gaps) - size + 1
    shifted = [gaps[offset : offset + runs] for offset in range(size)]
    least = np.minimum.reduce(shifted)
    regular = np.maximum.reduce(shifted) == least
    uneven = np.flatnonzero(~regular)
    regular[uneven] = _keeps_pace(np.array([gap[uneven] for gap in shifted]), step)

    pace = np.where(regular & (times[size:] - times[:-size] <= reach), least, 0)
    cadence = np.zeros(len(times), np.int64)
    for offset in range(size + 1):
        part = cadence[offset : offset + runs]
        np.maximum(part, pace, out=part)
    return _with_stragglers(cadence, times, step)


def _keeps_pace(gaps: Times, step: int) -> Flags:
    """Per column of gaps, whether they are one spacing but for jitter and missing points."""
    least = gaps.min(axis=0, initial=2**62)
    ratio = gaps / least
    multiple = ratio.round()
    in_time = (np.abs(ratio - multiple) <= JITTER * multiple).all(axis=0)
    mostly_there = 3 * (multiple == 1).sum(axis=0) >= 2 * len(gaps)
    # Points on whole steps are regular however many are missing.
    on_steps = (least >= step) & (ratio == multiple).all(axis=0)
    keeps: Flags = in_time & mostly_there | on_steps
    return keeps


def _with_stragglers(cadence: Times, times: Times, step: int) -> Times:
    """A few points between two outages make no run, but show their pace by their stamps."""
    loose = np.flatnonzero(cadence == 0)
    padded = np.r_[times[0] - step * 1000, times, times[-1] + step * 1000]
    before, after = times[loose] - padded[loose], padded[loose + 2] - times[loose]
    whole = (before % step == 0) & (after % step == 0) & (np.minimum(before, after) == step)
    cadence[loose[whole]] = step
    return cadence
