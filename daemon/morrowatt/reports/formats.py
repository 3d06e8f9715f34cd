"""Numbers and tables as people read them, in the terminal and on the page."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from forecasters.evaluation.significance import Significance

UNDEFINED = "n/a"
MAX_DAYS_NAMED = 5


@dataclass(frozen=True)
class Table:
    """Text only. The first column names the row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remark: str = ""


def fixed(value: float, decimals: int, sign: str = "") -> str:
    return f"{value:{sign}z.{decimals}f}" if math.isfinite(value) else UNDEFINED


def percent(ratio: float, decimals: int = 1, sign: str = "") -> str:
    return f"{fixed(100 * ratio, decimals, sign)}%" if math.isfinite(ratio) else UNDEFINED


def chance(probability: float) -> str:
    """No forecast is certain, so none is rounded to 0% or 100%."""
    if 0.01 <= probability <= 0.99:
        return percent(probability, 0)
    return "<1%" if probability < 0.01 else ">99%"


def decimals_for(values: Iterable[float], digits: int = 4) -> int:
    """The decimals that give the largest of `values` so many digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return min(8, max(0, digits - 1 - math.floor(math.log10(largest)))) if largest else 0


def like(values: Iterable[float], digits: int = 4, sign: str = "") -> Callable[[float], str]:
    """A format for numbers of the size of `values`."""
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
    return unit or "the file's unit"


def energy_unit(unit: str | None) -> str:
    return f"{unit}h" if unit else "unit-hours"
