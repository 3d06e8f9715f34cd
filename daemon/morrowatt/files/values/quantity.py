"""Finds the load's unit, and whether it is power, energy per interval or a counter."""

import re

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.options import FileOptions, Kind
from morrowatt.files.shapes import Cells, Floats, sample_of
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import Numbers, is_number
from morrowatt.units import WATT_HOURS, WATTS, WEATHER_UNITS

FACTORS = WATTS | WATT_HOURS
MIN_RISES = 16

UNITS = {unit.lower(): unit for unit in (*WATTS, *WATT_HOURS)}
PREFIXES = {"": "", "kilo": "k", "mega": "m", "giga": "g"}
SPELT_OUT = re.compile(r"(kilo|mega|giga|)watts?([ -]?hours?|stunden?)?", re.IGNORECASE)
UNIT = re.compile(r"(?<![^\W\d_])([kmg]?wh?)(?![^\W\d_]|[/_ ]?m ?[2²]|\.\w)", re.IGNORECASE)
PER_HOUR = re.compile(r"(?<![a-z])([kmg]?w)h ?/ ?h(?:r|our)?(?![a-z])", re.IGNORECASE)
MULTIPLE = re.compile(r"[(\[] ?(?:in )?[x×]? ?(万|10+|1[,. ]000) ?[kmg]?wh? ?[)\]]", re.IGNORECASE)
MONEY = "eur|euro|usd|gbp|chf|aud|cad|nzd|sgd|dkk|nok|sek|pln|czk|kr|ct|cents?|c|p|rp|[øö]re|snt"
PRICE = re.compile(rf"(?:(?:[$€£¢]|(?<![a-z])(?:{MONEY})) ?[/_] ?|per[ _])[kmg]wh", re.IGNORECASE)
OTHER_UNITS = {unit.lower() for units in WEATHER_UNITS.values() for unit in units}
OTHER_UNITS |= {"v", "a", "hz", "kva", "kvah", "kvar", "kvarh", "eur", "usd", "degc", "degf"}


def with_unit(
    table: Table, column: int, numbers: Numbers, given: str | None, notes: Notes
) -> tuple[Floats, str | None]:
    """Return the values in one unit: that of the flag, the cells, the name, a column or a title."""
    if given is not None and given.lower() not in UNITS:
        raise UserError(f"unknown unit {quoted(given)}; give --unit one of {', '.join(FACTORS)}")
    values, unit = numbers.values, unit_in(table.names[column])
    per_row = numbers.units
    if per_row is None and unit is None:
        named = zip(table.names, table.columns, strict=True)
        per_row = next((cells for name, cells in named if _holds_units(name, cells)), None)
    if per_row is not None:
        values, own = _in_one_unit(values, per_row)
        unit = own or unit
    unit = unit or _unit_above(table.preamble)
    if given is None:
        return _as_named(table.names[column], values, unit, notes), unit
    if unit not in (None, UNITS[given.lower()]):
        notes.cautions.append(f"The file says {unit}, but --unit {given} goes first.")
    return values, UNITS[given.lower()]


def _as_named(name: str, values: Floats, unit: str | None, notes: Notes) -> Floats:
    if re.search(r"\bmWh?\b", name):
        notes.cautions.append(f"The unit of {quoted(name)} is read as {unit}: mega, not milli.")
    if (multiple := multiple_in(name)) > 1:
        notes.cautions.append(
            f"The values of {quoted(name)} are multiplied by {multiple:,}; "
            f"to take them as they stand, pass --unit {unit}."
        )
    return values * multiple


def _holds_units(name: str, cells: Cells) -> bool:
    """Return whether a column holds units. A lone W may as well be a status or a wind direction."""
    sample = sample_of(cells, 30)
    units = [cell for cell in sample if len(cell) > 1 or words.UNIT.occur_in(name)]
    return sum(unit_of_cell(cell) is not None for cell in units) > len(sample) / 2


def _in_one_unit(values: Floats, cells: Cells) -> tuple[Floats, str | None]:
    codes, texts = pd.factorize(cells)
    units = [unit_of_cell(text) for text in texts]
    counts = np.bincount(codes, ~np.isnan(values), len(texts))
    used = [units[code] for code in np.argsort(-counts, kind="stable") if counts[code]]
    known = [unit for unit in dict.fromkeys(used) if unit]
    if not known:
        return values, None
    if len({unit in WATTS for unit in known}) > 1:
        raise UserError(f"the rows mix power and energy, {listed(known)}; choose some with --where")
    factors = np.array([FACTORS[unit or known[0]] / FACTORS[known[0]] for unit in units])
    return values * factors[codes], known[0]


