"""Sets aside rows whose time is unreadable, or lies years away from all others."""

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import Notes, counted
from morrowatt.files.shapes import Floats, Mask
from morrowatt.files.tables.table import Table
from morrowatt.files.times.stamps import FIRST_YEAR, LAST_YEAR
from morrowatt.files.times.timeline import Timeline

YEAR = 365.25 * 86400
FAR_YEARS = 20
MAX_UNREADABLE = 0.2
"""Of the rows amid the readings. With more, the column is misunderstood rather than damaged."""


def usable_rows(table: Table, timeline: Timeline, notes: Notes) -> Mask:
    wall = timeline.wall
    usable = (wall > (FIRST_YEAR - 1970) * YEAR) & (wall < (LAST_YEAR - 1970) * YEAR)
    lacks_offset = np.isnan(timeline.offset)
    if lacks_offset[usable].sum() < min(usable.sum() / 100 + 1, usable.sum() / 2):  # cut short
        usable &= ~lacks_offset

    def cite(rows: Mask) -> str:
        first = int(np.argmax(rows))
        bad_date = np.isnan(timeline.midnight[first])
        return table.cite(timeline.columns[0 if bad_date else -1], first)

    inside = np.logical_or.accumulate(usable[::-1])[::-1]
    unreadable = ~usable & inside
    written = table.columns[timeline.columns[-1]] != ""
    if not usable.any() or (unreadable & written).sum() > MAX_UNREADABLE * inside.sum() + 3:
        raise UserError(
            f"the time {cite(~usable & written)} and many others cannot be read; "
            "check --date-order and --time-column, or write times like 2024-01-31 06:15"
        )
    strays = _strays(wall, usable)
    for rows, what in (
        (unreadable, "without a readable time"),
        (~inside, "without a readable time below the readings"),
        (strays, "dated years away from the rest"),
    ):
        if rows.any():
            notes.cautions.append(
                f"Left out {counted(rows.sum(), 'row')} {what}, first {cite(rows)}."
            )
    usable &= ~strays
    if np.ptp(wall[usable]) > limits.MAX_YEARS * YEAR:
        raise limits.PeriodError(
            f"its times run from {cite(wall == wall[usable].min())} to "
            f"{cite(wall == wall[usable].max())}, over the limit of {limits.MAX_YEARS} years; "
            "correct or remove the stray rows"
        )
    return usable


def _strays(wall: Floats, usable: Mask) -> Mask:
    """The few rows that more than a year without any row parts from the bulk."""
    times = np.sort(wall[usable])
    bounds = np.concatenate(([0], np.flatnonzero(np.diff(times) > YEAR) + 1, [len(times)]))
    sizes = np.diff(bounds)
    # A logger whose clock was not yet set writes many rows, but decades away.
    is_far = np.abs(times[bounds[:-1]] - np.median(times)) > FAR_YEARS * YEAR
    few = np.minimum(max(1, len(times) / 20), np.where(is_far, np.inf, 20))
    kept = np.flatnonzero((sizes > few) | (sizes == sizes.max()))
    first, last = times[bounds[kept[0]]], times[bounds[kept[-1] + 1] - 1]
    strays: Mask = usable & ((wall < first) | (wall > last))
    return strays
