"""Chooses the column that holds the load, and names the numbers that are left out."""

from collections.abc import Callable

import numpy as np

from forecasters.durations import HOUR_SECONDS
from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats, sample_of
from morrowatt.files.spacing import STEPS
from morrowatt.files.tables.table import Table
from morrowatt.files.values.covariates import weather_named
from morrowatt.files.values.numbers import is_blank, is_numeric, read_numbers
from morrowatt.files.values.quantity import FACTORS, other_unit_in, unit_in
from morrowatt.reading_status import is_status_name
from morrowatt.spelling import option
from morrowatt.units import WATT_HOURS, WATTS


class NoLoadError(UserError):
    """No column could be the load."""


def find_load_column(
    table: Table,
    times: frozenset[int],
    options: FileOptions,
    notes: Notes,
    may_be_blank: bool = False,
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
    free = [c for c, name in enumerate(names) if c not in times | taken and not weather_named(name)]
    left = [column for column in free if is_numeric(table.columns[column])]
    if may_be_blank and not any(is_quantity(names[column]) for column in left):
        left = [c for c in free if is_quantity(names[c]) and is_blank(table.columns[c])] or left
    if not left:
        raise NoLoadError(
            f"none of {listed(names)} holds numbers that could be the load; name it with "
            f"{option('column')}"
        )

    def keep(columns: list[int], fits: Callable[[int], object]) -> list[int]:
        return [column for column in columns if fits(column)] or columns

    left = keep(left, lambda column: unit_in(names[column]))
    if not unit_in(names[left[0]]):
        left = keep(left, lambda column: not is_status_name(names[column]))
        left = keep(left, lambda column: not _is_label(table, column))
        left = keep(left, lambda column: not other_unit_in(names[column]))
    candidates = left
    left = keep(left, lambda column: not _is_something_else(names[column]))
    left = keep(left, lambda column: _says_only(names[column], words.LOAD))
    if not unit_in(names[left[0]]):
        left = keep(left, lambda column: _says_only(names[column], words.VALUE))
    if len(left) > 1:
        left, candidates = _without_twins(table, left, candidates, options, notes)
    if len(left) > 1:
        raise UserError(f"the load could be {table.titles(left)}; {_remedy(table, left, options)}")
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


def _without_twins(
    table: Table, left: list[int], candidates: list[int], options: FileOptions, notes: Notes
) -> tuple[list[int], list[int]]:
    """Take two columns that hold one load, as kWh and as kW, for one. The power is kept."""
    one, other = sorted(left, key=lambda column: unit_in(table.names[column]) not in WATTS)[:2]
    units = [unit_in(table.names[column]) for column in (one, other)]
    if len(left) > 2 or None in units or units[0] == units[1]:
        return left, candidates
    first, second = _sampled_numbers(table, [one, other], options)
    if not second.any():
        return left, candidates
    ratio = np.abs(first).sum() / np.abs(second).sum()
    # Energy and power differ by the intervals in an hour, besides their prefixes.
    scale = FACTORS[str(units[1])] / FACTORS[str(units[0])]
    fitting = scale * (
        HOUR_SECONDS / STEPS if (units[0] in WATTS) != (units[1] in WATTS) else np.ones(1)
    )
    is_in_step = np.abs(first - ratio * second).sum() < 0.03 * np.abs(first).sum()
    if not is_in_step or not np.isclose(ratio, fitting, rtol=0.02).any():
        return left, candidates
    notes.columns.add(other)
    notes.how.append(f"{table.title(other)} is the same load in another unit.")
    return [one], [column for column in candidates if column != other]


def _remedy(table: Table, columns: list[int], options: FileOptions) -> str:
    """Say how to choose. Adding is offered only for columns that can be parts of one load."""
    numbers = _sampled_numbers(table, columns, options)
    for column, own in zip(columns, numbers, strict=True):
        if np.abs(numbers.sum(axis=0) - 2 * own).sum() < 0.03 * np.abs(own).sum() and columns[2:]:
            flag = option("column", quoted(table.flag(column)))
            return f"choose one, as with {flag}, which is the sum of the others"
    first, second = (quoted(table.flag(column)) for column in columns[:2])
    choice = f"choose one, as with {option('column', first)}"
    units = {unit_in(table.names[column]) for column in columns[:2]}
    if units & WATTS.keys() and units & WATT_HOURS.keys():
        return choice
    return (
        f"{choice}; if another is a separate part of the load, add it with {option('plus', second)}"
    )


def _sampled_numbers(table: Table, columns: list[int], options: FileOptions) -> Floats:
    """Return the numbers of some rows in which all have one, shaped (columns, rows)."""
    sample = table.take(slice(None, None, len(table) // 2000 * 2 + 1))
    try:
        numbers = np.array(
            [read_numbers(sample, column, options.decimal, Notes()).values for column in columns]
        )
    except UserError:  # It comes again once a column is chosen.
        return np.empty((len(columns), 0))
    complete: Floats = numbers[:, ~np.isnan(numbers).any(axis=0)]
    return complete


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


def is_quantity(name: str) -> bool:
    return bool(unit_in(name)) or words.LOAD.occur_in(name) or words.VALUE.occur_in(name)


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
