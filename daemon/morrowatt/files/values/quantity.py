"""Finds the load's unit, and whether it is power, energy per interval or a counter."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from forecasters.counters import MIN_RISES, RISES_PER_FALL, climbs, is_surely_counter, moves
from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.options import FileOptions, Kind
from morrowatt.files.shapes import Cells, Floats, sample_of
from morrowatt.files.tables.table import Table
from morrowatt.files.values.numbers import MISSING, Numbers, is_number
from morrowatt.spelling import option
from morrowatt.units import WATT_HOURS, WATTS, WEATHER_UNITS

FACTORS = WATTS | WATT_HOURS

UNITS = {unit.lower(): unit for unit in (*WATTS, *WATT_HOURS)}
PREFIXES = {"": "", "kilo": "k", "mega": "m", "giga": "g"}
SPELT_OUT = re.compile(r"(kilo|mega|giga|)watts?([ -]?hours?|stunden?)?", re.IGNORECASE)
UNIT = re.compile(r"(?<![^\W\d_])(?!w\.\w)([kmg]?wh?)(?![^\W\d_]|[/_ ]?m ?[2²])", re.IGNORECASE)
SPELLINGS = {
    r"(?<=wh)(?:rs?|'?s)(?![a-z])|(?<=[kmg]w)s(?![a-z])": "",
    r"квт[ ·.*/-]?ч|千瓦[时時]": " kWh ", "квт|千瓦": " kW ",
    r"мвт[ ·.*/-]?ч|兆瓦[时時]": " MWh ", "мвт|兆瓦": " MW ",
}  # fmt: skip
PER_HOUR = re.compile(r"(?<![a-z])([kmg]?w)h ?/ ?h(?:r|our)?(?![a-z])", re.IGNORECASE)
MULTIPLE = re.compile(
    r"[(\[] ?(?:in )?[x×]? ?(10+|1[,. ]000) ?[kmg]?wh? ?[)\]]|(百万|[千万萬億亿]) ?[kmg]?w",
    re.IGNORECASE,
)
NUMERALS = {"千": 10**3, "万": 10**4, "萬": 10**4, "百万": 10**6, "億": 10**8, "亿": 10**8}
UNKNOWN_PREFIX = re.compile(r"[(\[][^\x00-\x7f]{1,4}[kmg]?wh?[)\]]", re.IGNORECASE)
# What could as well be a meter's or a region's name counts as a unit only in brackets.
NOT_ELECTRIC = re.compile(
    r"(?<![a-z])(?:(?-i:[NSsd]?m3)|n?m³|ft[3³]|[cm]cf|therms?|gallons?|lit(?:re|er)s?|(?:mm|k)?btu)"
    r"(?![a-z0-9])|(?<=[(\[])(?:l|n?m3|[mg]j|gal|hcf)(?=[)\]])",
    re.IGNORECASE,
)
NOT_ACTIVE = re.compile(
    r"(?<![a-z])(?:[km]va(?:rh?|h)?|va(?:rh|h))(?![a-z])|(?<=[(\[])(?:var?|amps?|k?[av])(?=[)\]])",
    re.IGNORECASE,
)
MONEY = "eur|euro|usd|gbp|chf|aud|cad|nzd|sgd|dkk|nok|sek|pln|czk|kr|ct|cents?|c|p|rp|[øö]re|snt"
PRICE = re.compile(rf"(?:(?:[$€£¢]|(?<![a-z])(?:{MONEY})) ?[/_] ?|per[ _])[kmg]wh", re.IGNORECASE)
OTHER_UNITS = {unit.lower() for units in WEATHER_UNITS.values() for unit in units}
OTHER_UNITS |= {"v", "a", "hz", "kva", "kvah", "kvar", "kvarh", "eur", "usd", "degc", "degf"}


def with_unit(
    table: Table, column: int, numbers: Numbers, options: FileOptions, notes: Notes
) -> tuple[Floats, str | None]:
    """Return the values in one unit: that of the flag, the cells, the name, a column or a title.

    The unit may be none of FACTORS, such as kVA.
    """
    given, name = options.unit, table.names[column]
    if given is not None and given.lower() not in UNITS:
        raise UserError(
            f"unknown unit {quoted(given)}; give {option('unit')} one of {', '.join(FACTORS)}"
        )
    values, unit, other = numbers.values, unit_in(name), other_unit_in(name)
    per_row, beside = numbers.units, None
    if per_row is None and unit is None:
        # Of several columns of units, the load's is the nearest to its right.
        nearest = sorted(range(len(table.names)), key=lambda c: (c < column, abs(c - column)))
        beside = next((c for c in nearest if _holds_units(table.names[c], table.columns[c])), None)
        per_row = None if beside is None else table.columns[beside]
    if per_row is not None:
        values, own = _in_one_unit(values, per_row, table, beside, notes)
        unit, other = (own, None) if own in FACTORS else (unit, own or other)
    if not unit and not other:
        name = unit_above(table.preamble)
        unit, other = unit_of_cell(name), other_unit_in(name)
    if given is not None:
        if (unit or other) not in (None, UNITS[given.lower()]):
            notes.cautions.append(
                f"The file says {unit or other}, but {option('unit', given)} goes first."
            )
        return values, UNITS[given.lower()]
    if unit:
        return _as_named(name, values, unit, notes), unit
    if other and NOT_ELECTRIC.search(f"({other})") and not options.kind:
        raise UserError(
            f"{table.title(column)} is in {other}, which is not a unit of electricity; choose "
            f"another column or other rows, or pass {option('kind', 'energy')} (or counter) to "
            f"read it as {other} per hour"
        )
    return values, other


def _as_named(name: str, values: Floats, unit: str, notes: Notes) -> Floats:
    if re.search(r"\bmWh?\b", name):
        notes.cautions.append(f"The unit of {quoted(name)} is read as {unit}: mega, not milli.")
    if (multiple := multiple_in(name)) > 1:
        notes.cautions.append(
            f"The values of {quoted(name)} are multiplied by {multiple:,}; to take them as they "
            f"stand, pass {option('unit', unit)}."
        )
    elif UNKNOWN_PREFIX.search(name[:200]):
        raise UserError(
            f"what stands before the unit in {quoted(name)} may be a multiple; if the name looks "
            f"wrong, pass the file's {option('encoding')}, or else {option('unit', unit)} to "
            "apply none"
        )
    return values * multiple


def has_several_units(table: Table) -> bool:
    """Return whether a column gives the rows different units."""
    columns = zip(table.names, table.columns, strict=True)
    return any(_holds_units(name, cells) and len(set(cells)) > 1 for name, cells in columns)


def _holds_units(name: str, cells: Cells) -> bool:
    """Return whether a column holds units. A lone W may as well be a status or a wind direction."""
    sample = [cell for cell in sample_of(cells, 30) if not MISSING.fullmatch(cell)]
    if words.UNIT.occur_in(name):
        units = [_any_unit(cell, is_unit=True) for cell in sample]
    else:
        units = [_any_unit(cell) for cell in sample if len(cell) > 1]
    return sum(map(bool, units)) > len(sample) / 2


@lru_cache(maxsize=4096)
def _any_unit(cell: str, is_unit: bool = False) -> str | None:
    """Return the unit that is all of a cell or is in brackets. `is_unit` vouches for the cell."""
    cell = f"({cell})" if is_unit and len(cell) < 5 and "(" not in cell else cell
    other = other_unit_in(cell)
    is_whole = other and (other == cell or f"({other})" in cell or f"[{other}]" in cell)
    return unit_of_cell(cell) or (other if is_whole else None)


def _in_one_unit(
    values: Floats, cells: Cells, table: Table, column: int | None, notes: Notes
) -> tuple[Floats, str | None]:
    """Convert to the commonest of the rows' units. `column` holds them, unless the numbers do."""
    codes, texts = pd.factorize(cells)
    units = [_any_unit(text, is_unit=True) for text in texts]
    counts = np.bincount(codes, ~np.isnan(values), len(texts))
    used = [units[code] for code in np.argsort(-counts, kind="stable") if counts[code]]
    known = [unit for unit in dict.fromkeys(used) if unit in FACTORS]
    others = [unit for unit in dict.fromkeys(used) if unit and unit not in FACTORS]
    if not known:
        return values, others[0] if others else None
    if len({unit in WATTS for unit in known}) > 1:
        remedy = "write them all in one unit"
        if column is not None:
            condition = f"{table.flag(column)}={texts[units.index(known[0])][:40]}"
            remedy = f"choose some, as with {option('where', quoted(condition))}"
        raise UserError(f"the rows mix power and energy, {listed(known)}; {remedy}")
    if others:
        notes.cautions.append(f"Left out the rows in {listed(others)}.")
    factors = [
        FACTORS.get(unit or known[0], np.nan) / FACTORS[known[0]] * multiple_in(text)
        for unit, text in zip(units, texts, strict=True)
    ]
    return values * np.array(factors)[codes], known[0]


