"""Chooses the column that holds the load, and reads those of weather and other covariates."""

import re
from collections.abc import Callable

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats, sample_of
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import is_numeric, read_numbers
from morrowatt.files.values.quantity import unit_in
from morrowatt.inputs.forecast_columns import SUFFIX
from morrowatt.units import WEATHER_UNITS, convert_weather

SPELLINGS = {
    "degc": "c", "deg c": "c", "celsius": "c", "degf": "f", "deg f": "f", "fahrenheit": "f",
    "kelvin": "k", "kmh": "km h", "kph": "km h", "ms": "m s", "knots": "kn", "kt": "kn",
    "inch": "in", "inches": "in", "pct": "", "percent": "", "wm 2": "w m 2",
}  # fmt: skip
MAX_CELSIUS = 60


def find_load_column(
    table: Table, times: frozenset[int], options: FileOptions, notes: Notes
) -> int:
    """Return the column that --column names, or else the only one that can be the load."""
    if options.column is not None:
        return table.find(options.column, "--column")
    names = table.names
    for reduced in words.plain, words.bare:
        named = [column for column, name in enumerate(names) if reduced(name) == "load"]
        if len(named) == 1:
            return named[0]

    taken = {table.find(name, "--covariate") for name in options.covariates}
    taken |= {table.find(term, "--minus") for term in options.minus if "=" not in term}
    taken |= {table.find(term, "--plus") for term in options.plus if "=" not in term}
    left = [
        column
        for column, name in enumerate(names)
        if column not in times | taken and not weather_named(name)
        if is_numeric(table.columns[column])
    ]
    if not left:
        raise UserError(
            f"none of {listed(names)} holds numbers that could be the load; name it with --column"
        )

    def keep(columns: list[int], fits: Callable[[int], object]) -> list[int]:
        return [column for column in columns if fits(column)] or columns

    left = keep(left, lambda column: unit_in(names[column]))
    if not unit_in(names[left[0]]):
        left = keep(left, lambda column: not _is_label(table, column))
    candidates = left
    left = keep(left, lambda column: not _is_something_else(names[column]))
    left = keep(left, lambda column: _says_only(names[column], words.LOAD))
    if not unit_in(names[left[0]]):
        left = keep(left, lambda column: _says_only(names[column], words.VALUE))
    if len(left) > 1:
        raise UserError(
            f"the load could be {listed(names[column] for column in left)}; "
            "choose with --column, and add others to it with --plus"
        )
    if _is_something_else(names[left[0]]):
        notes.cautions.append(
            f"{quoted(names[left[0]])} is read, although its name is not that of a measured load."
        )
    elif len(candidates) > 1:
        others = listed(names[column] for column in candidates if column != left[0])
        notes.cautions.append(
            f"By its name, {quoted(names[left[0]])} is taken as the load, and not {others}; "
            "--column chooses another."
        )
    return left[0]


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


def weather_named(name: str) -> tuple[str, str | None] | None:
    """Return the weather variable that a column holds, if any, and its unit or None if unknown.

    A forecast of it is named like `temperature_forecast`.
    """
    observed = re.sub(r"(?i)[ _.-]*forecast", "", name)
    if observed != name:
        weather = weather_named(observed)
        return weather and (weather[0] + SUFFIX, weather[1])
    for variable, units in WEATHER_UNITS.items():
        match = re.fullmatch(rf"{variable.replace('_', ' ?')}(?: (.*))?", words.plain(name))
        if match is None:
            continue
        rest = SPELLINGS.get(match[1], match[1])
        if not rest:
            return variable, next(iter(units))
        unit = next((unit for unit in units if words.plain(unit) == rest), None)
        if unit or words.bare(name).replace(" ", "") == variable.replace("_", ""):
            return variable, unit
    return None


def read_covariates(
    table: Table, used_columns: frozenset[int], options: FileOptions, notes: Notes
) -> dict[str, Floats]:
    """Return the weather columns and those that --covariate names, each shaped (rows,)."""
    found: dict[str, Floats] = {}
    asked = {table.find(name, "--covariate"): name for name in options.covariates}
    for column, name in enumerate(table.names):
        weather = None if column in used_columns else weather_named(name)
        if weather and weather[0] not in found:
            values = _weather(table, column, *weather, options, notes)
            if not np.isnan(values).all():
                found[weather[0]] = values
            elif weather[1]:
                notes.cautions.append(f"{quoted(name)} has no numbers, and is left out.")
        elif column in asked:
            name = name if asked[column].isdigit() else asked[column]
            if column in used_columns or name in (*found, "load", "time", *WEATHER_UNITS):
                raise UserError(
                    f"{quoted(name)} is read as the time, the load or the weather, and cannot be "
                    "a --covariate too; leave that out, or rename the column"
                )
            found[name] = read_numbers(table, column, options.decimal, notes).values
            if np.isnan(found[name]).all():
                raise UserError(f"the covariate {quoted(name)} has no numbers; name another column")
    return found


def _weather(
    table: Table, column: int, variable: str, unit: str | None, options: FileOptions, notes: Notes
) -> Floats:
    variable = variable.removesuffix(SUFFIX)
    name, units = quoted(table.names[column]), WEATHER_UNITS[variable]
    if unit is None:
        notes.cautions.append(f"{name} is left out: its unit is not one of {', '.join(units)}.")
        return np.full(len(table), np.nan)
    numbers = read_numbers(table, column, options.decimal, notes)
    if numbers.units is not None:
        written = words.plain(max(numbers.units))
        unit = next((known for known in units if words.plain(known) == written), unit)
    if units[unit] != (1, 0):
        notes.how.append(f"{name} is converted from {unit} to {next(iter(units))}.")
    values = convert_weather(numbers.values, variable, unit)
    if variable == "temperature" and (values > MAX_CELSIUS).mean() > 0.01:
        notes.cautions.append(
            f"{name} goes above {MAX_CELSIUS} °C; if it is in °F or K, name it "
            "'temperature (°F)' or 'temperature (K)'."
        )
    return values
