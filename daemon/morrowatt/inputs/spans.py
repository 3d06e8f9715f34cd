"""Turns samples of power or energy into spans of constant power, and averages spans on a grid.

Times and values are one-dimensional, shaped (points,), and in order of time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, HOUR_NS, MINUTE_NS
from forecasters.spacing import JITTER, MIN_DAILY_GAP_NS, NEVER, cadence_of, daily_gaps
from morrowatt.inputs.series import NoteLog

Times = NDArray[np.int64]
"""Nanoseconds since 1970, or durations in nanoseconds."""
Values = NDArray[np.float64]
Flags = NDArray[np.bool_]


# Shares of an interval: to have a value at all, and to count as measured rather than filled in.
MIN_KNOWN_SHARE = 0.5
MIN_MEASURED_SHARE = 0.9

DEFAULT_HOLD_NS = HOUR_NS
# While the load moves, a sensor that writes on change writes at its polling interval. So a spacing
# this short counts as a fixed cadence only once it has lasted for a while.
MAX_POLLING_INTERVAL_NS = 5 * MINUTE_NS
MIN_REGULAR_RUN_NS = 30 * MINUTE_NS
MAX_ZERO_HOLD_NS = 20 * HOUR_NS
"""The longest night of a solar plant whose sensor writes on change."""

DAILY_NOTE = "daily readings, each spread evenly over its day"


@dataclass(frozen=True)
class Spans:
    """Stretches of constant power, each array shaped (spans,).

    They do not overlap, and time that none covers is missing.
    """

    start: Times
    end: Times
    power: Values
    guessed: Flags

    def where(self, keep: Flags) -> "Spans":
        return Spans(self.start[keep], self.end[keep], self.power[keep], self.guessed[keep])

    def mirrored(self) -> "Spans":
        """Return the spans with time running backwards."""
        return Spans(-self.end[::-1], -self.start[::-1], self.power[::-1], self.guessed[::-1])


@dataclass(frozen=True)
class ResampleRules:
    """How a source's points are to be read. Durations are in nanoseconds."""

    step: int
    stamped_at_end: bool = False
    max_hold: int | None = None
    rollover: float | None = None
    reach: int = DAY_NS
    """How far from a point other points may influence its value."""

    @property
    def hold(self) -> int:
        return self.max_hold or max(DEFAULT_HOLD_NS, self.step)


def average(spans: Spans, first: int, step: int, count: int) -> tuple[Values, Flags]:
    """Return each interval's mean power and whether it is filled in, both shaped (count,).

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
    usable = known >= MIN_KNOWN_SHARE - 1e-9
    power = np.divide(total, known, out=np.full(count, np.nan), where=usable)
    return power, usable & (measured < MIN_MEASURED_SHARE - 1e-9)


def sample_spans(
    times: Times,
    values: Values,
    is_energy: bool,
    rules: ResampleRules,
    until: int,
    note_log: NoteLog,
) -> Spans:
    """Return the span that each sample of power, or of energy per interval, stands for.

    `until` is the present: a metering interval that is still running then is left out.
    """
    # End labels are start labels with time running backwards.
    order = -1 if rules.stamped_at_end else 1
    starts, values = order * times[::order], values[::order]
    cadence = cadence_of(starts, rules.step, rules.reach)
    gap = np.append(np.diff(starts), NEVER)
    if not is_energy:
        cadence[_only_polled(starts, gap, cadence, rules.step)] = 0
    regular = cadence > 0
    between = daily_gaps(gap[:-1]) & is_energy
    daily = np.append(between, False) | np.append(False, between) & (gap >= MIN_DAILY_GAP_NS)

    # A point's own interval, which lasts longer if the next point is merely late.
    own = np.where(gap < 1.5 * cadence, gap, cadence)
    if is_energy:
        own = np.where(regular, own, _irregular_intervals(gap, rules.hold))
        own[daily] = np.where(gap < 1.5 * DAY_NS, gap, DAY_NS)[daily]
        note_log.add(DAILY_NOTE, order * starts[daily])
        note_log.add(
            "energy readings dropped, as their interval is unclear", order * starts[own == 0]
        )
        power = values * (HOUR_NS / np.maximum(own, 1))
        length = own
    else:
        held = ~regular | bool(rules.max_hold)
        length = np.where(held, np.maximum(own, np.minimum(gap, rules.hold)), own)
        if not (rules.max_hold or rules.stamped_at_end):
            lasts = np.minimum(gap, until - starts)
            is_off = _switched_off(starts, values, cadence) & (lasts <= MAX_ZERO_HOLD_NS)
            length = np.where(is_off, np.maximum(length, lasts), length)
        note_log.add(
            "silences longer than max_hold, left missing (raise it if the value stood still)",
            order * starts[held & (gap > length) & (gap < NEVER)],
        )
        power = values
    # A few lost samples of a fast meter do not make its interval unmeasured.
    length = np.where((length > 0) & (3 * gap <= rules.step), gap, length)

    cadence[daily] = 0
    coarse = cadence > rules.step * (1 + JITTER)
    note_log.add("readings coarser than the step, spread evenly", order * starts[coarse])
    too_coarse = cadence > max(HOUR_NS, rules.step, rules.hold) * (1 + JITTER)
    spans = Spans(starts, starts + length, power, too_coarse)
    if rules.stamped_at_end:
        return spans.mirrored()
    lasts = np.where(daily, length, cadence - (cadence * JITTER).astype(np.int64))
    return spans.where(starts + lasts <= until)


def _only_polled(starts: Times, gap: Times, cadence: Times, step: int) -> Flags:
    """Flag the points before a silence whose fast cadence was too brief to call it an outage."""
    fast = (cadence > 0) & (cadence < min(MAX_POLLING_INTERVAL_NS, step))
    before_silence = np.flatnonzero(fast & (gap > cadence * (1 + JITTER)))
    since = np.maximum(starts[before_silence] - MIN_REGULAR_RUN_NS, starts[0])
    written = before_silence - np.searchsorted(starts, since)
    polled = np.zeros(len(starts), bool)
    polled[before_silence] = written * cadence[before_silence] <= 0.8 * (
        starts[before_silence] - since
    )
    return polled


def _switched_off(starts: Times, values: Values, cadence: Times) -> Flags:
    """Flag the zeros of a sensor that writes on change, which shows in its repeating no zero."""
    is_zero = values == 0
    zeros = np.flatnonzero(is_zero & (cadence < MAX_POLLING_INTERVAL_NS))
    repeats = np.append(-NEVER, starts[1:][is_zero[1:] & is_zero[:-1]])
    repeated_at = repeats[repeats.searchsorted(starts[zeros], "right") - 1]
    is_off = np.zeros(len(starts), bool)
    is_off[zeros] = starts[zeros] - repeated_at > DAY_NS - MAX_ZERO_HOLD_NS
    return is_off


def _irregular_intervals(gap: Times, longest: int) -> Times:
    """Return each point's interval: up to the next point, or else the one before, or else 0."""
    before = np.append(NEVER, gap[:-1])
    return np.where(gap <= longest, gap, np.where(before <= longest, before, 0))
