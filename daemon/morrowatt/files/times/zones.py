"""Parses time zones as flags, column names and cells give them."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from morrowatt.errors import UserError
from morrowatt.files.notes import quoted

HOURS_AHEAD = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2,
    "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2, "MSK": 3, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9,
    "KST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
# Over a column, these stand for the clock as it changes through the year.
CHANGING = {
    "Europe/Brussels": ("CET", "MEZ", "CEST", "MESZ"),
    "Europe/Helsinki": ("EET", "EEST"),
    "Europe/Lisbon": ("WET", "BST"),
    "America/New_York": ("EPT", "EDT"),
    "America/Chicago": ("CPT", "CDT"),
    "America/Denver": ("MPT", "MDT"),
    "America/Los_Angeles": ("PPT", "PDT"),
    "Australia/Sydney": ("AEDT",),
    "Pacific/Auckland": ("NZDT",),
}
OFFSET = r"([-+])(0?\d|1[0-4])(?::?([0-5]\d))?"


def zone_from_flag(name: str | None, flag: str) -> tzinfo | None:
    if name is None:
        return None
    if fixed := re.fullmatch(rf"(?:UTC|GMT)? ?{OFFSET}", name.strip().upper()):
        return _fixed(*fixed.groups())
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UserError(
            f"unknown time zone {quoted(name)}; give {flag} a name such as Europe/Berlin or UTC"
        ) from None


def zone_named_in(text: str, site: tzinfo | None) -> tzinfo | None:
    """Return the zone in a text such as 'Time (CET/CEST)' or 'datetime_beginning_utc'."""
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][\w/-]+", text[:200]):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            continue
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).upper()
    if fixed := re.search(rf"(?:UTC|GMT) ?{OFFSET}(?!\d)", text):
        return _fixed(*fixed.groups())
    names = set(re.findall(r"[A-Z]+", text)) - {"Z", "WEST"}
    for zone, abbreviations in CHANGING.items():
        if names.intersection(abbreviations):
            return ZoneInfo(zone)
    for name in sorted(names):
        if not math.isnan(seconds := offset_named(name, site)):
            return timezone(timedelta(seconds=seconds))
    return None


def offset_named(name: str, site: tzinfo | None) -> float:
    """Return seconds ahead of UTC, or NaN. The site's zone goes first: CST is also China's."""
    for month in 1, 7:
        moment = datetime(2020, month, 15, tzinfo=site or UTC)
        if moment.tzname() == name.upper():
            return (moment.utcoffset() or timedelta()).total_seconds()
    if fixed := re.fullmatch(rf"(?:UTC|GMT)?{OFFSET}", name.upper()):
        return _fixed(*fixed.groups()).utcoffset(None).total_seconds()
    return HOURS_AHEAD.get(name.upper(), math.nan) * 3600


def _fixed(sign: str, hours: str, minutes: str | None) -> timezone:
    return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes or 0)))
