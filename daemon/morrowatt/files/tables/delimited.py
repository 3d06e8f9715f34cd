"""Decodes a text file and splits it into cells, finding its encoding and separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, repeat

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits
from morrowatt.files.notes import Notes
from morrowatt.files.tables.encoding import text_of
from morrowatt.files.tables.table import (
    BATCH_ROWS,
    Block,
    Table,
    block_of,
    table_of_blocks,
    tidy_cell,
)
from morrowatt.files.times.written import is_date
from morrowatt.files.values.numbers import is_number

SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}
MAX_LINE_LENGTH = 100_000
MAX_LINES_IN_A_CELL = 10
TOP_LINES, SKIMMED_LINES = 300, 10_000


def read_delimited(raw: bytes, encoding: str, notes: Notes) -> Table:
    start = text_of(raw, encoding).read(MAX_LINE_LENGTH).lstrip("\ufeff \n")
    sample = start.split("\n")[:200]
    scores = {candidate: _separator_score(sample, candidate) for candidate in SEPARATORS}
    separator = max(scores, key=scores.__getitem__)
    lines: Iterable[str] = _lines(text_of(raw, encoding))
    if not scores[separator][0] and _separator_score(_unwrapped(sample), ",") > scores[separator]:
        separator, lines = ",", _unwrapped(lines)
    notes.how.append(f"Text in {encoding}, separated by {SEPARATORS[separator]}.")
    return table_of_blocks(_blocks(iter(lines), separator), separator)


def skim(raw: bytes, encoding: str) -> Table | None:
    """Return the top of a long file and lines from all over the rest, or None if it is short."""
    stride = max(raw.count(b"\n"), raw.count(b"\r")) // SKIMMED_LINES
    if stride < 10:
        return None
    lines = _lines(text_of(raw, encoding))
    text = "".join(chain(islice(lines, TOP_LINES), islice(lines, 0, None, stride)))
    cells = read_delimited(text.encode(), "utf-8", Notes())
    skipped = np.maximum(cells.lines - TOP_LINES - 1, 0) * (stride - 1)
    return replace(cells, lines=cells.lines + skipped)


def _separator_score(lines: Iterable[str], separator: str) -> tuple[int, int]:
    """Count the lines with a date beside another cell, and those with cleanly split numbers."""
    dated = numeric = 0
    for line in (line for line in lines if separator in line):
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        cells = [tidy_cell(cell) for cell in row[:30]]
        if len(cells) > 1:
            dated += any(map(is_date, cells))
            numbers = sum(map(is_number, cells))
            others = any(mark in cell for cell in cells for mark in ";\t|")
            numeric += numbers > 0 and not others
    return dated, numeric


def _unwrapped(lines: Iterable[str]) -> Iterator[str]:
    """Unquote lines that a spreadsheet, expecting semicolons, saved as one quoted cell."""
    for line in lines:
        whole = re.fullmatch(r'\ufeff?"(.*)";*\s*', line)
        yield whole[1].replace('""', '"') if whole else line


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    def batches() -> Iterator[list[str]]:
        part = text.read(MAX_LINE_LENGTH).lstrip("\ufeff")
        while part:
            batch = io.StringIO(part + text.readline(MAX_LINE_LENGTH)).readlines()
            if max(map(len, batch)) >= MAX_LINE_LENGTH - 1:
                raise UserError(
                    f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters; "
                    "check that this is a CSV file"
                )
            yield batch
            part = text.read(MAX_LINE_LENGTH)

    return chain.from_iterable(batches())


def _blocks(lines: Iterator[str], separator: str) -> Iterator[Block]:
    """Split the lines into cells. Where they are alike and without quotes, one split does all."""
    first = 1
    while batch := list(islice(lines, BATCH_ROWS)):
        text, counts = separator.join(batch), set(map(str.count, batch, repeat(separator)))
        if len(counts) == 1 and '"' not in text:
            limits.check_shape(columns=(width := counts.pop() + 1))
            cells = text.replace("\n", "").split(separator)
            yield Block(first + np.arange(len(batch)), [cells[n::width] for n in range(width)])
            first += len(batch)
        elif whole := _one_record_each(batch, separator):
            yield block_of(range(first, first + len(batch)), whole)
            first += len(batch)
        else:
            rows, first = _records(chain(batch, lines), separator, first, len(batch))
            yield block_of(*zip(*rows, strict=True))


def _one_record_each(lines: list[str], separator: str) -> list[list[str]] | None:
    """Return each line's cells, or None if a quote reaches beyond its line."""
    with suppress(csv.Error):
        # An open quote in the last line would take in the further one.
        rows = list(csv.reader([*lines, "\n"], delimiter=separator, skipinitialspace=True))
        if len(rows) > len(lines):
            return rows[:-1]
    return None


def _records(
    lines: Iterable[str], separator: str, first: int, count: int
) -> tuple[list[tuple[int, list[str]]], int]:
    """Return the numbered rows that begin in so many lines, and the number of the next line."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = [], first
    try:
        while reader.line_num < count:
            rows.append((line, row := next(reader)))
            if first + reader.line_num - line > MAX_LINES_IN_A_CELL:
                raise csv.Error
            if len(row) > limits.MAX_COLUMNS:
                limits.check_shape(columns=len(row))
            line = first + reader.line_num
    except csv.Error:
        raise UserError(f"a quote on line {line} is not closed; remove or close it") from None
    return rows, line
