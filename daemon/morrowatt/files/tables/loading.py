"""From a file's content to the one table that holds the readings."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, listed
from morrowatt.files.options import FileOptions
from morrowatt.files.tables.day_rows import one_row_per_interval
from morrowatt.files.tables.delimited import read_delimited, skim
from morrowatt.files.tables.header import with_header
from morrowatt.files.tables.nem12 import from_nem12, is_nem12
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.workbook import read_sheets
from morrowatt.files.times.layouts import is_date

MIN_ROWS_ON_A_SHEET = 20
"""A sheet with fewer is a summary, if another has more."""


def load_table(content: bytes | Path, options: FileOptions, notes: Notes) -> Table:
    """`content` is a text file's bytes, or a workbook's path."""
    if isinstance(content, Path):
        table = _from_sheets(read_sheets(content, options.sheet), notes)
    else:
        cells = read_delimited(content, options.encoding, notes)
        if not len(cells):
            raise UserError("it is empty; export it again")
        table = _named(cells, notes)
    if table is None or not len(table):
        raise UserError(
            "it has no readings; it needs rows with a time and a number, such as "
            "2024-01-31 00:00,12.5, separated by commas, semicolons or tabs"
        )
    if len(table) == 1:
        raise UserError("it has fewer than two readings; export a longer period")
    return table


def load_sample(raw: bytes, options: FileOptions) -> Table | None:
    cells = skim(raw, options.encoding)
    return with_header(cells, Notes()) if cells else None


def _named(cells: Table, notes: Notes) -> Table | None:
    if is_nem12(cells):
        notes.how.append("The format is NEM12.")
        return from_nem12(cells)
    table = with_header(cells, notes)
    return one_row_per_interval(table, notes) if table else None


def _from_sheets(sheets: dict[str, Table], notes: Notes) -> Table | None:
    own_notes = {title: Notes() for title in sheets}
    tables = {title: t for title in sheets if (t := _named(sheets[title], own_notes[title]))}
    tables = {title: t for title, t in tables.items() if len(t) >= MIN_ROWS_ON_A_SHEET} or tables
    if not tables:
        return None
    title, first = next(iter(tables.items()))
    # The same time on the first row of two sheets means two meters, not two periods.
    starts = {tuple(filter(is_date, table.row(0))) for table in tables.values()}
    if len(starts) < len(tables) or any(table.names != first.names for table in tables.values()):
        raise UserError(f"the sheets {listed(tables)} all hold data; choose one with --sheet")
    if len(tables) == 1:
        notes.how += [f"Workbook, sheet {listed(tables)}.", *own_notes[title].how]
        return first
    notes.cautions.append(
        f"The sheets {listed(tables)} have the same columns and are read as one; --sheet picks one."
    )
    parts = zip(*(table.columns for table in tables.values()), strict=True)
    lines = np.concatenate([table.lines for table in tables.values()])
    return replace(first, columns=[np.concatenate(part) for part in parts], lines=lines)
