"""Parses columns of written dates and clock times, and finds the order of day and month."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from morrowatt.errors import UserError
from morrowatt.files.shapes import Cells, Floats, Group, by_shape, shape_of
from morrowatt.files.times.zones import offset_named
from morrowatt.files.words import plain
from morrowatt.spelling import option

MONTHS = (
    "jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai mei mag maj",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez dic des",
)  # fmt: skip

# The patterns are matched against shapes, in which every digit is 0.
LETTERS = r"[^\W\d_]"
WEEKDAY = rf"(?:{LETTERS}{{2,10}}\.?,? +)?"
DATES = (
    r"(?P<year>0000)[-./年] ?(?P<month>00?)[-./月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<mark>[-./]) ?(?P<second>00?)[-./] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-. /]*(?P<name>{LETTERS}{{3,10}})[-., /]*(?P<year>0000|00)",
    rf"(?P<name>{LETTERS}{{3,10}})[-. /]+(?P<day>00?)(?:st|nd|rd|th)?[-, /]+(?P<year>0000)",
    rf"(?P<year>0000)[-/ ](?P<name>{LETTERS}{{3,10}})[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t _]0)",
)
HALF = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)"
SECONDS = r"(?:[:.](?P<seconds>00)(?:[.,](?P<fraction>0{1,9})0*)?)?"
CLOCK = rf"(?P<hours>00?)(?:[:h](?P<minutes>00){SECONDS}|(?= ?[ap]\.?m)){HALF}?"
CLOCK_AFTER_DATE = (
    rf"(?P<hours>00?)(?:[:.h]?(?P<minutes>00)(?:[:.]?(?P<seconds>00)"
    rf"(?:[.,](?P<fraction>0{{1,9}})0*)?)?)?{HALF}?"
)
ZONE = (
    r" *\(?(?P<zone>[a-z]{1,5})? ?"
    r"(?:(?P<sign>[-+])(?P<offset_hours>00?)(?::?(?P<offset_minutes>00))?)?\)?\*?"
    r"(?: ?[(\[][^0]*[)\]]| [a-z]{3,4})?"
)
END = r"(?P<end> ?(?:[-–—/~]|to|bis|à) ?(?:.*?0:(?P<end_minutes>00)|.*0[.h]00).*| [-–] 00?)"
PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(
            rf"'?{WEEKDAY}{date}(?:(?:t|[ ,_:]+(?:- |at |kl\.? )?){CLOCK_AFTER_DATE}{ZONE}{END}??)?"
            for date in DATES
        ),
        *(rf"{CLOCK}[ ,]+{date}" for date in DATES[:4]),
        rf"{CLOCK}{END}",
        rf"{CLOCK}{ZONE}",
        r"(?P<hours>00?)h?(?P<end> ?[-–] ?00?h?)",
    )
]

Days = NDArray[np.datetime64]

FIRST_YEAR, LAST_YEAR = 1901, 2199
MAX_OFFSETS = 4
DATE_PARTS = ("year", "month", "day", "first", "second")

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass(frozen=True)
class TimeFormat:
    """Where the parts of a date and time stand in the cells of one shape."""

    spans: dict[str, tuple[int, int]]
    texts: dict[str, str]
    """Each part's text in the shape, which for letters and signs is that of every cell."""
    month: int | None = None
    """The month's number, if it is written as a name."""


@lru_cache(maxsize=4096)
def time_format_of(shape: str) -> TimeFormat | None:
    if "0" not in shape:
        return None
    for pattern in PATTERNS:
        if match := pattern.fullmatch(shape):
            texts = {part: text for part, text in match.groupdict().items() if text is not None}
            month = _month(texts["name"]) if "name" in texts else None
            if month or "name" not in texts:
                return TimeFormat({part: match.span(part) for part in texts}, texts, month)
    return None


def is_date(text: str) -> bool:
    time_format = time_format_of(shape_of(text))
    return time_format is not None and "year" in time_format.spans


def _month(name: str) -> int | None:
    word = plain(name)
    return next(
        (n for n, starts in enumerate(MONTHS, 1) if word.startswith(tuple(starts.split()))), None
    )


@dataclass(frozen=True)
class Stamps:
    """The parts of a column's times, each shaped (cells,), and NaN where a cell lacks the part."""

    date: dict[str, Floats]
    """By part. `first` and `second` stand for `day` and `month` while their order is unknown."""
    clock: Floats
    """Seconds since midnight; infinite for an impossible time such as 12:75."""
    offset: Floats
    """Seconds ahead of UTC."""
    end: Floats | None
    """If the cells are ranges, the seconds past the hour at which each ends."""
    dotted: bool
    until: "Stamps | None" = None
    """The ranges' ends, if they have dates of their own."""

    def days(self, order: str) -> Days:
        year, month, day, first, second = (self.date[part] for part in DATE_PARTS)
        is_ambiguous = ~np.isnan(first)
        day = np.where(is_ambiguous, {"dmy": first, "mdy": second, "ymd": year}[order], day)
        month = np.where(is_ambiguous, first if order == "mdy" else second, month)
        year = np.where(is_ambiguous & (order == "ymd"), first, year)
        return days_from(year, month, day)


