"""Gives each row its moment in UTC, and says what the clock changes took."""

import re
from datetime import tzinfo

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats, Rows
from morrowatt.files.tables.table import Table
from morrowatt.files.times.clock_changes import Localized, elapsed_offsets, localize, offsets
from morrowatt.files.times.edges import usual_spacing
from morrowatt.files.times.timeline import Timeline
from morrowatt.files.times.zones import zone_from_flag, zone_named_in

ABOUT_THE_ZONE = re.compile(
    r"time ?zone|zeitzone|tijdzone|fuseau|times? (are )?in\b", re.IGNORECASE
)


def in_utc(
    table: Table, timeline: Timeline, values: Floats, options: FileOptions, notes: Notes
) -> Floats:
    """Seconds since 1970; NaN for a row whose time never was."""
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
        _tell(local, rows, table, wall, zone, options, notes)
        utc[rows] = local.utc
    lost = np.isnan(utc) & (np.nan_to_num(values) != 0)
    if lost.any():
        notes.cautions.append(
            f"Left out {counted(lost.sum(), 'reading')} at a time that does not exist in {zone}, "
            f"first on line {table.lines[np.argmax(lost)]}."
        )
    return utc


def _zone(table: Table, timeline: Timeline, values: Floats, options: FileOptions) -> tzinfo:
    site = zone_from_flag(options.timezone, "--timezone")
    lines = (" ".join(row) for row in table.preamble)
    stated = (zone_named_in(line, site) for line in lines if ABOUT_THE_ZONE.search(line))
    zone = (
        zone_from_flag(options.file_timezone, "--file-timezone")
        or timeline.zone
        or next(filter(None, stated), site)
    )
    if zone is None:
        raise UserError(
            f"times such as {table.cite(timeline.columns[-1], 0)} name no time zone; "
            "pass --timezone, such as --timezone Europe/Berlin or --timezone UTC"
        )
    if site and zone is not site and not options.file_timezone:
        # "EST" often stands for the clock that changes, which a skipped or doubled hour shows.
        wall = timeline.wall
        if (offsets(wall, zone) == offsets(wall, site)).any():
            step = usual_spacing(wall)
            return min(zone, site, key=lambda own: _faults(localize(wall, values, own), step))
    return zone


def _faults(local: Localized, step: float) -> tuple[int, int]:
    return int((np.diff(np.sort(local.utc)) != step).sum()), len(local.moved)


def _localized(wall: Floats, values: Floats, zone: tzinfo, marks_ends: bool) -> Localized:
    as_written = localize(wall, values, zone)
    if not marks_ends:
        return as_written
    # Some files end an interval by the clock it began on: 02:00 rather than 03:00 in spring.
    step = min(usual_spacing(wall), 3600)
    by_start = localize(wall - step, values, zone)
    by_start.utc += step
    return min(as_written, by_start, key=lambda local: _faults(local, step))


def _tell(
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
        return f"{moment} (line {table.lines[row]})"

    other_clock = "pass --file-timezone with the file's own zone, such as UTC or -05:00"
    if local.impossible and not local.doubled and not options.file_timezone:
        raise UserError(
            f"there is a reading at {cite(local.impossible)}, in the hour that {zone} skips, so "
            f"the file's clock may not change in summer; {other_clock}, "
            f"or --file-timezone {zone} to leave that hour out"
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
