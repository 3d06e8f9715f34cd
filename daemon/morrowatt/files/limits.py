"""How large a file may be. Each limit is checked before the memory it guards is taken."""

from morrowatt.errors import UserError

MAX_BYTES = 250 * 10**6
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 40_000_000
MAX_YEARS = 50
MAX_INTERVALS = 5_000_000
MAX_FILES = 5_000
MAX_NESTING = 40
"""Levels of JSON or XML."""
MAX_ARCHIVE_DEPTH = 1
"""An archive may hold archives and workbooks, but these no further ones."""

REMEDY = "export a shorter period, a coarser step or fewer columns"


class PeriodError(UserError):
    """The times span more than MAX_YEARS."""


def check_bytes(count: int, verb: str) -> None:
    if count > MAX_BYTES:
        raise UserError(f"it {verb} more than the limit of {MAX_BYTES // 10**6} MB; {REMEDY}")


def check_shape(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (max(cells, rows * columns), MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise UserError(f"it has more than the limit of {limit:,} {what}; {REMEDY}")


def check_files(count: int) -> None:
    if count > MAX_FILES:
        raise UserError(f"it has more than the limit of {MAX_FILES:,} files; read fewer at a time")
