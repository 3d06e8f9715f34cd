"""Puts tables below one another: several files, sheets, or the blocks of one file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from morrowatt.files import limits, words
from morrowatt.files.shapes import sample_of, shape_of
from morrowatt.files.tables.table import Table
from morrowatt.files.times.written import time_format_of
from morrowatt.files.times.zones import zone_named_in
from morrowatt.files.values.quantity import unit_above

Key = tuple[str, int]
"""A column's name, and how many columns to its left have the same."""


def stacked(tables: Sequence[tuple[str, Table]], origin: str = "") -> Table:
    """Return the named tables as one. With `origin`, a column of that name holds their names.

    Columns are matched by name, so that no number comes to stand under another's name or unit.
    Only a column of times may have been renamed.
    """
    first = tables[0][1]
    if len(tables) == 1:
        return first
    parts = [table for _, table in tables]
    units = [unit_above(table.preamble) for table in parts]
    if len(set(units) - {""}) > 1:
        parts = [table.with_column("unit", unit) for table, unit in zip(parts, units, strict=True)]
    names: dict[Key, str] = {}
    keys = [_keys(table, first) for table in parts]
    for table, own in zip(parts, keys, strict=True):
        for key, name in zip(own, table.names, strict=True):
            names.setdefault(key, name)
    sizes = list(map(len, parts))
    limits.check_shape(sum(sizes), len(names))
    columns = {key: np.full(sum(sizes), "", dtype=object) for key in names}
    blocks, count = [], 0
    for table, own, end in zip(parts, keys, np.cumsum(sizes), strict=True):
        for key, cells in zip(own, table.columns, strict=True):
            columns[key][end - len(table) : end] = cells
        blocks.append(count + (np.zeros(len(table), int) if table.parts is None else table.parts))
        count = blocks[-1].max(initial=count) + 1
    whole = replace(
        first,
        columns=list(columns.values()),
        names=list(names.values()),
        lines=np.concatenate([table.lines for table in parts]),
        parts=np.concatenate(blocks),
        separator=first.separator if len({table.separator for table in parts}) == 1 else "",
    )
    if not origin:
        return whole
    cells = np.repeat(np.array([name for name, _ in tables], dtype=object), sizes)
    return replace(whole.with_column(origin, cells), origin=len(names))


def _keys(table: Table, first: Table) -> list[Key]:
    own, usual = _numbered(table.names), _numbered(first.names)
    new = [column for column, key in enumerate(own) if key not in usual]
    for column in (column for column, key in enumerate(usual) if new and key not in own):
        if kind := _time_kind(first, column):
            same = [other for other in new if _time_kind(table, other) == kind]
            if same:
                own[same[0]] = usual[column]
                new.remove(same[0])
    return own


def _numbered(names: list[str]) -> list[Key]:
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        # Signs count, as in A+ and A-; letter case, spaces and brackets do not.
        text = re.sub(r"[\s_()\[\]]|(?<=\w)-(?=\w)", "", name.casefold())
        keys.append((text, seen[text]))
        seen[text] += 1
    return keys


def _time_kind(table: Table, column: int) -> tuple[object, ...]:
    """Return whether a column has dates and ends, and its zone; nothing if it has no times."""
    cells = sample_of(table.columns[column], 5)
    formats = [own for cell in cells if (own := time_format_of(shape_of(cell)))]
    if not formats:
        return ()
    name = table.names[column]
    return "year" in formats[0].spans, words.END.occur_in(name), zone_named_in(name, None)
