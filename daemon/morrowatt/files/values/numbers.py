"""Reads a column of numbers, whichever marks it uses for decimals and thousands."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.shapes import Cells, Floats, by_shape, sample_of, shape_of
from morrowatt.files.tables.table import Table

MARKS = {"point": ".", "comma": ","}
OTHER_MARK = {".": ",", ",": "."}
MISSING = re.compile(
    r"[-–—?.*/ ]*|nan|na|n/[ae]|n\.a\.|null|none|nil|unknown|unavailable|missing|#n/[av]|\\n",
    re.IGNORECASE,
)
NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+–])?[$€£]? ?(?P<digits>[.,]?0[0.,'’ ]*?(?:e[-+]?0{1,3})?)"
    r"(?P<minus>-)?(?(open)\))(?: ?(?P<unit>[kmg]?wh?|°[cf]|%|[$€£]|[km]?m/[sh]|mph|mm|w/m[2²]))?",
    re.IGNORECASE,
)
AMERICAN = re.compile(r":\d\d ?[AP]M\b|(?<![\d/])\d\d?/(?:1[3-9]|2\d|3[01])/\d{4}")
DIGITS = {
    mark: re.compile(
        rf"(?:0*|0{{1,3}}(?:[{other}'’ ]000)+|00?(?:,00)+,000)(?:[{mark}]0*)?(?:e[-+]?0+)?",
        re.IGNORECASE,
    )
    for mark, other in OTHER_MARK.items()
}


@dataclass(frozen=True)
class Spelling:
    span: tuple[int, int]
    marks: str
    """The decimal marks under which this is a number: '.', ',' or both."""
    is_open: bool
    """Like 1.234, which has two values."""
    sign: int
    unit: str


@dataclass(frozen=True)
class Numbers:
    values: Floats
    units: Cells | None
    """Where cells have their own, like '1.5 kW'."""


@lru_cache(maxsize=4096)
def spelling_of(shape: str) -> Spelling | None:
    match = NUMBER.fullmatch(shape)
    marks = "".join(m for m in DIGITS if DIGITS[m].fullmatch(match["digits"])) if match else ""
    if not match or not marks:
        return None
    is_open = len(marks) == 2 and bool(re.search("[.,]", match["digits"]))
    negative = match["open"] or match["minus"] or match["sign"] in ("-", "–")
    return Spelling(
        match.span("digits"), marks, is_open, -1 if negative else 1, match["unit"] or ""
    )


def is_number(text: str) -> bool:
    return spelling_of(shape_of(text)) is not None


def is_numeric(cells: Cells) -> bool:
    sample = [cell for cell in sample_of(cells) if not MISSING.fullmatch(cell)]
    if not sample:  # a few readings among much that is missing
        sample = [cell for cell in set(cells) if not MISSING.fullmatch(cell)]
    return sum(map(is_number, sample)) > len(sample) / 2


def read_numbers(table: Table, column: int, decimal: str | None, notes: Notes) -> Numbers:
    """NaN for an empty cell, and, with a note, for one that is not a number."""
    cells = table.columns[column]
    groups = [(shape, spelling_of(shape), rows) for shape, rows in by_shape(cells)]
    mark = MARKS[decimal] if decimal else "."
    open_rows = [rows for _, spelling, rows in groups if spelling and spelling.is_open]
    if open_rows and not decimal:
        mark = _decimal_mark(table, column, min(rows[0] for rows in open_rows), notes)
    values = np.full(len(cells), np.nan)
    units = None
    is_missing = np.zeros(len(cells), dtype=bool)
    for shape, spelling, rows in groups:
        if spelling is None:
            is_missing[rows] = bool(MISSING.fullmatch(shape))
            continue
        if decimal and mark not in spelling.marks:
            raise UserError(
                f"{table.cite(column, rows[0])} has no decimal {decimal}; leave out --decimal"
            )
        own = mark if mark in spelling.marks else spelling.marks
        values[rows] = spelling.sign * _parsed(cells[rows], shape, spelling, own)
        if spelling.unit:
            units = np.full(len(cells), "", dtype=object) if units is None else units
            units[rows] = spelling.unit
    unreadable = np.flatnonzero(~is_missing & ~(np.abs(values) < 1e30))
    values[unreadable] = np.nan
    if len(unreadable):
        notes.cautions.append(
            f"Not a number, so taken as missing: {counted(len(unreadable), 'cell')} of "
            f"{quoted(table.names[column])}, first {table.cite(column, unreadable[0])}."
        )
    return Numbers(values, units)


def _parsed(cells: Cells, shape: str, spelling: Spelling, mark: str) -> Floats:
    if mark == "." and not shape.strip("0.") and spelling.sign == 1:
        return cells.astype(float)
    start, end = spelling.span
    to_python = str.maketrans(mark, ".", f"{OTHER_MARK[mark]}'’ ")
    digits = "\n".join([cell[start:end] for cell in cells]).translate(to_python)
    return np.array(digits.split("\n"), dtype=object).astype(float)


def _decimal_mark(table: Table, column: int, example: int, notes: Notes) -> str:
    """For cells like 1.234: from the column's other cells, the other columns, or the separator."""
    proven, written = _evidence(table.columns[column])
    mark = written.most_common(1)[0][0] if written else proven.most_common(1)[0][0]
    if table.separator == "," and mark == "." and not proven[","] > written.total() / 10:
        return mark
    if proven[mark] > proven[OTHER_MARK[mark]]:
        return mark
    if proven[OTHER_MARK[mark]] > written.total() / 10:
        return OTHER_MARK[mark]
    for other, cells in enumerate(table.columns):
        if other != column and is_numeric(cells):
            proven.update(_evidence(sample_of(cells))[0])
    if len(+proven) == 1 and proven.total() > 2:
        return proven.most_common(1)[0][0]
    if table.separator == "," and any(AMERICAN.search(" ".join(c[:3000])) for c in table.columns):
        notes.cautions.append(
            f"The times are written the American way, so {table.cite(column, example)} is taken "
            "to group thousands; if not, pass --decimal comma."
        )
        return "."
    # Below a thousand, grouped numbers have no mark at all; and semicolons are for decimal commas.
    has_hundreds = any(shape_of(cell) == "000" for cell in sample_of(table.columns[column]))
    if not has_hundreds and (table.separator, mark) in ((";", ","), ("\t", "."), ("|", ".")):
        notes.cautions.append(
            f"In numbers like {table.cite(column, example)}, {mark!r} is taken as the decimal "
            "mark; if it groups thousands, pass --decimal with the other mark."
        )
        return mark
    raise UserError(
        f"{table.cite(column, example)} could have a decimal mark or a thousands mark; "
        "pass --decimal point or --decimal comma"
    )


def _evidence(cells: Cells) -> tuple[Counter[str], Counter[str]]:
    """How many cells prove each decimal mark, and how many leave each written mark open."""
    proven: Counter[str] = Counter()
    written: Counter[str] = Counter()
    for shape, rows in by_shape(cells):
        spelling = spelling_of(shape)
        if spelling and spelling.is_open:
            mark, start = "." if "." in shape else ",", spelling.span[0]
            below_one = sum(cell[start] == "0" for cell in cells[rows])
            proven += Counter({mark: below_one})
            written += Counter({mark: len(rows) - below_one})
        elif spelling and len(spelling.marks) == 1:
            proven[spelling.marks] += len(rows)
    return proven, written
