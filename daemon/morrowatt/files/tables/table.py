"""The table of text cells that every file format is read into."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import listed, quoted
from morrowatt.files.shapes import Cells, Mask, Rows
from morrowatt.files.words import bare, plain

BATCH_ROWS = 500
LOOKALIKES = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\n\r"), 32),
    **dict.fromkeys(map(ord, "\u2010\u2011\u2212"), 45),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\x00")),
}
NOT_PLAIN = re.compile(r'[^ -~]|="')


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

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, position: int) -> list[str]:
        return [column[position] for column in self.columns]

    def take(self, rows: Rows | Mask | slice) -> "Table":
        return replace(self, columns=[c[rows] for c in self.columns], lines=self.lines[rows])

    def cite(self, column: int, position: int) -> str:
        """Return a cell's text and line, for a message."""
        return f"{quoted(self.columns[column][position])} on line {self.lines[position]}"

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
                    f"{flag} {quoted(name)} fits {listed(self.names[i] for i in found)}; "
                    f"give the whole name or the column's number, such as {found[0] + 1}"
                )
        raise UserError(
            f"there is no column {quoted(name)}; give {flag} one of {listed(self.names, 20)}"
        )


def table_of(rows: Iterable[tuple[int, Sequence[str]]], separator: str = "") -> Table:
    """Build a table from numbered rows of any length. Cells are trimmed, empty rows dropped."""
    stream = iter(rows)
    blocks: list[Cells] = []
    lines: list[Rows] = []
    count = width = 0
    while batch := list(islice(stream, BATCH_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        count += len(batch)
        width = max(width, 1, *map(len, cells))
        limits.check_shape(count, width)
        block = np.array(list(zip_longest(*cells, fillvalue="")), dtype=object)
        blocks.append(_tidied(block.reshape(-1, len(batch))))
        lines.append(np.array(numbers))
    grid = np.full((width, count), "", dtype=object)
    for number, block in enumerate(blocks):
        grid[: len(block), number * BATCH_ROWS : (number + 1) * BATCH_ROWS] = block
    table = Table(list(grid), np.concatenate(lines or [np.arange(0)]), separator=separator)
    filled = (grid != "").any(axis=0)
    return table if filled.all() else table.take(filled)


def _tidied(block: Cells) -> Cells:
    """Tidy a block shaped (columns, rows). Equal cells share one string, which saves memory."""
    joined = "".join(block.ravel())
    if "\x00" in joined:  # pandas would compare only up to it
        block = np.frompyfunc(lambda text: text.replace("\x00", ""), 1, 1)(block)
    codes, texts = pd.factorize(block.ravel())
    tidy = tidy_cell if NOT_PLAIN.search(joined) else str.strip
    return np.array(list(map(tidy, texts)), dtype=object)[codes].reshape(block.shape)  # type: ignore[no-any-return]


def tidy_cell(text: str) -> str:
    text = (text if text.isascii() and text.isprintable() else text.translate(LOOKALIKES)).strip()
    # Exports write ="0123" to keep a spreadsheet from changing the text.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
