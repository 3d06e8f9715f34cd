"""Reads the sheets of an .xlsx, .xls or .ods file as text cells."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.tables.markup import xml_events
from morrowatt.files.tables.table import Table, cell_text, chosen_sheets, table_of
from morrowatt.files.tables.unpacking import CHUNK_BYTES

XLS = b"\xd0\xcf\x11\xe0"
ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Sheets = Iterator[tuple[str, Iterable[Sequence[Any]]]]


def read_sheets(raw: bytes, wanted: str | None) -> dict[str, Table]:
    """Return the wanted sheet, or else all visible ones, by title."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tables, cells = {}, 0
            for title, rows in (_xlsx if _measured_as_xlsx(raw) else _xls_or_ods)(raw, wanted):
                tables[title] = table = table_of(_texts(rows))
                cells += len(table) * len(table.columns)
                limits.check_shape(cells=cells)
            return tables
    except (UserError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException:  # The libraries let anything through, even a panic of Rust code.
        raise UserError(
            "it is not a readable .xlsx, .xls or .ods workbook, or it has a password; "
            "open it and save it again as .xlsx or .csv"
        ) from None


def _measured_as_xlsx(raw: bytes) -> bool:
    """Refuse too large a sheet before it is loaded, and return whether the file is an .xlsx."""
    if raw.startswith(XLS):  # The format itself ends at 65,536 rows of 256 columns.
        return False
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        is_xlsx = "[Content_Types].xml" in archive.namelist()
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") if is_xlsx else name == "content.xml":
                with archive.open(name) as member:
                    (_measure_xlsx if is_xlsx else _measure_ods)(member)
    return is_xlsx


def _measure_xlsx(sheet: IO[bytes]) -> None:
    """Count the tags of rows, which is far quicker than parsing."""
    rows = 0
    while chunk := sheet.read(CHUNK_BYTES):
        rows += chunk.count(b"<row") + chunk.count(b"<x:row")
        limits.check_shape(rows=rows)


def _measure_ods(content: IO[bytes]) -> None:
    """Find how far the filled cells reach, since one tag may stand for a million rows."""
    row = column = height = width = earlier = 0
    is_filled = False
    for tag, element in xml_events(content):
        if tag.endswith("table-cell"):
            column += max(1, int(element.get(f"{ODS_TABLE}number-columns-repeated", 1)))
            if len(element) or any("value" in name for name in element.attrib):
                is_filled, width = True, max(width, column)
        elif tag == "table-row":
            row += max(1, int(element.get(f"{ODS_TABLE}number-rows-repeated", 1)))
            height, column, is_filled = row if is_filled else height, 0, False
            limits.check_shape(height, width, earlier + height * width)
            element.clear()
        elif tag == "table":
            earlier += height * width
            row = height = width = 0


def _xlsx(raw: bytes, wanted: str | None) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    for title in chosen_sheets(list(sheets), visible, wanted):
        sheets[title].reset_dimensions()  # the declared ones are often wrong
        yield title, sheets[title].iter_rows(values_only=True)


def _xls_or_ods(raw: bytes, wanted: str | None) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    for title in chosen_sheets(book.sheet_names, visible, wanted):
        yield title, book.get_sheet_by_name(title).to_python(skip_empty_area=False)


def _texts(rows: Iterable[Sequence[Any]]) -> Iterator[tuple[int, list[str]]]:
    cells = 0
    for line, row in enumerate(rows, 1):
        cells += len(row)
        limits.check_shape(rows=line, cells=cells)
        texts = [cell_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            limits.check_shape(columns=len(texts))
            yield line, texts
