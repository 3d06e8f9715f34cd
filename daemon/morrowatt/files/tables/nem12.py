"""Reads NEM12, the Australian format: a 200 record names a channel, each 300 record has a day."""

from collections.abc import Iterator
from dataclasses import replace

from morrowatt.errors import UserError
from morrowatt.files.tables.table import Table, table_of

NAMES = ["NMI", "channel", "unit", "date", "period (AEST)", "load"]
DIRECTIONS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}


def is_nem12(cells: Table) -> bool:
    first = list(cells.columns[0][:3])
    return len(cells.columns) > 24 and first[:2] in (["100", "200"], ["200", "300"])


def from_nem12(cells: Table) -> Table:
    return replace(table_of(_intervals(cells), ","), names=NAMES)


def _intervals(cells: Table) -> Iterator[tuple[int, list[str]]]:
    channel: list[str] = []
    slots = 0
    for position, line in enumerate(cells.lines):
        row = cells.row(position)
        if row[0] == "200" and row[8] in ("1", "5", "10", "15", "30", "60"):
            slots = 24 * 60 // int(row[8])
            channel = [row[1], f"{row[4]} {DIRECTIONS.get(row[4][:1], '')}", row[7]]
        elif row[0] == "300" and slots:
            null = "N" in row[2 + slots : 3 + slots]
            for period, value in enumerate(row[2 : 2 + slots], 1):
                yield line, [*channel, row[1], str(period), "" if null else value]
        elif row[0] in ("200", "300"):
            raise UserError(f"the NEM12 record on line {line} has no interval length; export again")
    if not slots:
        raise UserError("the NEM12 file names no channel; export it again")
    yield 0, [""] * len(NAMES)  # keeps the table's width when no day follows
