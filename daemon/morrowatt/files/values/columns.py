"""Chooses the column that holds the load, and names the numbers that are left out."""

from collections.abc import Callable

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import sample_of
from morrowatt.files.tables.table import Table
from morrowatt.files.values.covariates import weather_named
from morrowatt.files.values.numbers import is_numeric
from morrowatt.files.values.quantity import other_unit_in, unit_in
from morrowatt.spelling import option


def find_load_column(
    table: Table, times: frozenset[int], options: FileOptions, notes: Notes
) -> int:
    """Return the column that --column names, or else the only one that can be the load."""
    if options.column is not None:
        return table.find(options.column, option("column"))
    names = table.names
    for reduced in words.plain, words.bare:
        named = [column for column, name in enumerate(names) if reduced(name) == "load"]
        if len(named) == 1:
            return named[0]

    taken = {table.find(name, option("covariates")) for name in options.covariates}
    taken |= {table.find(term, option("minus")) for term in options.minus if "=" not in term}
    taken |= {table.find(term, option("plus")) for term in options.plus if "=" not in term}
    left = [
        column
        for column, name in enumerate(names)
        if column not in times | taken and not weather_named(name)
        if is_numeric(table.columns[column])
    ]
    if not left:
        raise UserError(
            f"none of {listed(names)} holds numbers that could be the load; name it with "
            f"{option('column')}"
        )

    def keep(columns: list[int], fits: Callable[[int], object]) -> list[int]:
        return [column for column in columns if fits(column)] or columns

    left = keep(left, lambda column: unit_in(names[column]))
    if not unit_in(names[left[0]]):
        left = keep(left, lambda column: not _is_label(table, column))
        left = keep(left, lambda column: not other_unit_in(names[column]))
    candidates = left
    left = keep(left, lambda column: not _is_something_else(names[column]))
    left = keep(left, lambda column: _says_only(names[column], words.LOAD))
    if not unit_in(names[left[0]]):
        left = keep(left, lambda column: _says_only(names[column], words.VALUE))
    if len(left) > 1:
        first, second = (quoted(table.flag(column)) for column in left[:2])
        raise UserError(
            f"the load could be {table.titles(left)}; choose one, as with "
            f"{option('column', first)}, and add another with {option('plus', second)}"
        )
    if _is_something_else(names[left[0]]):
        notes.cautions.append(
            f"{quoted(names[left[0]])} is read, although its name is not that of a measured load."
        )
    elif len(candidates) > 1:
        others = table.titles(column for column in candidates if column != left[0])
        notes.columns.update(candidates)
        notes.cautions.append(
            f"By its name, {quoted(names[left[0]])} is taken as the load, and not {others}; "
            f"{option('column')} chooses another."
        )
    return left[0]


def note_unused_numbers(table: Table, notes: Notes) -> None:
    """Name the columns of numbers that are neither read nor spoken of in another note."""
    unused = [
        column
        for column, cells in enumerate(table.columns)
        if column not in notes.columns and is_numeric(cells) and not _is_label(table, column)
    ]
    if unused:
        notes.cautions.append(
            f"Not used: the numbers in {table.titles(unused)}; {option('covariates')} makes a "
            f"column an input, and {option('plus')} or {option('minus')} a part of the load."
        )


def _is_label(table: Table, column: int) -> bool:
    """Return whether the column's numbers name a meter or count the rows."""
    name, cells = table.names[column], table.columns[column]
    if words.LOAD.occur_in(name) or words.VALUE.occur_in(name):
        return False
    sample = sample_of(cells)
    distinct = len(set(sample))
    is_named = words.IDENTIFIER.occur_in(name) or words.SERIES_NAME.occur_in(name)
    head = list(cells[:20])
    counts_rows = any(head == [str(first + i) for i in range(len(head))] for first in (0, 1))
    return distinct == 1 or counts_rows or (is_named and distinct <= len(sample) / 4)


def _is_something_else(name: str) -> bool:
    return words.FED_IN.occur_in(name) or words.NOT_THE_LOAD.occur_in(name)


def _says_only(name: str, kind: words.Words) -> bool:
    """Return whether the name has a word of this kind, and otherwise only general words.

    'Total demand (MW)' is the load; 'Heat pump load' may be only a part of it.
    """
    rest = words.bare(name)
    if kind.removed_from(rest) == rest:
        return False
    for general in words.LOAD, words.VALUE, words.QUALIFIER:
        rest = general.removed_from(rest)
    return not rest
