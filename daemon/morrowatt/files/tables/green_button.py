"""Reads Green Button XML, the Atom feed of the North American ESPI standard.

An IntervalBlock holds readings as Unix times and whole numbers. It belongs to a MeterReading, whose
ReadingType gives the unit, a power of ten and the direction. The entries refer to one another by
links or, where a utility leaves those out, only by their order.
"""

import io
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from xml.etree.ElementTree import Element

from morrowatt.files.tables.markup import xml_events
from morrowatt.files.tables.table import Table, cell_text, table_of_records

NAMES = ["start", "end", "meter", "flow", "reading type", "unit", "value", "quality"]
UNITS = {
    "72": "Wh", "38": "W", "73": "varh", "63": "var", "71": "VAh", "61": "VA", "5": "A", "29": "V",
    "169": "therm", "42": "m3", "119": "ft3", "128": "gal", "134": "litre", "132": "Btu",
}  # fmt: skip
FLOWS = {"1": "delivered", "19": "received", "4": "net", "20": "total"}
REGISTERS = ("1", "2", "3", "9")
"""The values of accumulationBehaviour that stand for a rising total."""
ESTIMATES = ("8", "9", "12")
"""The qualities of a reading taken from a reference day, interpolated, or projected."""
KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")


@dataclass
class _Entry:
    kind: str = ""
    href: str = ""
    """Its own address or, without one, that of its collection."""
    related: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[str, ...]] = field(default_factory=list)
    """Each one's start, duration, value and quality."""
    latest: dict[str, int] = field(default_factory=dict)
    """By kind, the number of the last such entry above it."""


def read_green_button(text: str) -> Table:
    """Return a row for each reading, with its multiplier applied."""
    entries: dict[str, list[_Entry]] = defaultdict(list)
    for entry in _entries(text):
        entry.latest = {kind: len(earlier) - 1 for kind, earlier in entries.items()}
        entries[entry.kind].append(entry)
    table = replace(table_of_records(_rows(entries), NAMES), counts="reading")
    if table and not any(table.columns[1]):
        return replace(
            table, columns=table.columns[:1] + table.columns[2:], names=[NAMES[0], *NAMES[2:]]
        )
    return table


def _entries(text: str) -> Iterator[_Entry]:
    entry = _Entry()
    for tag, element in xml_events(io.StringIO(text)):
        if tag == "IntervalReading":
            own = _texts(element)
            keys = "start", "duration", "value", "quality"
            entry.readings.append(tuple(own.get(key, "") for key in keys))
        elif tag == "link":
            href, relation = element.get("href", "").rstrip("/"), element.get("rel")
            entry.related += [href] * (relation == "related")
            if relation == "self" or (relation == "up" and not entry.href):
                entry.href = href
        elif tag in KINDS:
            entry.kind, entry.fields = tag, entry.fields | _texts(element)
        elif tag == "entry":
            yield entry
            entry = _Entry()
        else:
            continue
        element.clear()
    yield entry


def _texts(element: Element) -> dict[str, str]:
    return {own.tag.rpartition("}")[2]: (own.text or "").strip() for own in element.iter()}


def _rows(entries: dict[str, list[_Entry]]) -> Iterator[list[str]]:
    points, series, types, blocks = (entries[kind] for kind in KINDS)
    point_at, series_at = _by_address(points), _by_address(series)
    type_at = _by_address(types, related=False)
    for block in blocks:
        number = _owner(block.href, series_at, block.latest.get("MeterReading", 0))
        owner = series[number] if series else block
        linked = [type_at[href] for href in owner.related if href in type_at]
        by_order = number if len(types) == len(series) else block.latest.get("ReadingType", 0)
        kind = types[linked[0] if linked else by_order].fields if types else {}
        meter = _owner(owner.href, point_at, owner.latest.get("UsagePoint", 0)) + 1
        # Some utilities write no ReadingType, and name the unit in the block.
        labels = [
            block.fields.get("servicePointId") or f"meter {meter}",
            FLOWS.get(kind.get("flowDirection", ""), "delivered"),
            "register" if kind.get("accumulationBehaviour") in REGISTERS else "interval",
            UNITS.get(kind.get("uom", ""), block.fields.get("unitOfMeasure", "")),
        ]
        usual = kind.get("intervalLength") or block.fields.get("secondsPerInterval", "")
        power = kind.get("powerOfTenMultiplier") or "0"
        for start, duration, value, quality in block.readings:
            length = duration or usual
            end = _time(start, length) if length.strip("0") else ""
            status = "estimated" * (quality in ESTIMATES)
            yield [_time(start, "0"), end, *labels, _scaled(value, power), status]


def _by_address(entries: list[_Entry], related: bool = True) -> dict[str, int]:
    """Return the entries' numbers by the addresses that only one of them has or refers to."""
    owners: dict[str, set[int]] = defaultdict(set)
    for number, entry in enumerate(entries):
        for href in entry.href, *(entry.related if related else ()):
            owners[href].add(number)
    return {href: min(own) for href, own in owners.items() if href and len(own) == 1}


def _owner(href: str, numbers: dict[str, int], default: int) -> int:
    """Return the entry at this address, or at the nearest above it."""
    href = href[:1000]
    while href and href not in numbers:
        href = href.rpartition("/")[0]
    return numbers.get(href, default)


def _time(start: str, later: str) -> str:
    try:
        if not start.replace(".", "").isdigit():
            moment = datetime.fromisoformat(start)
            return (moment + timedelta(seconds=float(later))).isoformat()
        seconds = float(start) / (1000 if len(start) == 13 and "." not in start else 1)
        return datetime.fromtimestamp(seconds + float(later), UTC).isoformat()
    except (ValueError, OverflowError, OSError):
        return start  # It is reported as unreadable, with all other such times.


def _scaled(value: str, power: str) -> str:
    try:
        return cell_text(float(Decimal(value).scaleb(int(power))))
    except (ValueError, ArithmeticError):
        return value and f"{value} times 10 to the {power}"
