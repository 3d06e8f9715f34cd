"""Unpacks a file within the size limits, and loads the one table that holds its readings."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import Notes, listed
from morrowatt.files.options import FileOptions
from morrowatt.files.tables.day_rows import from_nem12, is_nem12, one_row_per_interval
from morrowatt.files.tables.delimited import read_delimited, skim
from morrowatt.files.tables.header import with_header
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.workbook import read_sheets
from morrowatt.files.times.written import is_date

MIN_ROWS_ON_A_SHEET = 20
"""A sheet with fewer is a summary, if another has more."""

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
LINE_ENDS, SEPARATORS = b"\n\r", b",;\t|"
CHUNK_BYTES = 2**20
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
    b"7z\xbc\xaf": "a 7z archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
}


def load_table(content: bytes | Path, options: FileOptions, notes: Notes) -> Table:
    """Return the table of readings. `content` is a text file's bytes, or a workbook's path."""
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
    """Return a sample of a long text file's rows, or None if the file is short."""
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


def unpack(path: Path) -> bytes | Path:
    """Return a text file's bytes, or the path of a workbook. The content decides, not the name."""
    try:
        if not path.is_file():
            return _from_pipe(path)
        limits.check_bytes(path.stat().st_size, "is")
        with path.open("rb") as file:
            start = file.read(16)
        for mark, name in OTHER_FORMATS.items():
            if start.startswith(mark):
                raise UserError(f"it is {name}; save it as .csv or .xlsx")
        if start.startswith(ZIP):
            return _from_zip(path)
        if start.startswith(GZIP):
            return _measured_then_read(lambda: gzip.open(path))
        return _measured_then_read(lambda: path.open("rb"))
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise UserError("the archive is damaged, cut short or encrypted; export it again") from None
    except OSError as error:
        cause = error.strerror or "the file is damaged"
        raise UserError(f"it cannot be read ({cause}); check the path and its rights") from None


def _from_pipe(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(limits.MAX_BYTES + 1)
    return _measured_then_read(lambda: io.BytesIO(raw))


def _from_zip(path: Path) -> bytes | Path:
    with zipfile.ZipFile(path) as archive:
        # zipfile stops at a member's declared size, so the declaration can be trusted.
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), "unpacks to")
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise UserError("the archive uses an unusual compression; unpack it first")
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            for name in names:
                if name.startswith("xl/worksheets/"):
                    with archive.open(name) as sheet:
                        _measure_sheet(sheet)
            return path
        tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".txt"))]
        if len(tables) != 1:
            raise UserError(
                f"the archive holds {listed(names) or 'nothing'}, not one CSV file; "
                "unpack it, or save it as .csv or .xlsx"
            )
        return _measured_then_read(lambda: archive.open(tables[0]))


def _measure_sheet(sheet: IO[bytes]) -> None:
    """Refuse a sheet with too many rows by counting tags, which is far quicker than parsing."""
    rows = 0
    while chunk := sheet.read(CHUNK_BYTES):
        rows += chunk.count(b"<row") + chunk.count(b"<x:row")
        limits.check_shape(rows=rows)


def _measured_then_read(opened: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    """Return a stream's bytes. A first pass only counts, so an oversized file is never held."""
    size = 0
    counts = np.zeros(len(LINE_ENDS + SEPARATORS), dtype=np.int64)
    with opened() as stream:
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            codes = np.frombuffer(chunk, np.uint8)
            counts += [np.count_nonzero(codes == mark) for mark in LINE_ENDS + SEPARATORS]
            limits.check_bytes(size, "unpacks to")
            limits.check_shape(rows=counts[:2].max(), cells=counts[2:].max())
    with opened() as stream:
        return stream.read(size)
