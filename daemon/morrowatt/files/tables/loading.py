"""Tells each file's format by its content, and loads one table from all the files."""

from collections.abc import Sequence

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import Notes, counted, listed, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.tables.day_rows import one_row_per_interval
from morrowatt.files.tables.delimited import read_delimited, skim
from morrowatt.files.tables.encoding import encoding_of, text_of
from morrowatt.files.tables.formats import JSON, MARKUP, refuse_other_formats
from morrowatt.files.tables.green_button import read_green_button
from morrowatt.files.tables.header import with_header
from morrowatt.files.tables.json_records import read_json
from morrowatt.files.tables.markup import read_markup_tables
from morrowatt.files.tables.nem12 import from_nem12, is_nem12
from morrowatt.files.tables.parquet import read_parquet
from morrowatt.files.tables.stacking import stacked
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.unpacking import ZIP
from morrowatt.files.tables.workbook import XLS, read_sheets
from morrowatt.files.times.written import is_date
from morrowatt.spelling import option

MIN_ROWS_ON_A_SHEET = 20
"""A sheet with fewer is a summary, if another has more."""

PARQUET = b"PAR1"


def load_table(contents: Sequence[tuple[str, bytes]], options: FileOptions, notes: Notes) -> Table:
    """Return the readings of all the files, each given by its name and bytes, as one table."""
    tables: list[tuple[str, Table]] = []
    without, cells = [], 0
    for name, raw in contents:
        try:
            table = _table_in(raw, options, notes if not tables else Notes(cautions=notes.cautions))
        except UserError as error:
            if len(contents) == 1:
                raise
            raise UserError(f"in {quoted(name)}, {error}") from None
        if table:
            tables.append((name, table))
            cells += len(table) * len(table.columns)
            limits.check_shape(cells=cells)
        else:
            without.append(name)
    if not tables:
        if not any(raw.strip() for _, raw in contents):
            raise UserError("it is empty; export it again")
        if all(_start(raw, "utf-8").startswith("<?xml") for _, raw in contents):
            raise UserError(
                "it has no readings that morrowatt can read, which in XML are those of Green "
                "Button XML and of Excel's tables; export it as CSV instead"
            )
        raise UserError(
            "it has no readings; it needs rows with a time and a number, such as "
            "2024-01-31 00:00,12.5, separated by commas, semicolons or tabs, or JSON records or "
            "Green Button XML with the same"
        )
    if without:
        notes.cautions.append(f"Left out, having no readings: {listed(without)}.")
    if len(tables) > 1:
        names = listed((name for name, _ in tables), 3)
        notes.how.append(f"{counted(len(tables), 'file')} are read as one: {names}.")
    return stacked(tables, "file")


def load_sample(raw: bytes, options: FileOptions) -> Table | None:
    """Return a sample of a long CSV file's rows, or None if it is short or no such file."""
    if raw.startswith((ZIP, XLS, PARQUET)):
        return None
    encoding = encoding_of(raw, options.encoding, Notes())
    start = _start(raw, encoding)
    cells = None if JSON.match(start) or MARKUP.match(start) else skim(raw, encoding)
    return with_header(cells, Notes()) if cells else None


def _table_in(raw: bytes, options: FileOptions, notes: Notes) -> Table | None:
    refuse_other_formats(raw)
    if raw.startswith((ZIP, XLS)):
        return _from_sheets(read_sheets(raw, options.sheet), notes)
    if raw.startswith(PARQUET):
        notes.how.append("The format is Parquet.")
        return one_row_per_interval(read_parquet(raw), notes)
    encoding = encoding_of(raw, options.encoding, notes)
    start = _start(raw, encoding)
    if JSON.match(start):
        table = read_json(text_of(raw, encoding).read(), notes)
        return one_row_per_interval(table, notes) if table else None
    if not MARKUP.match(start):
        cells = read_delimited(raw, encoding, notes)
        return _named(cells, notes) if cells else None
    text = text_of(raw, encoding).read().lstrip("\ufeff \t\n")
    if "IntervalReading" in text:
        notes.how.append("The format is Green Button XML.")
        return read_green_button(text)
    return _from_sheets(read_markup_tables(text, options.sheet), notes)


def _start(raw: bytes, encoding: str) -> str:
    return text_of(raw, encoding).read(1000).lstrip("\ufeff \t\n")


def _named(cells: Table, notes: Notes) -> Table | None:
    if is_nem12(cells):
        notes.how.append("The format is NEM12.")
        return from_nem12(cells)
    table = with_header(cells, notes)
    return one_row_per_interval(table, notes) if table else None


def _from_sheets(sheets: dict[str, Table], notes: Notes) -> Table | None:
    own_notes = {title: Notes() for title in sheets}
    tables = {
        title: table
        for title, cells in sheets.items()
        if cells and (table := _named(cells, own_notes[title]))
    }
    tables = {title: t for title, t in tables.items() if len(t) >= MIN_ROWS_ON_A_SHEET} or tables
    if not tables:
        return None
    title, first = next(iter(tables.items()))
    # The same time on the first row of two sheets means two meters, not two periods.
    starts = {tuple(filter(is_date, table.row(0))) for table in tables.values()}
    if len(starts) < len(tables) or any(table.names != first.names for table in tables.values()):
        raise UserError(
            f"the sheets {listed(tables)} all hold data; choose one, as with "
            f"{option('sheet', repr(title))}"
        )
    if len(tables) == 1:
        notes.how += [f"Workbook, sheet {listed(tables)}.", *own_notes[title].how]
        return first
    notes.cautions.append(
        f"The sheets {listed(tables)} have the same columns and are read as one; "
        f"{option('sheet')} picks one."
    )
    return stacked(list(tables.items()), "sheet")
