"""Reads the columns of weather, by their names in common languages, and those of --covariate."""

import re

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import is_blank, is_numeric, read_numbers
from morrowatt.files.values.quantity import unit_in
from morrowatt.inputs.forecast_columns import SUFFIX
from morrowatt.spelling import option
from morrowatt.units import WEATHER_UNITS, convert_weather

SPELLINGS = {
    "degc": "c", "deg c": "c", "celsius": "c", "degf": "f", "deg f": "f", "fahrenheit": "f",
    "kelvin": "k", "kmh": "km h", "kph": "km h", "ms": "m s", "knots": "kn", "kt": "kn",
    "inch": "in", "inches": "in", "pct": "", "percent": "", "wm 2": "w m 2", "oc": "c",
    "grad c": "c", "l m 2": "mm", "mm h": "mm",
}  # fmt: skip
MAX_CELSIUS = 60


def weather_named(name: str) -> tuple[str, str | None] | None:
    """Return the weather variable that a column holds, if any, and its unit or None if unknown.

    A forecast of it is named like `temperature_forecast`. A name with further words, such as
    'Room temperature', is not the weather's.
    """
    text = re.sub(r"\b(?:2|10) m\b", " ", words.plain(name))
    suffix = SUFFIX if words.FORECAST.occur_in(name) else ""
    for variable, units in WEATHER_UNITS.items():
        if not words.WEATHER[variable].occur_in(name):
            continue
        rest, outside = (_other_words(own, variable) for own in (text, words.bare(name)))
        rest = SPELLINGS.get(rest := rest.removeprefix("in "), rest)
        spelt = {"": next(iter(units))} | {words.plain(own): own for own in reversed(units)}
        if rest in spelt or (not outside and re.search(r"[(\[]", name) and not unit_in(name)):
            return variable + suffix, spelt.get(rest)
    return None


def _other_words(text: str, variable: str) -> str:
    for known in words.WEATHER[variable], words.OUTDOORS, words.FORECAST:
        text = known.removed_from(text)
    return text


def read_covariates(
    table: Table,
    used_columns: frozenset[int],
    options: FileOptions,
    notes: Notes,
    may_be_blank: bool = False,
) -> dict[str, Floats]:
    """Return the weather columns and those that --covariate names, each shaped (rows,)."""
    found: dict[str, Floats] = {}
    asked = {table.find(name, option("covariates")): name for name in options.covariates}
    # Where two columns hold one variable, that under the variable's own name counts.
    for column in sorted(range(len(table.names)), key=lambda c: not _is_own_name(table.names[c])):
        name = table.names[column]
        is_free = column not in used_columns and (column not in asked or _is_own_name(name))
        weather = weather_named(name) if is_free else None
        is_emptied = may_be_blank and bool(weather or column in asked)
        is_emptied = is_emptied and is_blank(table.columns[column])
        if weather and weather[0] not in found:
            notes.columns.add(column)
            values = _weather(table, column, *weather, options, notes)
            if is_emptied or not np.isnan(values).all():
                found[weather[0]] = values
            elif weather[1] and not is_numeric(table.columns[column]):
                notes.cautions.append(f"{quoted(name)} has no numbers, and is left out.")
        elif column in asked:
            notes.columns.add(column)
            name = name if asked[column].isdigit() else asked[column]
            if column in used_columns or name in (*found, "load", "time", *WEATHER_UNITS):
                raise UserError(
                    f"{quoted(name)} is read as the time, the load or the weather, and cannot be "
                    f"a {option('covariates')} too; leave that out, or rename the column"
                )
            found[name] = read_numbers(table, column, options.decimal, notes).values
            if np.isnan(found[name]).all() and not is_emptied:
                raise UserError(f"the covariate {quoted(name)} has no numbers; name another column")
    return found


def _is_own_name(name: str) -> bool:
    letters = words.plain(name).replace(" ", "")
    return letters.startswith(tuple(variable.replace("_", "") for variable in WEATHER_UNITS))


def _weather(
    table: Table, column: int, variable: str, unit: str | None, options: FileOptions, notes: Notes
) -> Floats:
    variable = variable.removesuffix(SUFFIX)
    name, units = quoted(table.names[column]), WEATHER_UNITS[variable]
    if unit is None:
        notes.cautions.append(f"{name} is left out: its unit is not one of {', '.join(units)}.")
        return np.full(len(table), np.nan)
    try:
        numbers = read_numbers(table, column, options.decimal, notes)
    except UserError as error:
        if _is_own_name(table.names[column]):
            raise
        notes.cautions.append(f"{name} is left out: {error}.")  # Nobody asked for it.
        return np.full(len(table), np.nan)
    if numbers.units is not None:
        written = words.plain(max(numbers.units))
        unit = next((known for known in units if words.plain(known) == written), unit)
    if not _is_own_name(table.names[column]):
        notes.how.append(f"{name} is read as the weather's {variable}.")
    if units[unit] != (1, 0):
        notes.how.append(f"{name} is converted from {unit} to {next(iter(units))}.")
    values = convert_weather(numbers.values, variable, unit)
    if variable == "temperature" and (values > MAX_CELSIUS).mean() > 0.01:
        notes.cautions.append(
            f"{name} goes above {MAX_CELSIUS} °C; if it is in °F or K, name it "
            "'temperature (°F)' or 'temperature (K)'."
        )
    return values
