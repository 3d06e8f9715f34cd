"""Finds where the readings begin, and names the columns from the rows above them."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise, takewhile

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import limits, words
from morrowatt.files.notes import Notes
from morrowatt.files.shapes import Cells, by_shape
from morrowatt.files.tables.stacking import stacked
from morrowatt.files.tables.table import Table
from morrowatt.files.times.written import is_date
from morrowatt.files.values.numbers import is_number
from morrowatt.files.values.quantity import is_unit

ROWS_SEARCHED = 300
MIN_DATA_RUN_ROWS = 8
"""Details above a table have dates too, but not this many in a row."""


def with_header(cells: Table, notes: Notes) -> Table | None:
    """Return the rows of readings under their column names, or None if there are none."""
    rows = [cells.row(position) for position in range(min(len(cells), ROWS_SEARCHED))]
    found = _first_long_run(rows)
    if found is None:
        return None
    first, anchor, is_data = found
    run = [row for row, data in zip(rows[first:], is_data[first:], strict=True) if data][
        :MIN_DATA_RUN_ROWS
    ]
    used = [column for column in range(len(run[0])) if any(row[column] for row in run)]
    used = used if used[1:] else list(range(len(run[0])))  # The readings may all be empty.
    headings = [i for i in range(first) if not is_data[i] and _is_heading(rows[i], used, anchor)]
    if not headings:
        names = [f"column {number + 1}" for number in range(len(cells.columns))]
        start = is_data.index(True)
        return replace(cells.take(slice(start, None)), names=names, preamble=rows[:start])

    last = top = headings[-1]
    names, units = rows[last], [""] * len(rows[last])
    if last - 1 in headings and _holds_units(rows[last], rows[last - 1], anchor):
        top, names, units = last - 1, rows[last - 1], rows[last]
    above = [rows[i] for i in takewhile(headings.__contains__, range(top - 1, -1, -1))]
    numeric = [c for c in used if c != anchor and any(is_number(row[c]) for row in run)]
    names = list(map(_with_unit, _told_apart(names, units, above, numeric), units))
    notes.how.append(f"The header is on line {cells.lines[top]}.")
    table = cells.take(slice(last + 1, None))
    _check_no_number_is_split(table, names)
    table = replace(table, names=_all_named(names), preamble=rows[:top])
    return _with_later_headers(table, rows[top], anchor)


def _told_apart(
    names: list[str], units: list[str], above: list[list[str]], columns: list[int]
) -> list[str]:
    """Extend names that repeat, or only give a type, by the rows above them, nearest first."""

    def distinct(own: list[str]) -> int:
        return len({(own[column], units[column]) for column in columns})

    for row in above:
        if any(map(is_date, row)):
            break
        are_types = all(not words.DATA_TYPE.removed_from(words.plain(names[c])) for c in columns)
        are_types = are_types and any(units) and all(names[c] and row[c] for c in columns)
        longer = [
            (row[c] if are_types else f"{row[c]} {name}".strip()) if c in columns else name
            for c, name in enumerate(names)
        ]
        if are_types or distinct(longer) > distinct(names):
            names = longer
    return names


def _all_named(names: list[str]) -> list[str]:
    return [name or f"column {number + 1}" for number, name in enumerate(names)]


def _with_later_headers(table: Table, header: list[str], anchor: int) -> Table:
    """Put the rows below each further header under its names.

    If the words above the blocks differ, as Delivered and Received do, a column `section` has them.
    """
    is_text = np.zeros(len(table), dtype=bool)
    for shape, rows, _ in by_shape(table.columns[anchor]):
        is_text[rows] = bool(re.match(r"\W*[^\W\d]|\?$", shape)) and not is_date(shape)
    if not is_text.any() or is_text.mean() > 0.5:
        return table
    headers = {tuple(table.names): 0}
    title = " ".join(table.preamble[-1]) if table.preamble else ""
    starts, parts, labels = [0], [0], [(header[anchor], title)]
    is_reading, first_title = np.ones(len(table), dtype=bool), 0
    for at in np.flatnonzero(is_text).tolist():
        if not at or not is_text[at - 1] or not is_reading[at - 1]:
            title, first_title = "", at
        row = table.row(at)
        if _is_like(row, header, anchor):
            below = table.row(min(at + 1, len(table) - 1))
            has_units = not any(map(is_date, below)) and not any(map(is_number, below))
            has_units = has_units and _holds_units(below, row, anchor)
            names = list(map(_with_unit, row, below)) if has_units else row
            names = table.names if row == header and not has_units else _all_named(names)
            parts.append(headers.setdefault(tuple(names), len(headers)))
            labels.append((row[anchor], title))
            is_reading[first_title : at + 1 + has_units] = False
            limits.check_shape(columns=len(headers))
        else:
            title = " ".join(row)
            parts.append(parts[-1])
            labels.append((labels[-1][0], title))
        starts.append(at)
    section = np.searchsorted(starts, np.arange(len(table)), "right") - 1
    part = np.array(parts)[section]
    blocks = [
        ("", replace(table.take(rows), names=list(names)))
        for names, number in headers.items()
        if (rows := is_reading & (part == number)).any()
    ]
    if not blocks:
        return table.take(is_reading)
    whole = stacked(blocks)
    whole = whole.take(np.argsort(whole.lines, kind="stable"))
    used = set(section[is_reading & ~is_text].tolist())
    for texts in zip(*labels, strict=True):  # the time column's name, or else the title
        if any(own_words := _distinct_words(texts, used)):
            return whole.with_column("section", own_words[section[is_reading]])
    return whole


def _is_like(row: list[str], header: list[str], anchor: int) -> bool:
    """Return whether a row is a header too, and not a title, a total or a damaged reading."""
    if row == header:
        return True
    cells = [cell for cell in row if cell]
    if len(cells) < 2 or any(map(is_date, cells)):
        return False
    if any(map(is_number, cells)):  # the numbered hours of a day
        return len(cells) > 20 and row[anchor] == header[anchor]
    return words.TIME.occur_in(row[anchor]) or bool(set(cells) & set(header))


def _distinct_words(labels: tuple[str, ...], used: set[int]) -> Cells:
    """Return each used label without its numbers, and without the words that all have."""
    split = {n: [word for word in words.plain(labels[n]).split() if word.isalpha()] for n in used}
    common = set.intersection(*map(set, split.values())) if split else set()
    own = (" ".join(w for w in split.get(n, ()) if w not in common) for n in range(len(labels)))
    return np.array(list(own), dtype=object)


def _first_long_run(rows: list[list[str]]) -> tuple[int, int, list[bool]] | None:
    """Return the first row of readings, the column that marks such rows, and a flag per row."""
    dated = [next((i for i, cell in enumerate(row) if is_date(cell)), None) for row in rows]
    numeric = [[i for i, cell in enumerate(row[:30]) if is_number(cell)] for row in rows]
    dates = Counter(column for column in dated if column is not None)
    numbers = Counter(columns[0] for columns in numeric if len(columns) > 1)
    # Only the first row of each day may carry a date, so a few dates are enough.
    clocked = sum(any(re.match(r"\d\d?:\d\d", cell) for cell in row[:30]) for row in rows)
    if dates and dates.total() + clocked >= numbers.total() / 2:
        anchor = dates.most_common(1)[0][0]
        is_data = [is_date(row[anchor]) for row in rows]
    elif numbers:
        anchor = numbers.most_common(1)[0][0]
        is_data = [is_number(row[anchor]) for row in rows]
    else:
        return None
    runs = [list(run) for data, run in groupby(range(len(rows)), is_data.__getitem__) if data]
    long = min(MIN_DATA_RUN_ROWS, max(map(len, runs)))
    return next(run[0] for run in runs if len(run) >= long), anchor, is_data


def _is_heading(row: list[str], used: list[int], anchor: int) -> bool:
    cells = [row[column] for column in used if column != anchor and row[column]]
    if sum(map(is_number, cells)) > len(cells) / 2:
        return len(cells) > 20  # the numbered hours of a day
    return bool(cells) and len(cells) >= (len(used) - 1) / 3


def _holds_units(row: list[str], above: list[str], anchor: int) -> bool:
    if any(map(is_date, above)) or (above[0].startswith("#") and not row[0].startswith("#")):
        return False
    if words.TIME.occur_in(row[anchor]) and not words.TIME.occur_in(above[anchor]):
        return False
    cells = [cell for column, cell in enumerate(row) if cell and column != anchor]
    return sum(is_unit(cell) or not words.plain(cell) for cell in cells) >= len(cells) / 2


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})".strip() if unit.strip("-()[]") else name


def _check_no_number_is_split(table: Table, names: list[str]) -> None:
    """Refuse an unquoted 12,5 between commas, whose 12 would pass for the reading."""
    width = max(column for column, name in enumerate(names) if name) + 1
    if table.separator != "," or width == len(names) or not names[0]:
        return
    spilled = np.flatnonzero(table.columns[width] != "")
    for position in spilled[:ROWS_SEARCHED]:
        row = table.row(position)
        if is_number(row[width]) and any(
            re.fullmatch(r"-?\d+", left) and re.fullmatch(r"\d+(\.\d+)?", right)
            for left, right in pairwise(row[: width + 1])
        ):
            raise UserError(
                f"line {table.lines[position]} has more cells than the header, as when numbers "
                "contain commas; put such numbers in quotes, or separate the cells with semicolons"
            )