def days_from(year: Floats, month: Floats, day: Floats) -> Days:
    """Return the dates, with NaT for one that does not exist or lies outside the years allowed."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    return np.where(valid & (days.astype("M8[M]") == months), days, np.datetime64("NaT", "D"))


def read_stamps(cells: Cells, zone: tzinfo | None = None) -> Stamps:
    """Parse a column of written times. `zone` tells what an abbreviation such as CST stands for."""
    date = {part: np.full(len(cells), np.nan) for part in DATE_PARTS}
    clock, offset, end = np.full((3, len(cells)), np.nan)
    ranges = dotted = 0
    ends = np.full(len(cells), "", dtype=object)
    for group in by_shape(cells):
        shape, rows, _ = group
        time_format = time_format_of(shape)
        if time_format is None:
            continue
        parts = _numbers_in(group, time_format)
        for part in date.keys() & parts.keys():
            date[part][rows] = parts[part]
        if time_format.month:
            date["month"][rows] = time_format.month
        if "hours" in parts:
            clock[rows] = _clock(parts, time_format)
            offset[rows] = _offset(parts, time_format, zone)
        end[rows] = parts.get("end_minutes", np.nan) * 60
        ranges += len(rows) * ("end" in time_format.spans)
        if len(text := time_format.texts.get("end", "")) > 12:
            at = time_format.spans["end"][0] + len(re.split(r"(?=0)", text)[0])
            ends[rows] = [cell[at:] for cell in cells[rows]]
        dotted += len(rows) * (time_format.texts.get("mark") == ".")
    # In "2024-01-31 05:00-06:00" the interval's end looks like an offset, but keeps changing.
    if len(pd.unique(offset[offset <= 0])) > MAX_OFFSETS:
        end, ranges = -offset % 3600, len(cells)
        offset[:] = np.nan
    offset[np.abs(offset) > 14 * 3600] = np.nan
    most = len(cells) / 2
    until = read_stamps(ends, zone) if ranges > most and ends.any() else None
    return Stamps(date, clock, offset, end if ranges > most else None, dotted > most, until)


def _numbers_in(group: Group, time_format: TimeFormat) -> dict[str, Floats]:
    return {
        part: group.number_at(range(*span))
        for part, span in time_format.spans.items()
        if not time_format.texts[part].strip("0")
    }


def _clock(parts: dict[str, Floats], time_format: TimeFormat) -> Floats:
    hours, minutes, seconds = (parts.get(p, np.zeros(1)) for p in ("hours", "minutes", "seconds"))
    if half := time_format.texts.get("half"):
        hours = np.where(hours > 12, hours, hours % 12 + 12 * (half.lower() == "p"))
    clock = hours * 3600 + minutes * 60 + seconds
    if "fraction" in parts:
        clock = clock + parts["fraction"] / 10.0 ** len(time_format.texts["fraction"])
    return np.where((minutes < 60) & (seconds <= 60) & (clock <= 25 * 3600), clock, np.inf)


def _offset(
    parts: dict[str, Floats], time_format: TimeFormat, zone: tzinfo | None
) -> Floats | float:
    if "sign" not in time_format.texts:
        return offset_named(time_format.texts.get("zone", ""), zone)
    seconds = parts["offset_hours"] * 3600 + parts.get("offset_minutes", 0) * 60
    return seconds if time_format.texts["sign"] == "+" else -seconds


def order_is_ambiguous(stamps: Stamps) -> bool:
    return not np.isnan(stamps.date["first"]).all()


def proven_order(stamps: Stamps) -> str | None:
    """Return the order of day, month and year if the column itself settles it."""
    rows = ~np.isnan(stamps.date["first"])
    if not rows.any():
        return None
    orders = ["dmy", "mdy", "ymd"] if (stamps.date["year"][rows] < 100).all() else ["dmy", "mdy"]
    days = {order: stamps.days(order) for order in orders}
    valid = {order: ~np.isnat(days[order][rows]) for order in orders}
    best = max(int(fits.sum()) for fits in valid.values())
    left = [order for order in orders if valid[order].sum() == best]
    if not best:
        return "dmy"
    if "ymd" in left and len(left) > 1:
        # Of 24-01-15 and 24-01-16, one order has them a day apart and the other a year.
        spans = {order: np.ptp(days[order][rows][valid[order]].astype(int)) for order in left}
        if spans["ymd"] < min(spans[order] for order in left if order != "ymd"):
            return "ymd"
        if spans["ymd"] > min(spans.values()) or stamps.dotted:
            left.remove("ymd")
    if "ymd" not in left and (valid["dmy"] | valid["mdy"]).sum() - best > best / 100 + 1:
        raise UserError(
            "some dates have the day first and others the month; export it again without opening "
            f"it in a spreadsheet, or pass {option('date_order', 'dmy')} or mdy to read only those"
        )
    same = np.array_equal(days["dmy"], days["mdy"], equal_nan=True)
    if left == ["dmy", "mdy"] and (stamps.dotted or same):
        return "dmy"  # no country writes the month first with dots
    return left[0] if len(left) == 1 else None
