"""Turns a column of local times into UTC, and recognises such a column by its rows.

Times are nanoseconds since 1970, in UTC or as a wall clock shows them.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from morrowatt.sources.postgresql.queries import Batch, Span

CLOCK_ERROR = 10 * MINUTE_NS
"""How far a logger's clock may be off."""
Times = NDArray[np.int64]
Flags = NDArray[np.bool_]


class ClockChange(NamedTuple):
    moment: int
    before: int
    after: int
    """The zone's offsets from UTC."""

    @property
    def hour(self) -> Span:
        """The wall-clock times that are skipped or doubled."""
        offsets = self.before, self.after
        return self.moment + min(offsets), self.moment + max(offsets)

    @property
    def surroundings(self) -> Span:
        return self.hour[0] - 3 * HOUR_NS, self.hour[1] + 3 * HOUR_NS

    @property
    def skips(self) -> bool:
        return self.after > self.before


class SkippedHourError(ValueError):
    """There are readings at a wall-clock time that the zone skips."""


def offset_at(moment: int, zone: str) -> int:
    offset = datetime.fromtimestamp(moment // SECOND_NS, ZoneInfo(zone)).utcoffset() or timedelta()
    return int(offset.total_seconds()) * SECOND_NS


def clock_changes(zone: str, start: int, end: int) -> Iterator[ClockChange]:
    """Yield the zone's changes of the clock from `start` until a few days past `end`."""
    for first in range(start // MINUTE_NS * MINUTE_NS, end, 7 * DAY_NS):
        minutes = range(first, first + 7 * DAY_NS + 1, MINUTE_NS)
        before, after = offset_at(first, zone), offset_at(minutes[-1], zone)
        if before != after:
            yield ClockChange(_first_with(after, minutes, zone), before, after)


def _first_with(offset: int, moments: range, zone: str) -> int:
    return moments[bisect_left(moments, True, key=lambda one: offset_at(one, zone) == offset)]


def in_utc(batch: Batch, zone: str, writing: NDArray[np.float64] | None) -> Batch:
    """Return the rows with their wall-clock times in UTC, and no longer in order.

    `writing` rises in the order in which they were written, and is shaped (rows,).
    """
    wall, start = batch.times, int(batch.times[0]) - DAY_NS
    offsets, keep = np.full(len(wall), offset_at(start, zone)), np.ones(len(wall), bool)
    for change in clock_changes(zone, start, int(wall[-1]) + DAY_NS):
        first, stop = wall.searchsorted(change.hour)
        offsets[stop:] = change.after
        if first == stop:
            continue
        if change.skips:
            # Some loggers change their clock a little late, and some exports pad the hour with 0.
            keep[first:stop] = is_reading = batch.values[first:stop] != 0
            late = wall[first:stop][is_reading] + change.after - change.before
            if len(late) and stop < len(wall) and late[-1] >= wall[stop]:
                raise SkippedHourError(f"{pd.Timestamp(wall[first]):%Y-%m-%d %H:%M}")
        elif (is_second := _second_pass(wall, change, writing)) is None:
            keep[first:stop] = False
        else:
            offsets[first:stop][is_second] = change.after
    return batch._replace(times=wall - offsets).take(keep)


def latest_in_utc(wall: int, zone: str, end: int) -> int:
    """Return the last moment before `end` at which the zone's clock showed this time."""
    offsets = offset_at(wall - DAY_NS, zone), offset_at(wall + DAY_NS, zone)
    moments = [wall - one for one in offsets if offset_at(wall - one, zone) == one]
    return max((one for one in moments if one < end), default=min(wall - offsets[0], end - 1))


def _second_pass(
    wall: Times, change: ClockChange, writing: NDArray[np.float64] | None
) -> Flags | None:
    """Flag the doubled hour's rows that are of its second pass. None if nothing tells."""
    start, end = change.hour
    earlier, first, stop = wall.searchsorted([2 * start - end, start, end])
    times = wall[first:stop]
    if writing is not None and len(np.unique(writing[first:stop])) == len(times) > 1:
        written = np.argsort(writing[first:stop])
        steps, is_second = np.diff(times[written]), np.zeros(len(times), bool)
        if np.mean(steps < 0) > 0.5:  # They were copied here newest first.
            return None
        if len(times) % 2 == 0 and (times[::2] == times[1::2]).all():
            pairs = writing[first:stop].reshape(-1, 2)
            is_second[:] = (pairs > pairs[:, ::-1]).ravel()
            return is_second
        if steps.min() <= 0:
            is_second[written[steps.argmin() + 1 :]] = True
            return is_second
    elif (np.diff(times) == 0).any() or len(times) > 1.5 * (first - earlier) > 0:
        return None
    # Only one pass is there. The second has overwritten the first, unless it is still to come.
    return np.full(len(times), stop < len(wall))


def sign_of_local_times(
    zone: str, rows: Mapping[ClockChange, Times], newest: int, now: int | None
) -> str | None:
    """Return what shows that a table's times are the zone's wall-clock times, if anything does.

    `rows` has the times of the rows in the surroundings of recent changes of the clock. `now` is
    None for a table that may rightly hold the future.
    """
    is_ruled_out = False
    for change, times in sorted(rows.items(), key=lambda item: -item[0].moment):
        start, end = change.hour
        width, day = end - start, f"{pd.Timestamp(start):%Y-%m-%d}"
        before, during, after = np.diff(
            times.searchsorted([start - width, start, end, end + width])
        )
        if not change.skips and during > 1.7 * max(before, after) and min(before, after):
            return f"has the hour twice that was repeated in {zone} on {day}"
        if change.skips and _lacks(np.unique(times), start, end):
            return f"lacks just the hour that was skipped in {zone} on {day}"
        if is_ruled_out := bool(change.skips and during):
            break
    if now is None or not (offset := offset_at(now, zone)):
        return None
    lead, clock = newest - now, f"{pd.Timestamp(newest):%Y-%m-%d %H:%M}"
    if CLOCK_ERROR < lead <= offset + CLOCK_ERROR:
        return f"has a row at {clock}, which in UTC is still to come"
    # To the west, local times look like a meter that is late by just the zone's offset.
    if (
        offset - HOUR_NS - CLOCK_ERROR <= lead <= offset + CLOCK_ERROR < -HOUR_NS
        and not is_ruled_out
    ):
        return f"ends at {clock}, which is the present in {zone} but hours ago in UTC"
    return None


def _lacks(times: Times, start: int, end: int) -> bool:
    """Tell whether the times go on without a break, but for one gap that is this span."""
    if len(times) < 4:
        return False
    gaps = np.diff(times)
    longest, usual = gaps.argmax(), np.median(gaps)
    is_there = usual <= end - start and times[longest] <= start and times[longest + 1] >= end
    return bool(
        is_there and abs(gaps[longest] - usual - (end - start)) <= max(usual / 2, MINUTE_NS)
    )
