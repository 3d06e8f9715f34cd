"""The table of text cells that every file format is read into."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import cache
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import joined, listed, quoted
from morrowatt.files.shapes import Cells, Mask, Rows
from morrowatt.files.words import bare, plain
from morrowatt.spelling import option

BATCH_ROWS = 500
"""More rows at once would make the garbage collector run."""
LOOKALIKES = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\n\r"), 32),
    **dict.fromkeys(map(ord, "\u2010\u2011\u2212"), 45),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\x00")),
}
DOTNET_DATE = re.compile(r"\\?/Date\((-?\d{1,13})(?:[-+]\d{4})?\)\\?/")
"""Milliseconds since 1970 in UTC, whatever offset follows them."""
HALF_A_SECOND = timedelta(milliseconds=500)
LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


@dataclass(frozen=True)
class Table:
    """Text cells by column. Each column, like `lines`, is shaped (rows,)."""

    columns: list[Cells]
    lines: Rows
    """Each row's line in the file."""
    names: list[str] = field(default_factory=list)
    preamble: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    separator: str = ""
    counts: str = "line"
    """What `lines` counts."""
    parts: Rows | None = None
    """Where tables were stacked, the number of the one that each row comes from."""
    origin: int | None = None
    """The column that names each row's file or sheet, if there are several."""

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, position: int) -> list[str]:
        return [column[position] for column in self.columns]

    def take(self, rows: Rows | Mask | slice) -> "Table":
        places = np.arange(len(self))
        if np.array_equal(places[rows], places):  # Copying text cells is slow.
            return self
        return replace(
            self,
            columns=[cells[rows] for cells in self.columns],
            lines=self.lines[rows],
            parts=None if self.parts is None else self.parts[rows],
        )

    def with_column(self, name: str, cells: Cells | str) -> "Table":
        column = np.full(len(self), cells, dtype=object) if isinstance(cells, str) else cells
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    def place(self, position: int) -> str:
        """Return where a row stands, for a message."""
        line = f"{self.counts} {self.lines[position]}"
        if self.origin is None:
            return line
        return f"{line} of {quoted(self.columns[self.origin][position])}"

    def cite(self, column: int, position: int) -> str:
        """Return a cell's text and line, for a message."""
        return f"{quoted(self.columns[column][position])} on {self.place(position)}"

    def title(self, column: int) -> str:
        """Return a column's name for a message, with its number if the name does not find it."""
        name = self.names[column]
        is_clear = self.names.count(name) == 1 and quoted(name) == repr(name)
        return quoted(name) if is_clear else f"{quoted(name)} (column {column + 1})"

    def titles(self, columns: Iterable[int], limit: int = 8) -> str:
        return joined(map(self.title, columns), limit)

    def flag(self, column: int) -> str:
        """Return what names this column in a flag: its name if that is plain, else its number."""
        name = self.names[column]
        is_plain = len(name) < 30 and name.isprintable() and not re.search(r"""[='"\\]""", name)
        return name if is_plain and self.names.count(name) == 1 else str(column + 1)

    def find(self, name: str, flag: str) -> int:
        """Return the column that a user means: by its name, its number or a part of its name."""
        words = plain(name) or name
        for fits in (
            [own == name.strip() for own in self.names],
            [plain(own) == words for own in self.names],
            [bare(own) == words for own in self.names],
            [str(number + 1) == name for number in range(len(self.names))],
            [words in plain(own) and bool(words) for own in self.names],
        ):
            found = [column for column, fit in enumerate(fits) if fit]
            if len(found) == 1:
                return found[0]
            if found:
                raise UserError(
                    f"{flag} {quoted(name)} fits {self.titles(found)}; "
                    f"give the whole name or the column's number, such as {found[0] + 1}"
                )
        raise UserError(
            f"there is no column {quoted(name)}; "
            f"give {flag} one of {self.titles(range(len(self.names)), 20)}"
        )


class Block(NamedTuple):
    """Some consecutive rows."""

    lines: Rows
    columns: Sequence[Sequence[str]]


