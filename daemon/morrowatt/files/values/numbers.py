"""Reads a column of numbers, whichever marks it uses for decimals and thousands."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.shapes import Cells, Floats, Group, by_shape, sample_of, shape_of
from morrowatt.files.tables.table import Table
from morrowatt.spelling import option

MARKS = {"point": ".", "comma": ","}
OTHER_MARK = {".": ",", ",": "."}
EXACT_DIGITS = 15
"""A float holds each whole number of this length, so one division rounds as `float` does."""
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
class NumberFormat:
    """How the cells of one shape write a number. `span` is where the digits stand."""

    span: tuple[int, int]
    marks: str
    """The decimal marks under which this is a number: '.', ',' or both."""
    is_ambiguous: bool
    """Whether the value depends on the decimal mark, as that of 1.234 does."""
    sign: int
    unit: str


Groups = list[tuple[Group, NumberFormat | None]]
"""The shapes among some cells, each with its format."""


@dataclass(frozen=True)
class Numbers:
    values: Floats
    units: Cells | None
    """Each cell's unit, if cells have their own, like '1.5 kW'."""


@lru_cache(maxsize=4096)
def number_format_of(shape: str) -> NumberFormat | None:
    match = NUMBER.fullmatch(shape)
    marks = "".join(m for m in DIGITS if DIGITS[m].fullmatch(match["digits"])) if match else ""
    if not match or not marks:
        return None
    is_ambiguous = len(marks) == 2 and bool(re.search("[.,]", match["digits"]))
    negative = match["open"] or match["minus"] or match["sign"] in ("-", "–")
    return NumberFormat(
        match.span("digits"), marks, is_ambiguous, -1 if negative else 1, match["unit"] or ""
    )


def is_number(text: str) -> bool:
    return number_format_of(shape_of(text)) is not None


def is_blank(cells: Cells) -> bool:
    return all(map(MISSING.fullmatch, set(cells)))


def is_numeric(cells: Cells) -> bool:
    sample = [cell for cell in sample_of(cells) if not MISSING.fullmatch(cell)]
    if not sample:  # a few readings among much that is missing
        sample = [cell for cell in set(cells) if not MISSING.fullmatch(cell)]
    return sum(map(is_number, sample)) > len(sample) / 2


def read_numbers(table: Table, column: int, decimal: str | None, notes: Notes) -> Numbers:
    """Return a column's numbers: NaN for an empty cell and, with a note, for any other text."""
    cells = table.columns[column]
    groups = _groups_of(cells)
    mark = MARKS[decimal] if decimal else "."
    ambiguous_rows = [group.rows for group, form in groups if form and form.is_ambiguous]
    if ambiguous_rows and not decimal:
        example = min(rows[0] for rows in ambiguous_rows)
        mark = _decimal_mark(table, column, groups, example, notes)
    values = np.full(len(cells), np.nan)
    units = None
    is_missing = np.zeros(len(cells), dtype=bool)
    for group, form in groups:
        shape, rows, _ = group
        if form is None:
            is_missing[rows] = bool(MISSING.fullmatch(shape))
            continue
        if decimal and mark not in form.marks:
            raise UserError(
                f"{table.cite(column, rows[0])} has no decimal {decimal}; leave out "
                f"{option('decimal')}"
            )
        own = mark if mark in form.marks else form.marks
        values[rows] = form.sign * _parsed(cells, group, form, own)
        if form.unit:
            units = np.full(len(cells), "", dtype=object) if units is None else units
            units[rows] = form.unit
    unreadable = np.flatnonzero(~is_missing & ~(np.abs(values) < 1e30))
    values[unreadable] = np.nan
    if len(unreadable):
        notes.cautions.append(
            f"Not a number, so taken as missing: {counted(len(unreadable), 'cell')} of "
            f"{quoted(table.names[column])}, first {table.cite(column, unreadable[0])}."
        )
    return Numbers(values, units)


def _groups_of(cells: Cells) -> Groups:
    return [(group, number_format_of(group.shape)) for group in by_shape(cells)]


def _parsed(cells: Cells, group: Group, form: NumberFormat, mark: str) -> Floats:
    """Return the sizes of the group's numbers."""
    start, end = form.span
    places, written = (
        [n for n in range(start, end) if group.shape[n] == "0"],
        group.shape[start:end],
    )
    if len(places) <= EXACT_DIGITS and "e" not in written.lower():
        return group.number_at(places) / float(10 ** written.partition(mark)[2].count("0"))
    texts = cells[group.rows].tolist()
    if mark != "." or group.shape.strip("0."):
        to_python = str.maketrans(mark, ".", f"{OTHER_MARK[mark]}'’ ")
        texts = "\n".join([text[start:end] for text in texts]).translate(to_python).split("\n")
    return np.fromiter(map(float, texts), float)


def _decimal_mark(table: Table, column: int, groups: Groups, example: int, notes: Notes) -> str:
    """Choose the decimal mark for cells like 1.234, from other cells, columns or the separator."""
    proven, written = _count_marks(groups)
    mark = written.most_common(1)[0][0] if written else proven.most_common(1)[0][0]
    if table.separator == "," and mark == "." and not proven[","] > written.total() / 10:
        return mark
    if proven[mark] > proven[OTHER_MARK[mark]]:
        return mark
    if proven[OTHER_MARK[mark]] > written.total() / 10:
        return OTHER_MARK[mark]
    for other, cells in enumerate(table.columns):
        if other != column and is_numeric(cells):
            proven.update(_count_marks(_groups_of(sample_of(cells)))[0])
    if len(+proven) == 1 and proven.total() > 2:
        return proven.most_common(1)[0][0]
    if table.separator == "," and any(AMERICAN.search(" ".join(c[:3000])) for c in table.columns):
        notes.cautions.append(
            f"The times are written the American way, so {table.cite(column, example)} is taken "
            f"to group thousands; if not, pass {option('decimal', 'comma')}."
        )
        return "."
    # Below a thousand, grouped numbers have no mark at all; and semicolons are for decimal commas.
    has_hundreds = any(shape_of(cell) == "000" for cell in sample_of(table.columns[column]))
    if not has_hundreds and (table.separator, mark) in ((";", ","), ("\t", "."), ("|", ".")):
        notes.cautions.append(
            f"In numbers like {table.cite(column, example)}, {mark!r} is taken as the decimal "
            f"mark; if it groups thousands, pass {option('decimal')} with the other mark."
        )
        return mark
    raise UserError(
        f"{table.cite(column, example)} could have a decimal mark or a thousands mark; pass "
        f"{option('decimal', 'point')} or {option('decimal', 'comma')}"
    )


def _count_marks(groups: Groups) -> tuple[Counter[str], Counter[str]]:
    """Count, per mark, the cells that prove it to be the decimal mark, and the ambiguous ones."""
    proven: Counter[str] = Counter()
    written: Counter[str] = Counter()
    for (shape, rows, characters), form in groups:
        if form and form.is_ambiguous:
            mark, start = "." if "." in shape else ",", form.span[0]
            below_one = int(np.count_nonzero(characters[:, start] == ord("0")))
            proven += Counter({mark: below_one})
            written += Counter({mark: len(rows) - below_one})
        elif form and len(form.marks) == 1:
            proven[form.marks] += len(rows)
    return proven, written
