"""Formats numbers, times and tables for people, in the terminal and on the pages."""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS
from forecasters.evaluation.significance import Significance
from forecasters.events.ahead import ADJUSTMENT

UNDEFINED = "n/a"
MAX_DAYS_NAMED = 5
PARTS = {
    "usual": "A usual day",
    "weather": "Weather",
    "calendar": "Calendar",
    "level": "Recent level",
    ADJUSTMENT: "Adjustments",
}
"""A forecast that has parts has the first four, and the last only if an adjustment applies."""
NEAR_DAYS = {-1: "yesterday", 0: "today", 1: "tomorrow"}


@dataclass(frozen=True)
class TextTable:
    """A table of formatted text. The first column names the row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remark: str = ""


def fixed(value: float, decimals: int, sign: str = "") -> str:
    return f"{value:{sign}z.{decimals}f}" if math.isfinite(value) else UNDEFINED


def percent(ratio: float, decimals: int = 1, sign: str = "") -> str:
    return f"{fixed(100 * ratio, decimals, sign)}%" if math.isfinite(ratio) else UNDEFINED


def chance(probability: float) -> str:
    """Format a probability. No forecast is certain, so it is never rounded to 0% or 100%."""
    if 0.01 <= probability <= 0.99:
        return percent(probability, 0)
    return "<1%" if probability < 0.01 else ">99%"


def decimals_for(values: Iterable[float], digits: int = 4) -> int:
    """Return the number of decimals that gives the largest of `values` so many digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return min(8, max(0, digits - 1 - math.floor(math.log10(largest)))) if largest else 0


def number_format(
    values: Iterable[float], digits: int = 4, sign: str = ""
) -> Callable[[float], str]:
    """Return a formatter for numbers of the size of `values`."""
    decimals = decimals_for(values, digits)
    return lambda value: fixed(value, decimals, sign)


def significance(result: Significance) -> str:
    if not math.isfinite(result.statistic):
        return UNDEFINED
    p_value = "<.001" if result.p_value < 0.001 else f"{result.p_value:.3f}"
    return f"{fixed(result.statistic, 2, '+')} ({p_value})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_days(days: Sequence[date]) -> str:
    more = len(days) - MAX_DAYS_NAMED
    return ", ".join(map(str, days[:MAX_DAYS_NAMED])) + (f" and {more} more" if more > 0 else "")


def unit_name(unit: str | None) -> str:
    return unit or "the load's unit"


def energy_unit(unit: str | None) -> str:
    return f"{unit}h" if unit else "unit-hours"


def clock_time(moment: datetime, zone: str) -> str:
    """Format the local time, with the zone's abbreviation in the hour that comes twice."""
    local = datetime.fromtimestamp(moment.timestamp(), ZoneInfo(zone))
    doubled = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{local:%H:%M %Z}" if doubled else f"{local:%H:%M}"


def day_name(day: date, today: date) -> str:
    year = "" if abs(day - today) < timedelta(180) else f" {day.year}"
    return NEAR_DAYS.get((day - today).days) or f"{day:%a} {day.day} {day:%b}{year}"


def day_and_time(moment: datetime, now: datetime, zone: str) -> str:
    """Format a moment like "tomorrow 22:00" or "Mon 3 Jun 22:00"."""
    day, today = (each.astimezone(ZoneInfo(zone)).date() for each in (moment, now))
    return f"{day_name(day, today)} {clock_time(moment, zone)}"


def ago(moment: datetime, now: datetime) -> str:
    """Format a moment like "3 hours ago" or "in 3 hours"."""
    seconds = abs(now - moment).total_seconds()
    if seconds < 60:
        return "just now" if moment <= now else "in a moment"
    size, name = (60, "minute") if seconds < 5400 else (3600, "hour")
    size, name = (size, name) if seconds < 2 * DAY_SECONDS else (DAY_SECONDS, "day")
    span = counted(round(seconds / size), name)
    return f"{span} ago" if moment <= now else f"in {span}"


def rounded_to_add_up(parts: pd.Series, decimals: int) -> pd.Series:
    """Round the parts by largest remainder, so that their sum is the rounded sum."""
    scaled = parts * 10**decimals
    down = np.floor(scaled)
    up = (scaled - down).rank(ascending=False, method="first") <= round(scaled.sum()) - down.sum()
    return (down + up) / 10**decimals


def part_titles(names: Container[str]) -> dict[str, str]:
    """Return the title of each part among the names, in the order in which parts are shown."""
    return {name: title for name, title in PARTS.items() if name in names}


def part_cells(parts: pd.Series, decimals: int) -> list[str]:
    """Format a forecast's parts: the usual value, the signed differences, and the total."""
    shown = rounded_to_add_up(parts[list(part_titles(parts.index))], decimals)
    cells = [fixed(size, decimals, "" if name == "usual" else "+") for name, size in shown.items()]
    return [*cells, fixed(shown.sum(), decimals)]
