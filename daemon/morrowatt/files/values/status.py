"""Finds the readings that a status column marks as estimated or null."""

import numpy as np
import pandas as pd

from morrowatt.files import words
from morrowatt.files.notes import Notes, counted, listed
from morrowatt.files.shapes import Floats, Mask, sample_of
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import is_numeric
from morrowatt.reading_status import is_status_name, says_estimated, statuses_of

MAX_STATUSES = 200
"""A column with more texts than this holds something else."""
EFFECTS = {"estimated": "filled in, so not learnt from or scored", "null": "missing"}


def read_status(
    table: Table, load: int, times: frozenset[int], values: Floats, notes: Notes
) -> tuple[Mask, Mask]:
    """Flag the readings of this column that are estimated, and those that are null."""
    marked = {status: np.zeros(len(table), dtype=bool) for status in EFFECTS}
    for column in _status_columns(table, load, times):
        codes, texts = pd.factorize(table.columns[column])
        if len(texts) > MAX_STATUSES:
            continue
        statuses = np.array(statuses_of(table.names[column], list(texts)), dtype=object)
        # A database writes NULL for no remark, and so beside most of its readings.
        is_null = np.array([text.lower() == "null" for text in texts])
        if is_null[codes].mean() > 0.5 and np.nan_to_num(values[is_null[codes]]).any():
            statuses[is_null] = "measured"
        for status, effect in EFFECTS.items():
            if (rows := (statuses == status)[codes] & ~np.isnan(values)).any():
                marked[status] |= rows
                notes.columns.add(column)
                notes.cautions.append(
                    f"Taken as {effect}: {counted(rows.sum(), 'reading')} with "
                    f"{listed(texts[np.unique(codes[rows])], 4)} in {table.title(column)}, "
                    f"first on {table.place(int(np.argmax(rows)))}."
                )
    return marked["estimated"] & ~marked["null"], marked["null"]


def _status_columns(table: Table, load: int, times: frozenset[int]) -> list[int]:
    """Return the status columns, without those that speak of another column of numbers."""
    free = [column for column in range(len(table.names)) if column not in times | {load}]
    found = [column for column in free if _is_status(table, column)]
    others = [c for c in free if found and c not in found and is_numeric(table.columns[c])]
    own = _words(table.names[load])
    foreign = set().union(*(_words(table.names[column]) for column in others)) - own
    by_name: dict[frozenset[str], int] = {}
    # Of several with one name, the load's is the nearest to its right.
    for column in sorted(found, key=lambda c: (c < load, abs(c - load))):
        if not (name := _words(table.names[column])) & foreign:
            by_name.setdefault(frozenset(w for w in name if not w.isdigit()), column)
    return list(by_name.values())


def _is_status(table: Table, column: int) -> bool:
    name, cells = table.names[column], table.columns[column]
    if is_status_name(name):
        return True
    if words.SERIES_NAME.occur_in(name) or is_numeric(sample_of(cells)):
        return False
    return any(map(says_estimated, pd.unique(cells)[:MAX_STATUSES]))


def _words(name: str) -> set[str]:
    return set(words.bare(name).split())