def unit_above(preamble: list[list[str]]) -> str:
    """Return the one unit named above the header, with any multiple, or else "".

    Figures like 'Contracted power;6;kW' do not count.
    """
    cells = [
        cell
        for row in preamble
        for before, cell in zip(["", *row], row, strict=False)
        if not is_number(before) or len(before) > 8
    ]
    units = {(unit, multiple_in(cell)) for cell in cells if (unit := unit_of_cell(cell))}
    units = units or {(unit, 1) for cell in cells if (unit := _any_unit(cell))}
    if len(units) != 1:
        return ""
    unit, multiple = units.pop()
    return f"({multiple} {unit})" if multiple > 1 else unit


def kind_of(
    name: str, values: Floats, days: float, unit: str | None, options: FileOptions, notes: Notes
) -> Kind:
    """Return whether values in order of time, over so many days, are power, energy or a counter."""
    if options.kind:
        if unit and (unit in WATTS) != (options.kind == "power"):
            fitting = WATTS if options.kind == "power" else WATT_HOURS
            raise UserError(
                f"{unit} does not go with {option('kind', options.kind)}; change "
                f"{option('kind')}, or give {option('unit')} one of {', '.join(fitting)}"
            )
        return options.kind
    is_sure = is_surely_counter(values, days)
    if unit in WATTS:
        if is_sure:
            raise UserError(
                f"the values keep rising like a counter's, but {unit} is a unit of power; pass "
                f"{option('kind', 'counter')} with {option('unit', unit + 'h')}, or else "
                f"{option('kind', 'power')}"
            )
        return "power"
    plain: Kind = "energy" if unit else "power"
    known, rises, falls = moves(values)
    says_so = words.COUNTER.occur_in(name)
    if says_so and rises > 2 * falls:
        return "counter"
    # Few readings may rise by chance, but seldom by so small a share of their size.
    is_short = 2 < len(known) <= MIN_RISES + 1
    spread = np.ptp(known) / known.min() if len(known) > 2 and known.min() > 0 else np.inf
    rises_slightly = is_short and spread < 1e-3 and known[-1] == known.max() > known[0]
    keeps_rising = rises >= max(RISES_PER_FALL * falls, 3 if spread < 0.01 and unit else MIN_RISES)
    if not keeps_rising and not (rises_slightly and unit):
        return plain
    is_likely = rises_slightly or not falls or climbs(known)
    if is_sure or (is_likely and (unit or words.plain(name) != "load")):
        notes.cautions.append(
            "The values keep rising, so they are read as a counter; if not, pass "
            f"{option('kind', plain)}."
        )
        return "counter"
    notes.cautions.append(
        f"The values mostly rise; if they are a counter, pass {option('kind', 'counter')}."
    )
    return plain


