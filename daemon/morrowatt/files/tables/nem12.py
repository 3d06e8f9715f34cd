"""Reads NEM12, the Australian format for interval meters.

A 200 record names a channel, and each 300 record holds a day and its quality. Where that varies,
400 records follow with the quality of each range of intervals.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.tables.table import Table, table_of

NAMES = ["NMI", "channel", "unit", "date", "period (AEST)", "load", "quality"]
DIRECTIONS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
QUALITIES = {"E": "estimated", "S": "substituted", "F": "final substitute", "N": "no data"}
SLOTS = {str(minutes): 24 * 60 // minutes for minutes in (1, 5, 10, 15, 30, 60)}


def is_nem12(cells: Table) -> bool:
    first = list(cells.columns[0][:3])
    return len(cells.columns) > 24 and first[:2] in (["100", "200"], ["200", "300"], ["200", "200"])


def from_nem12(cells: Table) -> Table:
    """Return a row for each interval."""
    kinds = cells.columns[0]
    slots = [0, *(SLOTS.get(text.lstrip("0"), 0) for text in cells.columns[8][kinds == "200"])]
    limits.check_shape(np.array(slots)[np.cumsum(kinds == "200")[kinds == "300"]].sum())
    return replace(table_of(_intervals(cells), ","), names=NAMES)


def _intervals(cells: Table) -> Iterator[tuple[int, list[str]]]:
    channel: list[str] = []
    slots = 0
    for position, line in enumerate(cells.lines):
        row = cells.row(position)
        if row[0] == "200" and row[8].lstrip("0") in SLOTS:
            slots = SLOTS[row[8].lstrip("0")]
            channel = [row[1], f"{row[4]} {DIRECTIONS.get(row[4][:1], '')}", row[7]]
        elif row[0] == "300" and slots:
            for period, quality in enumerate(_qualities(cells, position, slots), 1):
                yield line, [*channel, row[1], str(period), row[1 + period], quality]
        elif row[0] in ("200", "300"):
            raise UserError(f"the NEM12 record on line {line} has no interval length; export again")
    if not slots:
        raise UserError("the NEM12 file names no channel; export it again")
    yield 0, [""] * len(NAMES)  # keeps the table's width when no day follows


def _qualities(cells: Table, position: int, slots: int) -> list[str]:
    """Return the quality of each interval of the 300 record at this position."""
    row = cells.row(position)[2:]
    count = next((n for n, cell in enumerate(row) if cell[:1].isupper()), None)
    if count is None:  # Some portals leave the quality out.
        count = max((n + 1 for n, cell in enumerate(row[: slots + 1]) if cell), default=0)
    if count != slots:
        raise UserError(
            f"the NEM12 record on line {cells.lines[position]} does not have the {slots} values "
            "of a day; export it again, or delete that line"
        )
    flags = ["".join(row[slots : slots + 1])] * slots
    while (position := position + 1) < len(cells) and cells.columns[0][position] == "400":
        _, first, last, flag = cells.row(position)[:4]
        if not (first + last).isdecimal() or not 0 < int(first or 0) <= int(last or 0) <= slots:
            raise UserError(
                f"the NEM12 record on line {cells.lines[position]} gives the quality of intervals "
                f"that a day of {slots} lacks; export it again"
            )
        flags[int(first) - 1 : int(last)] = [flag] * (int(last) - int(first) + 1)
    return [QUALITIES.get(flag[:1], "actual") for flag in flags]
