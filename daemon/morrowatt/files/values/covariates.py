"""Reads the weather columns, and the further ones that the user names."""

import re

import numpy as np

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import read_numbers
from morrowatt.units import WEATHER_UNITS, convert_weather

SPELLINGS = {
    "degc": "c", "deg c": "c", "celsius": "c", "degf": "f", "deg f": "f", "fahrenheit": "f",
    "kelvin": "k", "kmh": "km h", "kph": "km h", "ms": "m s", "knots": "kn", "kt": "kn",
    "inch": "in", "inches": "in", "pct": "", "percent": "", "wm 2": "w m 2",
}  # fmt: skip
HOTTEST = 60


def weather_named(name: str) -> tuple[str, str | None] | None:
    """The variable that a column holds, and its unit; None for a unit that is unknown."""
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
    table: Table, spent: frozenset[int], options: FileOptions, notes: Notes
) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    asked = {table.find(name, "--covariate"): name for name in options.covariates}
    for column, name in enumerate(table.names):
        weather = None if column in spent else weather_named(name)
        if weather and weather[0] not in found:
            values = _weather(table, column, *weather, options, notes)
            if not np.isnan(values).all():
                found[weather[0]] = values
            elif weather[1]:
                notes.cautions.append(f"{quoted(name)} has no numbers, and is left out.")
        elif column in asked:
            name = name if asked[column].isdigit() else asked[column]
            if column in spent or name in (*found, "load", "time", *WEATHER_UNITS):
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
    if variable == "temperature" and (values > HOTTEST).mean() > 0.01:
        notes.cautions.append(
            f"{name} goes above {HOTTEST} °C; if it is in °F or K, name it 'temperature (°F)' or "
            "'temperature (K)'."
        )
    return values
