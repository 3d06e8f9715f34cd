"""Finds units in names and cells."""

import re

from morrowatt.units import WATT_HOURS, WATTS, WEATHER_UNITS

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


def unit_in(name: str) -> str | None:
    """The power or energy unit in a name such as 'Usage (kWh)', 'load_mw' or 'consumptionKWh'."""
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
    """How many of its unit a value stands for, under a name such as 'Load (1000 kW)'."""
    match = MULTIPLE.search(name[:200])
    return int(re.sub(r"\D", "", match[1].replace("万", "10000"))) if match else 1


def unit_of_cell(text: str) -> str | None:
    """Stricter than for a name: the unit is all of the text, in brackets, or follows 'in'."""
    text = PER_HOUR.sub(r"\1", text[:200])
    if len(text) <= 16 and (text.lower() in UNITS or SPELT_OUT.fullmatch(text)):
        return unit_in(text)
    marked = re.search(r"(?i)(?:[(\[]|\bin |[:=] ?)([kmg]?wh?)(?:[)\],.;]| |$)", text)
    return UNITS[marked[1].lower()] if marked else None


def is_unit(text: str) -> bool:
    """Of any quantity."""
    inner = PER_HOUR.sub(r"\1", text.strip("()[] ").lower())
    per_energy = re.fullmatch(r"\S{1,4}/[kmg]wh", inner)
    return inner in UNITS or inner in OTHER_UNITS or bool(per_energy) or text[:1] in ("(", "[")
