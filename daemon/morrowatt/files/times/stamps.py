"""Reads a column of written dates and clock times."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from morrowatt.files.shapes import Cells, Floats, by_shape
from morrowatt.files.times.layouts import Layout, layout_of
from morrowatt.files.times.zones import offset_named

Days = NDArray[np.datetime64]

FIRST_YEAR, LAST_YEAR = 1901, 2199
MAX_OFFSETS = 4
DATE_PARTS = ("year", "month", "day", "first", "second")


@dataclass(frozen=True)
class Stamps:
    """Per cell; NaN where the cell does not have that part."""

    date: dict[str, Floats]
    """`first` and `second` stand for `day` and `month` while their order is open."""
    clock: Floats
    """Seconds since midnight; infinite for an impossible time such as 12:75."""
    offset: Floats
    """Seconds ahead of UTC."""
    end: Floats | None
    """If the cells are ranges, the seconds past the hour at which each ends."""
    dotted: bool

    def days(self, order: str) -> Days:
        year, month, day, first, second = (self.date[part] for part in DATE_PARTS)
        is_open = ~np.isnan(first)
        day = np.where(is_open, {"dmy": first, "mdy": second, "ymd": year}[order], day)
        month = np.where(is_open, first if order == "mdy" else second, month)
        year = np.where(is_open & (order == "ymd"), first, year)
        return days_from(year, month, day)


def days_from(year: Floats, month: Floats, day: Floats) -> Days:
    """NaT for a date that does not exist, or lies in another age."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    return np.where(valid & (days.astype("M8[M]") == months), days, np.datetime64("NaT", "D"))


def read_stamps(cells: Cells, zone: tzinfo | None = None) -> Stamps:
    """`zone` tells what an abbreviation such as CST stands for."""
    date = {part: np.full(len(cells), np.nan) for part in DATE_PARTS}
    clock, offset, end = np.full((3, len(cells)), np.nan)
    ranges = dotted = 0
    for shape, rows in by_shape(cells):
        layout = layout_of(shape)
        if layout is None:
            continue
        parts = _numbers_in(cells[rows], shape, layout)
        for part in date.keys() & parts.keys():
            date[part][rows] = parts[part]
        if layout.month:
            date["month"][rows] = layout.month
        if "hours" in parts:
            clock[rows] = _clock(parts, layout)
            offset[rows] = _offset(parts, layout, zone)
        end[rows] = parts.get("end_minutes", np.nan) * 60
        ranges += len(rows) * ("end" in layout.spans)
        dotted += len(rows) * (layout.texts.get("mark") == ".")
    # In "2024-01-31 05:00-06:00" the interval's end looks like an offset, but keeps changing.
    if len(pd.unique(offset[offset <= 0])) > MAX_OFFSETS:
        end, ranges = -offset % 3600, len(cells)
        offset[:] = np.nan
    offset[np.abs(offset) > 14 * 3600] = np.nan
    most = len(cells) / 2
    return Stamps(date, clock, offset, end if ranges > most else None, dotted > most)


def _numbers_in(cells: Cells, shape: str, layout: Layout) -> dict[str, Floats]:
    text = "".join(cells).encode("ascii", errors="replace")
    characters = np.frombuffer(text, np.uint8).reshape(len(cells), len(shape))
    return {
        part: (characters[:, start:end] - ord("0")) @ 10.0 ** np.arange(end - start)[::-1]
        for part, (start, end) in layout.spans.items()
        if not layout.texts[part].strip("0")
    }


def _clock(parts: dict[str, Floats], layout: Layout) -> Floats:
    hours, minutes, seconds = (parts.get(p, np.zeros(1)) for p in ("hours", "minutes", "seconds"))
    if half := layout.texts.get("half"):
        hours = np.where(hours > 12, hours, hours % 12 + 12 * (half.lower() == "p"))
    clock = hours * 3600 + minutes * 60 + seconds
    if "fraction" in parts:
        clock = clock + parts["fraction"] / 10.0 ** len(layout.texts["fraction"])
    return np.where((minutes < 60) & (seconds <= 60) & (clock <= 25 * 3600), clock, np.inf)


def _offset(parts: dict[str, Floats], layout: Layout, zone: tzinfo | None) -> Floats | float:
    if "sign" not in layout.texts:
        return offset_named(layout.texts.get("zone", ""), zone)
    seconds = parts["offset_hours"] * 3600 + parts.get("offset_minutes", 0) * 60
    return seconds if layout.texts["sign"] == "+" else -seconds
