"""Converts local clock times to UTC, through the hour that is skipped and the one doubled."""

import re
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS
from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.spacing import usual_spacing
from morrowatt.files.tables.table import Table
from morrowatt.files.times.timeline import Timeline
from morrowatt.files.times.zones import zone_from_flag, zone_named_in
from morrowatt.spelling import option

ABOUT_THE_ZONE = re.compile(
    r"time ?zone|zeitzone|tijdzone|fuseau|times? (are )?in\b", re.IGNORECASE
)


@dataclass
class Localized:
    """Local times in UTC, and the rows at which a clock change needed a decision."""

    utc: Floats
    """Seconds since 1970; NaN for a time that never was."""
    moved: list[int] = field(default_factory=list)
    """The first row of each skipped hour that stands in for the empty hour beside it."""
    impossible: list[int] = field(default_factory=list)
    """The first row of each skipped hour that has readings and no room for them."""
    doubled: list[int] = field(default_factory=list)
    single: list[int] = field(default_factory=list)
    """The first row of each doubled hour that the file has only once."""


def in_utc(
    table: Table, timeline: Timeline, values: Floats, options: FileOptions, notes: Notes
) -> Floats:
    """Return each row's seconds since 1970, shaped (rows,); NaN for a time that does not exist."""
    wall, offset = timeline.wall, timeline.offset
    if not np.isnan(offset).any():
        notes.how.append(f"Time: {quoted(timeline.name)}, in UTC or with its offset from it.")
        return wall - offset
    zone = _zone(table, timeline, values, options)
    notes.how.append(f"Time: {quoted(timeline.name)}, on the clock of {zone}.")
    if timeline.period:
        offset = elapsed_offsets(timeline.midnight, timeline.clock, values, timeline.period, zone)
    utc = np.where(np.isinf(offset), np.nan, wall - offset)

    rows = np.flatnonzero(np.isnan(offset))
    changes = np.diff(wall[rows])
    if (changes < 0).sum() > (changes > 0).sum():
        notes.how.append("The newest row comes first.")
        rows = rows[::-1]
    if len(rows):
        local = _localized(wall[rows], values[rows], zone, timeline.edge == "end")
        _report_clock_changes(local, rows, table, wall, zone, options, notes)
        utc[rows] = local.utc
    lost = np.isnan(utc) & (np.nan_to_num(values) != 0)
    if lost.any():
        notes.cautions.append(
            f"Left out {counted(lost.sum(), 'reading')} at a time that does not exist in {zone}, "
            f"first on {table.place(int(np.argmax(lost)))}."
        )
    return utc