def unit_in(name: str) -> str | None:
    """Return the power or energy unit in a name like 'Usage (kWh)', 'load_mw' or 'usageKWh'."""
    name = SPELT_OUT.sub(
        lambda unit: f" {PREFIXES[unit[1].lower()]}w{'h' if unit[2] else ''} ", _respelt(name)
    )
    name = re.sub(r"(?<=[a-z]{2})(?:kW|[KMG][Ww]|(?<!k)W)[hH]?\b", r" \g<0>", PRICE.sub(" ", name))
    name = re.sub(r"(?i)(?<![a-z])([kmg]?)[ _]?w[ ·._]?(h?)(?![a-z])", r" \1w\2", name)  # k W h
    name = PER_HOUR.sub(r"\1 ", name)
    bracketed = " ".join(re.findall(r"[(\[][^)\]]*", name))
    found = UNIT.findall(bracketed) or UNIT.findall(name)
    return UNITS[found[-1].lower()] if found else None


def _respelt(text: str) -> str:
    text = text[:200]
    for spelling, usual in SPELLINGS.items():
        text = re.sub(spelling, usual, text, flags=re.IGNORECASE)
    return text


def other_unit_in(text: str) -> str | None:
    """Return a unit that is not W or Wh: one of gas or water, or such as kVA and A."""
    match = NOT_ELECTRIC.search(text[:200]) or NOT_ACTIVE.search(text[:200])
    return match[0] if match and not unit_in(text) else None


def multiple_in(name: str) -> int:
    """Return how many of its unit a value stands for, under a name such as 'Load (1000 kW)'."""
    match = MULTIPLE.search(_respelt(name))
    return (NUMERALS.get(match[2]) or int(re.sub(r"\D", "", match[1]))) if match else 1


def unit_of_cell(text: str) -> str | None:
    """Return the unit in a cell, if it is all of the text, is in brackets, or follows 'in'."""
    text = PER_HOUR.sub(r"\1", _respelt(text)).strip()
    if len(text) <= 16 and (text.lower() in UNITS or SPELT_OUT.fullmatch(text)):
        return unit_in(text)
    if multiple_in(text) > 1 and not re.search(r"\d ?[千万萬百億亿]", text):
        return unit_in(text)
    marked = re.search(r"(?i)(?:[(\[] ?|\bin |[:=] ?)([kmg]?wh?)(?:[)\],.;]| |$)", text)
    return UNITS[marked[1].lower()] if marked else None


def is_unit(text: str) -> bool:
    """Return whether the text is the unit of any quantity."""
    inner = PER_HOUR.sub(r"\1", text.strip("()[] ").lower())
    per_energy = re.fullmatch(r"\S{1,4}/[kmg]wh", inner)
    is_known = inner in UNITS or inner in OTHER_UNITS or other_unit_in(inner) == inner
    is_multiple = len(inner) < 7 and multiple_in(inner) > 1
    return is_known or is_multiple or bool(per_energy) or text[:1] in ("(", "[")
