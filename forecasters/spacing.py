"""Finds the spacing that readings keep, whether they come from a server, a file or Python.

Times are nanoseconds since 1970, ascending and shaped (points,). Durations are nanoseconds too.
Everything rests on the run: a few gaps in a row that are one spacing, but for jitter and a
missing point.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, HOUR_NS, MINUTE_NS

Times = NDArray[np.int64]
Flags = NDArray[np.bool_]

NEVER = 2**61
STEPS_NS = np.array([minutes * MINUTE_NS for minutes in range(1, 61) if not 60 % minutes])
"""The steps that a load can have: whole minutes that divide an hour."""

GAPS_PER_RUN = 6
JITTER = 0.1
MIN_REGULAR_SHARE = 0.6
"""A series has a step of its own if at least this share of its gaps lies in regular runs."""
FAR_YEARS = 20

# So many gaps in a row, each at least this long, are a meter that is read once a day.
MIN_DAILY_GAPS = 3
MIN_DAILY_GAP_NS = 20 * HOUR_NS
MAX_DAILY_GAP_NS = 3 * DAY_NS + 4 * HOUR_NS
"""A weekend without a reading. The energy of a longer gap counts as filled in."""


def own_spacing(times: Times) -> int | None:
    """Return the finest spacing that two or more readings keep up, or None if they keep none.

    It need not be one of STEPS_NS. A short burst of fast readings does not count.
    """
    gaps = _rounded_gaps(times)
    kept = np.unique(_run_spacings(gaps, GAPS_PER_RUN))
    regular = gaps[np.isin(gaps, kept)]
    if len(regular) >= MIN_REGULAR_SHARE * len(gaps):
        spacings, counts = np.unique(regular, return_counts=True)
        covered = np.cumsum(spacings * counts)
        return int(spacings[np.argmax(covered >= covered[-1] / 100)])
    if gaps.min() >= 5 * MINUTE_NS and not (gaps % gaps.min()).any():
        return int(gaps.min())
    return None


def far_from_the_rest(times: Times) -> Flags:
    """Flag the few times that more than a year without any separates from the bulk.

    These times need not be in order.
    """
    years = times / (365.25 * DAY_NS)
    ordered = np.sort(years)
    bounds = np.concatenate(([0], np.flatnonzero(np.diff(ordered) > 1) + 1, [len(ordered)]))
    sizes = np.diff(bounds)
    # A logger whose clock was not yet set writes many rows, but decades away.
    is_far = np.abs(ordered[bounds[:-1]] - np.median(ordered)) > FAR_YEARS
    few = np.minimum(max(1, len(ordered) / 20), np.where(is_far, np.inf, 20))
    kept = np.flatnonzero((sizes > few) | (sizes == sizes.max()))
    first, last = ordered[bounds[kept[0]]], ordered[bounds[kept[-1] + 1] - 1]
    far: Flags = (years < first) | (years > last)
    return far


def step_for_irregular(times: Times) -> int:
    """Return 15 minutes if most of the time has a reading that often, else an hour."""
    gaps, quarter = np.minimum(_rounded_gaps(times), HOUR_NS), 15 * MINUTE_NS
    return quarter if gaps[gaps <= quarter].sum() >= gaps.sum() / 2 else HOUR_NS


def slows_down(times: Times, step: int) -> bool:
    """Return whether the spacing widens for longer than randomly missing readings explain."""
    size = int(np.clip(np.ceil(len(times) / 5), 4, 2 * GAPS_PER_RUN))
    kept = _run_spacings(_rounded_gaps(times), size)
    return bool(((kept > step) & (kept <= HOUR_NS)).any())


def is_daily(times: Times) -> bool:
    """Return whether the readings are mostly about a day apart."""
    gaps = np.diff(times)
    return len(gaps) >= MIN_DAILY_GAPS and bool(abs(np.median(gaps) - DAY_NS) <= 4 * HOUR_NS)


def cadence_of(times: Times, step: int, reach: int) -> Times:
    """Return the fixed spacing that each point belongs to, or 0 where points come irregularly.

    A point takes the widest spacing of the regular runs that contain it. So a change of step is
    followed at once, while a few missing points are not taken for a wider step. No run is longer
    than `reach`, so points further away have no influence.
    """
    size = min(GAPS_PER_RUN, len(times) - 1)
    if size < 1:
        return np.full(len(times), step)
    spacing = _run_spacings(np.diff(times), size, step)
    spacing[times[size:] - times[:-size] > reach] = 0
    cadence = np.zeros(len(times), np.int64)
    for offset in range(size + 1):
        part = cadence[offset : offset + len(spacing)]
        np.maximum(part, spacing, out=part)
    return _with_isolated_points(cadence, times, step)


def _run_spacings(gaps: Times, size: int, step: int = NEVER) -> Times:
    """Return the spacing of the run of `size` gaps that starts at each gap, or 0 if it has none."""
    size = min(size, len(gaps))
    shifted = [gaps[offset : len(gaps) - size + 1 + offset] for offset in range(size)]
    least = reduce(np.minimum, shifted)
    regular = reduce(np.maximum, shifted) == least
    uneven = np.flatnonzero(~regular)
    for part in np.array_split(uneven, len(uneven) // 100_000 + 1):  # which bounds the memory
        regular[part] = _is_regular(np.array([gap[part] for gap in shifted]), step)
    return np.where(regular, least, 0)


def _is_regular(gaps: Times, step: int) -> Flags:
    """Return, per run, whether its gaps are one spacing but for jitter and missing points.

    `gaps` is shaped (gaps per run, runs).
    """
    least = gaps.min(axis=0, initial=2**62)
    ratio = gaps / least
    multiple = ratio.round()
    in_time = (np.abs(ratio - multiple) <= JITTER * multiple).all(axis=0)
    mostly_there = 3 * (multiple == 1).sum(axis=0) >= 2 * len(gaps)
    # Points on whole steps are regular however many are missing.
    on_steps = (least >= step) & (ratio == multiple).all(axis=0)
    keeps: Flags = in_time & mostly_there | on_steps
    return keeps


def _with_isolated_points(cadence: Times, times: Times, step: int) -> Times:
    """Give the cadence `step` to points that are too few for a run, but lie whole steps apart."""
    isolated = np.flatnonzero(cadence == 0)
    padded = np.r_[times[0] - step * 1000, times, times[-1] + step * 1000]
    before, after = times[isolated] - padded[isolated], padded[isolated + 2] - times[isolated]
    whole = (before % step == 0) & (after % step == 0) & (np.minimum(before, after) == step)
    cadence[isolated[whole]] = step
    return cadence


def daily_gaps(gaps: Times) -> Flags:
    """Flag the gaps that belong to a run of readings about a day apart."""
    long = (gaps >= MIN_DAILY_GAP_NS) & (gaps <= MAX_DAILY_GAP_NS)
    if long.sum() < MIN_DAILY_GAPS:
        return np.zeros(len(gaps), bool)
    window = np.ones(MIN_DAILY_GAPS)
    return np.convolve(np.convolve(long, window, "valid") == MIN_DAILY_GAPS, window) > 0


def _rounded_gaps(times: Times) -> Times:
    """Return the gaps between the times, with those near a usual step rounded to it."""
    gaps = np.diff(times)
    for minutes in 1, 5, 10, 15, 20, 30, 60:
        step = minutes * MINUTE_NS
        gaps[np.abs(gaps - step) <= step * JITTER / 2] = step
    return gaps