def offsets(wall: Floats, zone: tzinfo, summer: bool | None = None) -> Floats:
    """Return seconds ahead of UTC; NaN in a skipped hour and, without `summer`, a doubled one."""
    # Clocks change on a quarter of an hour, so one look-up serves each.
    codes, quarters = pd.factorize(wall // 900 * 900)
    naive = pd.DatetimeIndex(quarters.astype(np.int64).astype("M8[s]"))
    ambiguous = "NaT" if summer is None else np.full(len(naive), summer)
    local = naive.tz_localize(zone, ambiguous=ambiguous, nonexistent="NaT")
    found: Floats = np.where(local.isna(), np.nan, quarters - local.as_unit("s").asi8)[codes]
    return found


def localize(wall: Floats, values: Floats, zone: tzinfo) -> Localized:
    """Convert the local times of one series, given in the order in which they were measured."""
    result = Localized(wall - offsets(wall, zone))
    unclear = np.flatnonzero(np.isnan(result.utc))
    for day in np.unique(wall[unclear] // DAY_SECONDS):
        rows = unclear[wall[unclear] // DAY_SECONDS == day]
        before, after = offsets(
            wall[rows[0]] + np.array([-DAY_SECONDS, DAY_SECONDS]), zone, summer=True
        )
        if before > after:
            clock = wall[rows]
            # Some files write the moment of the change on the old clock: 01:45, 02:00, 01:15.
            at_change = np.flatnonzero(wall == clock.min() + before - after)
            if len(at_change) == 2 and (clock == clock.min()).sum() == 1:
                rows = np.sort(np.append(rows, at_change[0]))
                clock = np.where(rows == at_change[0], clock.min(), wall[rows])
            is_second = _second_pass(clock, values[rows])
            result.utc[rows] = clock - np.where(is_second, after, before)
            (result.doubled if is_second.any() else result.single).append(rows[0])
            continue
        if not np.nan_to_num(values[rows]).any():  # placeholders: empty or zero
            continue
        skipped, rows = rows, rows[~np.isnan(values[rows])]
        taken = result.utc[~np.isnan(values)]
        for offset in before, after:
            if not np.isin(taken, wall[rows] - offset).any():
                result.utc[rows] = wall[rows] - offset
                result.moved.append(rows[0])
                break
        else:
            if not _only_repeats_the_change(wall, values, skipped, after - before):
                result.impossible.append(rows[0])
    return result


def _only_repeats_the_change(wall: Floats, values: Floats, skipped: Rows, jump: float) -> bool:
    """Return whether a skipped hour holds just the moment of the change, as 02:00 beside 03:00.

    A clock that does not change would have readings all through that hour.
    """
    read = skipped[np.nan_to_num(values[skipped]) != 0]
    if len(read) > 1 or wall[read[0]] % 1800:
        return False
    is_repeat = values[read[0]] in values[wall == wall[read[0]] + jump]
    if usual_spacing(wall) < jump:
        return is_repeat or int((~np.isnan(values[skipped])).sum()) == 1
    return is_repeat and bool((np.diff(values) == 0).sum() <= 1 + len(values) / 200)


def _second_pass(wall: Floats, values: Floats) -> Mask:
    """Flag the rows in the second of a doubled hour.

    Files have that hour either twice in a row, or sorted: 02:00, 02:00, 02:15, 02:15.
    """
    goes_back = np.diff(wall, prepend=wall[0]) < 0
    if goes_back.sum() == 1:
        return np.logical_or.accumulate(goes_back)
    by_time = pd.Series(np.nan_to_num(values, nan=np.inf)).groupby(wall)
    differs = by_time.obj != by_time.transform("first")
    is_repeat = by_time.cumcount() > 0
    second: Mask = (differs | is_repeat & (by_time.transform("nunique") == 1)).to_numpy()
    return second


def elapsed_offsets(
    midnight: Floats, clock: Floats, values: Floats, period: int, zone: tzinfo
) -> Floats:
    """Return the offset at midnight, for days whose periods are numbered through a clock change.

    Other rows get NaN, and those past the end of their day get infinity.
    """
    opening = offsets(midnight - 1, zone, summer=False)
    length = DAY_SECONDS + opening - offsets(midnight + DAY_SECONDS + 3600, zone, summer=False)
    result = np.where(clock >= np.fmax(length, DAY_SECONDS), np.inf, np.nan)
    for day in np.unique(midnight[np.abs(length - DAY_SECONDS) > 0]):
        rows = np.flatnonzero(midnight == day)
        used = clock[rows][np.nan_to_num(values[rows]) != 0]
        reach, hours = used.max(initial=0) + period, length[rows[0]]
        repeats = len(np.unique(clock[rows])) < len(rows)
        if reach <= hours if hours < DAY_SECONDS else reach != DAY_SECONDS and not repeats:
            result[rows] = np.where(clock[rows] < hours, opening[rows], np.inf)
    return result


def near_clock_change(table: Table, timeline: Timeline, options: FileOptions) -> Mask:
    """Flag the rows whose written time may come twice because the clock goes back."""
    near = np.zeros(len(table), dtype=bool)
    rows = np.flatnonzero(
        np.isnan(timeline.offset) & pd.Series(timeline.wall).duplicated(keep=False)
    )
    site = zone_from_flag(options.timezone, option("timezone"))
    for zone in filter(None, (_stated_zone(table, timeline, options), site)):
        before, after = (offsets(timeline.wall[rows] + s, zone, True) for s in (-7200, 7200))
        near[rows] |= before != after
    return near


def _stated_zone(table: Table, timeline: Timeline, options: FileOptions) -> tzinfo | None:
    site = zone_from_flag(options.timezone, option("timezone"))
    lines = (" ".join(row) for row in table.preamble)
    stated = (zone_named_in(line, site) for line in lines if ABOUT_THE_ZONE.search(line))
    given = zone_from_flag(options.file_timezone, option("file_timezone"))
    return given or timeline.zone or next(filter(None, stated), None)


def _zone(table: Table, timeline: Timeline, values: Floats, options: FileOptions) -> tzinfo:
    site = zone_from_flag(options.timezone, option("timezone"))
    zone = _stated_zone(table, timeline, options) or site
    if zone is None:
        raise UserError(
            f"times such as {table.cite(timeline.columns[-1], 0)} name no time zone; pass "
            f"{option('timezone')}, such as {option('timezone', 'Europe/Berlin')} or "
            f"{option('timezone', 'UTC')}"
        )
    if site and zone is not site and not options.file_timezone:
        # "EST" often stands for the clock that changes, which a skipped or doubled hour shows.
        wall = timeline.wall
        if (offsets(wall, zone) == offsets(wall, site)).any():
            step = usual_spacing(wall)
            return min(
                zone, site, key=lambda own: _irregularities(localize(wall, values, own), step)
            )
    return zone


def _irregularities(local: Localized, step: float) -> tuple[int, int]:
    """Count the uneven gaps and the moved hours, to compare two readings of the same times."""
    return int((np.diff(np.sort(local.utc)) != step).sum()), len(local.moved)


def _localized(wall: Floats, values: Floats, zone: tzinfo, marks_ends: bool) -> Localized:
    as_written = localize(wall, values, zone)
    if not marks_ends:
        return as_written
    # Some files end an interval by the clock it began on: 02:00 rather than 03:00 in spring.
    step = min(usual_spacing(wall), 3600)
    by_start = localize(wall - step, values, zone)
    by_start.utc += step
    return min(as_written, by_start, key=lambda local: _irregularities(local, step))


def _report_clock_changes(
    local: Localized,
    rows: Rows,
    table: Table,
    wall: Floats,
    zone: tzinfo,
    options: FileOptions,
    notes: Notes,
) -> None:
    def cite(found: list[int]) -> str:
        row = rows[found[0]]
        moment = str(np.datetime64(int(wall[row]), "s"))[:16].replace("T", " ")
        return f"{moment} ({table.place(row)})"

    noons = (np.median(wall) // DAY_SECONDS + np.arange(0, 365, 73) + 0.5) * DAY_SECONDS
    standard = timezone(timedelta(seconds=np.nanmin(offsets(noons, zone))))
    offset = str(standard).removeprefix("UTC") or "UTC"
    other_clock = f"pass its own zone, such as {option('file_timezone', offset)} for standard time"
    if local.impossible and not local.doubled and not options.file_timezone:
        raise UserError(
            f"there is a reading at {cite(local.impossible)}, in the hour that {zone} skips; if "
            f"the file's clock does not change in summer, {other_clock}; if it does, pass "
            f"{option('file_timezone', zone)}, which leaves that hour out"
        )
    if local.moved:
        notes.cautions.append(
            f"{cite(local.moved)} is in the hour that {zone} skips, "
            "and is read as the hour beside it, which the file lacks."
        )
    if local.doubled:
        notes.how.append(f"The doubled hour at {cite(local.doubled)} is told apart by row order.")
    if local.single:
        notes.cautions.append(
            f"The doubled hour at {cite(local.single)} is there only once, and is read as the "
            f"first of the two. If the file's clock does not change in summer, {other_clock}."
        )