def table_of(rows: Iterable[tuple[int, Sequence[str]]], separator: str = "") -> Table:
    """Build a table from numbered rows of any length. Cells are trimmed, empty rows dropped."""
    stream = iter(rows)
    batches = iter(lambda: list(islice(stream, BATCH_ROWS)), [])
    return table_of_blocks((block_of(*zip(*batch, strict=True)) for batch in batches), separator)


def block_of(numbers: Iterable[int], cells: Sequence[Sequence[str]]) -> Block:
    """Return rows of any length, given their lines' numbers."""
    limits.check_shape(len(cells), max(map(len, cells)))
    return Block(np.fromiter(numbers, np.intp), list(zip_longest(*cells, fillvalue="")))


def table_of_blocks(blocks: Iterable[Block], separator: str) -> Table:
    """Build a table from blocks of any width. Cells are trimmed, empty rows dropped."""
    tidied: list[tuple[Rows, list[Cells]]] = []
    count = width = 0
    for numbers, columns in blocks:
        count, width = count + len(numbers), max(width, 1, len(columns))
        limits.check_shape(count, width)
        tidied.append((numbers, list(map(_tidied, columns))))
    whole = [
        np.concatenate(
            [own[n] if n < len(own) else np.full(len(at), "", object) for at, own in tidied]
        )
        for n in range(width)
    ]
    table = Table(
        whole, np.concatenate([np.arange(0), *(at for at, _ in tidied)]), separator=separator
    )
    filled = np.zeros(count, bool)
    for cells in whole:
        if not filled.all():
            filled |= cells.astype(bool)
    return table if filled.all() else table.take(filled)


def table_of_records(rows: Iterable[Sequence[str]], names: list[str]) -> Table:
    """Build a table from rows of `cell_text`. As between commas, a point is a decimal mark."""
    table = table_of(enumerate(rows, 1), ",")
    names = [tidy_cell(name) or f"column {n}" for n, name in enumerate(names, 1)]
    return replace(table, names=names[: len(table.columns)], counts="record")


def _tidied(cells: Sequence[str]) -> Cells:
    """Tidy a column's cells. Equal ones share one string, which saves memory."""
    joined = "".join(cells)
    is_plain = joined.isascii() and joined.isprintable() and "=" not in joined and "(" not in joined
    texts = list(map(str.strip if is_plain else cache(tidy_cell), cells))
    shared: dict[str, str] = {}
    return np.fromiter(map(shared.setdefault, texts, texts), object, len(texts))


def tidy_cell(text: str) -> str:
    text = (text if text.isascii() and text.isprintable() else text.translate(LOOKALIKES)).strip()
    if text.endswith("/") and (dotnet := DOTNET_DATE.fullmatch(text)):
        return f"{np.datetime64(int(dotnet[1]), 'ms')}Z"
    # Exports write ="0123" to keep a spreadsheet from changing the text.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def cell_text(value: Any) -> str:
    """Return a typed cell as text. Sheets store times inexactly, so they are rounded."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float | Decimal):
        text = repr(float(value)).removesuffix(".0")
        return f"{text}0" if LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.combine(date.min, time())
    if isinstance(value, datetime) and value.year <= 1900:  # a clock time of 24:00 or later
        value = value.replace(tzinfo=None) - datetime.combine(date(1899, 12, 31), time())
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime) and value.year < date.max.year:
        # Adding on a zone's clock would lose which pass of a doubled hour it is.
        value = (
            value.astimezone(timezone(offset))
            if (offset := value.utcoffset()) is not None
            else value
        )
        return str((value + HALF_A_SECOND).isoformat(" ", "seconds"))
    return str(value)


def chosen_sheets(titles: list[str], visible: list[str], wanted: str | None) -> list[str]:
    """Return the sheet that --sheet names or numbers, or else the visible ones."""
    if wanted is None:
        return visible
    named = [title for title in titles if title.strip().casefold() == wanted.strip().casefold()]
    numbered = [title for number, title in enumerate(titles, 1) if str(number) == wanted]
    if not named and not numbered:
        raise UserError(
            f"there is no sheet {quoted(wanted)}; give {option('sheet')} one of "
            f"{listed(titles, 20)}"
        )
    return (named or numbered)[:1]
