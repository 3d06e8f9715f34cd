"""Reads the sheets of an .xlsx file as text cells."""

import re
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import listed, quoted
from morrowatt.files.tables.table import Table, table_of

HALF_A_SECOND = timedelta(milliseconds=500)
LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


def read_sheets(path: Path, wanted: str | None) -> dict[str, Table]:
    """Return the wanted sheet, or else all visible ones, by title."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            tables, cells = {}, 0
            for sheet in _chosen(book.worksheets, wanted):
                tables[sheet.title] = table = table_of(_rows(sheet))
                cells += len(table) * len(table.columns)
                limits.check_shape(cells=cells)
            return tables
    except (UserError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip, XML and number parsers raise
        raise UserError(
            "it is not a readable .xlsx workbook; open it and save it again as .xlsx or .csv"
        ) from None


def _chosen(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.casefold()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not named and not numbered:
        titles = listed((sheet.title for sheet in sheets), 20)
        raise UserError(f"there is no sheet {quoted(wanted)}; give --sheet one of {titles}")
    return (named or numbered)[:1]


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the declared ones are often wrong
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        limits.check_shape(rows=line, cells=cells)
        texts = [_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            limits.check_shape(columns=len(texts))
            yield line, texts


def _text(value: Any) -> str:
    """Return a cell as text. Times are stored as fractions of a day, so round to the second."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.combine(date.min, time())
    if isinstance(value, datetime) and value.year <= 1900:  # a clock time of 24:00 or later
        value = value - datetime.combine(date(1899, 12, 31), time())
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime) and value.year < date.max.year:
        return (value + HALF_A_SECOND).isoformat(" ", "seconds")
    return str(value)