def _unit_above(preamble: list[list[str]]) -> str | None:
    """Return the one unit named above the header, ignoring figures like 'Contracted power;6;kW'."""
    units = {
        unit_of_cell(cell)
        for row in preamble
        for before, cell in zip(["", *row], row, strict=False)
        if not is_number(before) or len(before) > 8
    } - {None}
    return units.pop() if len(units) == 1 else None


def kind_of(
    name: str, values: Floats, unit: str | None, options: FileOptions, notes: Notes
) -> Kind:
    """Return whether the values, which are in order of time, are power, energy or a counter."""
    if options.kind:
        if unit and (unit in WATTS) != (options.kind == "power"):
            fitting = WATTS if options.kind == "power" else WATT_HOURS
            raise UserError(
                f"{unit} does not go with --kind {options.kind}; "
                f"change --kind, or give --unit one of {', '.join(fitting)}"
            )
        return options.kind
    if unit in WATTS:
        return "power"
    plain: Kind = "energy" if unit else "power"
    known = values[~np.isnan(values) & (values != 0)]  # a counter drops out to zero
    changes = np.diff(known)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    says_so = words.COUNTER.occur_in(name)
    if says_so and rises > 2 * falls:
        return "counter"
    # Few readings may rise by chance, but seldom by so small a share of their size.
    is_short = 2 < len(known) <= MIN_RISES + 1
    spread = np.ptp(known) / known.min() if len(known) > 2 and known.min() > 0 else np.inf
    rises_slightly = is_short and spread < 1e-3 and known[-1] == known.max() > known[0]
    keeps_rising = rises >= max(9 * falls, 3 if spread < 0.01 and unit else MIN_RISES)
    if not keeps_rising and not (rises_slightly and unit):
        return plain
    lag = max(1, len(known) // 10)
    climbs = rises_slightly or not falls or (known[lag:] > known[:-lag]).mean() > 0.8
    if climbs and (unit or words.plain(name) != "load"):
        notes.cautions.append(
            f"The values keep rising, so they are read as a counter; if not, pass --kind {plain}."
        )
        return "counter"
    notes.cautions.append("The values mostly rise; if they are a counter, pass --kind counter.")
    return plain


def unit_in(name: str) -> str | None:
    """Return the power or energy unit in a name like 'Usage (kWh)', 'load_mw' or 'usageKWh'."""
    name = SPELT_OUT.sub(
        lambda unit: f" {PREFIXES[unit[1].lower()]}w{'h' if unit[2] else ''} ", name[:200]
    )
    name = re.sub(r"(?<=[a-z]{2})(?:kW|[KMG][Ww]|(?<!k)W)[hH]?\b", r" \g<0>", PRICE.sub(" ", name))
    name = re.sub(r"(?i)(?<![a-z])([kmg]?)[ _]?w[ ·._]?(h?)(?![a-z])", r" \1w\2", name)  # k W h
    name = PER_HOUR.sub(r"\1 ", name)
    bracketed = " ".join(re.findall(r"[(\[][^)\]]*", name))
    found = UNIT.findall(bracketed) or UNIT.findall(name)
    return UNITS[found[-1].lower()] if found else None


def multiple_in(name: str) -> int:
    """Return how many of its unit a value stands for, under a name such as 'Load (1000 kW)'."""
    match = MULTIPLE.search(name[:200])
    return int(re.sub(r"\D", "", match[1].replace("万", "10000"))) if match else 1


def unit_of_cell(text: str) -> str | None:
    """Return the unit in a cell, if it is all of the text, is in brackets, or follows 'in'."""
    text = PER_HOUR.sub(r"\1", text[:200])
    if len(text) <= 16 and (text.lower() in UNITS or SPELT_OUT.fullmatch(text)):
        return unit_in(text)
    marked = re.search(r"(?i)(?:[(\[]|\bin |[:=] ?)([kmg]?wh?)(?:[)\],.;]| |$)", text)
    return UNITS[marked[1].lower()] if marked else None


def is_unit(text: str) -> bool:
    """Return whether the text is the unit of any quantity."""
    inner = PER_HOUR.sub(r"\1", text.strip("()[] ").lower())
    per_energy = re.fullmatch(r"\S{1,4}/[kmg]wh", inner)
    return inner in UNITS or inner in OTHER_UNITS or bool(per_energy) or text[:1] in ("(", "[")
