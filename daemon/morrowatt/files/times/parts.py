"""Finds the columns that hold a time or a part of one, and reads those that are numbers.

Numbers may be Unix times, Excel dates, digits such as 202401310615, or numbered periods.
"""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import cast

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS
from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes
from morrowatt.files.options import DateOrder, FileOptions
from morrowatt.files.shapes import Cells, Floats, sample_of, shape_of
from morrowatt.files.tables.table import Table
from morrowatt.files.times.written import (
    ORDERS,
    Days,
    Stamps,
    days_from,
    order_is_ambiguous,
    proven_order,
    read_stamps,
    time_format_of,
)
from morrowatt.files.values.numbers import is_number, read_numbers
from morrowatt.files.values.quantity import unit_in
from morrowatt.spelling import option

MAX_TIME_COLUMNS = 12
CALENDAR = (words.YEAR, words.MONTH, words.DAY)
PERIOD_NUMBER = re.compile(r"(?:h|he|p|sp)? ?(\d{1,4})(?:\.0+)? ?(?:[a-z*]|dst)?", re.IGNORECASE)

EXCEL_DAYS_TO_1970 = 25569
PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


class DateOrderError(UserError):
    """No date shows whether the day or the month is first."""


@dataclass(frozen=True)
class TimePart:
    """A date, a clock time or both, in seconds. Each array is shaped (rows,)."""

    columns: tuple[int, ...]
    midnight: Floats | None = None
    """From 1970 to the start of the day."""
    clock: Floats | None = None
    offset: Floats | None = None
    end: Floats | None = None
    """Where a range such as 06:00 - 06:15 ends, within the hour."""
    period: int | None = None
    """The length of numbered periods; `clock` is then their start."""
    length: Floats | None = None
    """Of a range whose end has its own date, on the file's clock."""


def find_parts(
    table: Table, options: FileOptions, site: tzinfo | None, notes: Notes
) -> list[TimePart]:
    given = [table.find(name, option("time_columns")) for name in options.time_columns]
    columns = given or range(len(table.columns))
    stamped = [column for column in columns if _is_written(table, column)][:MAX_TIME_COLUMNS]
    written = {column: read_stamps(table.columns[column], site) for column in stamped}
    parts = [_written_part(table, c, written, options, notes) for c in written]
    others = [c for c in columns if c not in written and not unit_in(table.names[c])]
    calendar = [_column_named(table, others, kind) for kind in CALENDAR]
    if all(calendar) and not any(part.midnight is not None for part in parts):
        days = days_from(*(_numbers(table, found[0]) for found in calendar))
        parts.append(TimePart(tuple(found[0] for found in calendar), _seconds(days)))
    others = (
        [c for c in others if not any(c in found for found in calendar)]
        if all(calendar)
        else others
    )
    for column in others[:100]:
        name = table.names[column]
        is_quantity = words.LOAD.occur_in(name) or words.VALUE.occur_in(name)
        if given or words.TIME.occur_in(name) or (words.PERIOD.occur_in(name) and not is_quantity):
            parts += _numeric_part(table, column, others)
    if not any(part.midnight is not None for part in parts):
        parts += _unnamed_part(table)
    return parts


def _is_written(table: Table, column: int) -> bool:
    sample = sample_of(table.columns[column])
    return sum(time_format_of(shape_of(cell)) is not None for cell in sample) > len(sample) / 2


def _written_part(
    table: Table, column: int, written: dict[int, Stamps], options: FileOptions, notes: Notes
) -> TimePart:
    stamps = written[column]
    has_clock = np.isfinite(stamps.clock)
    clock = np.where(has_clock, stamps.clock, np.nan)
    if np.isnan(stamps.date["year"]).sum() > np.isnan(stamps.clock).sum() + has_clock.sum() / 2:
        hours = stamps.clock[has_clock] / 3600
        # 01:00 to 24:00, and even 25:00, number the hours.
        if stamps.end is None and hours.all() and (hours >= 24).any() and not (hours % 1).any():
            return TimePart((column,), clock=clock - 3600, period=3600)
        return TimePart((column,), None, clock, stamps.offset, stamps.end)
    order = _order(table, column, written, options, notes)
    midnight = _seconds(stamps.days(order))
    if not stamps.clock[has_clock].any():
        return TimePart((column,), midnight, offset=stamps.offset)
    clock[np.isnan(stamps.clock)] = 0  # some programs leave out the clock at midnight
    until = stamps.until
    length = _seconds(until.days(order)) + until.clock - midnight - clock if until else None
    return TimePart((column,), midnight, clock, stamps.offset, stamps.end, length=length)


def _order(
    table: Table, column: int, written: dict[int, Stamps], options: FileOptions, notes: Notes
) -> str:
    if options.date_order or not order_is_ambiguous(written[column]):
        return options.date_order or "dmy"
    for stamps in written[column], *written.values():
        if order := proven_order(stamps):
            notes.how.append(f"Dates are {ORDERS[order]}.")
            if order != "ymd" and (stamps.date["first"] != stamps.date["second"]).any():
                notes.date_order = cast(DateOrder, order)
            return order
    unclear = ~np.isnan(written[column].date["first"])
    differs = unclear & (written[column].date["first"] != written[column].date["second"])
    example = int(np.argmax(differs if differs.any() else unclear))
    raise DateOrderError(
        f"no date settles whether {table.cite(column, example)} has the day or the month first; "
        f"pass {option('date_order', 'dmy')} or {option('date_order', 'mdy')}"
    )


def _numeric_part(table: Table, column: int, others: list[int]) -> list[TimePart]:
    numbers = _numbers(table, column)
    if counted := seconds_since_1970(numbers):
        return [_counted_part(column, *counted)]
    if (clock := clock_seconds(numbers)) is not None:
        return [TimePart((column,), clock=clock)]
    length = period_seconds(numbers, words.HOUR.occur_in(table.names[column]))
    if length is None:
        return []
    first = min(1, np.nanmin(numbers))
    start = (numbers - first) * length
    if length == 3600:
        for minutes in _column_named(table, others, words.MINUTE):
            return [
                TimePart((column, minutes), clock=numbers * 3600 + _numbers(table, minutes) * 60)
            ]
        for other in others:
            if other != column and words.PERIOD.occur_in(table.names[other]):
                within = _numbers(table, other)
                shares = pd.unique(within[~np.isnan(within)])
                if sorted(shares) in [list(range(1, count + 1)) for count in (2, 4, 6, 12)]:
                    length //= len(shares)
                    return [
                        TimePart(
                            (column, other), clock=start + (within - 1) * length, period=length
                        )
                    ]
    return [TimePart((column,), clock=start, period=length if first else None)]


def _unnamed_part(table: Table) -> list[TimePart]:
    """Return the first column as a time if its numbers could be times, and keep one direction."""
    numbers = _numbers(table, 0)
    changes = np.diff(numbers[~np.isnan(numbers)])
    steady = max((changes >= 0).sum(), (changes <= 0).sum()) >= 0.9 * len(changes)
    counted = seconds_since_1970(numbers)
    return [_counted_part(0, *counted)] if steady and counted else []


def _counted_part(column: int, seconds: Floats, in_utc: bool) -> TimePart:
    if not in_utc and not (seconds[np.isfinite(seconds)] % DAY_SECONDS).any():
        return TimePart((column,), seconds)
    offset = np.zeros(len(seconds)) if in_utc else None
    return TimePart((column,), seconds - seconds % DAY_SECONDS, seconds % DAY_SECONDS, offset)


def _column_named(table: Table, columns: list[int], kind: words.Words) -> list[int]:
    names = {column: words.bare(table.names[column]) for column in columns}
    return [column for column, name in names.items() if name and not kind.removed_from(name)]


def _numbers(table: Table, column: int) -> Floats:
    """Return a column's numbers, also of hours marked as 02X or 2* when the clock goes back."""
    cells: Cells = table.columns[column]
    sample = sample_of(cells)
    if len(sample) and all(PERIOD_NUMBER.fullmatch(cell) for cell in sample):
        codes, texts = pd.factorize(cells)
        matches = (PERIOD_NUMBER.fullmatch(text) for text in texts)
        return np.array([float(match[1]) if match else np.nan for match in matches])[codes]  # type: ignore[no-any-return]
    if sum(map(is_number, sample)) <= len(sample) / 2:
        return np.full(len(cells), np.nan)
    try:
        return read_numbers(table, column, None, Notes()).values
    except UserError:
        return np.full(len(cells), np.nan)


def _seconds(days: Days) -> Floats:
    return np.where(np.isnat(days), np.nan, days.astype(float) * DAY_SECONDS)


def seconds_since_1970(numbers: Floats) -> tuple[Floats, bool] | None:
    """Return the numbers as seconds since 1970, and whether that is in UTC; None if no times."""
    if np.isnan(numbers).all():
        return None
    typical = np.nanmedian(numbers)
    if 20_000 < typical < 80_000:
        return _tidy((numbers - EXCEL_DAYS_TO_1970) * DAY_SECONDS), False
    for digits in 0, 2, 4, 6:
        if 1990e4 <= typical / 10**digits < 2100e4:
            date, clock = np.divmod(numbers, 10**digits)
            days = days_from(date // 10_000, date // 100 % 100, date % 100)
            seconds = np.where(np.isnat(days), np.nan, days.astype(float) * DAY_SECONDS)
            return seconds + _from_hhmmss(clock * 10 ** (6 - digits)), False
    for per_second in 1, 1e3, 1e6, 1e9:
        if 3e8 < typical / per_second < 4.1e9:
            return numbers / per_second, True
    return None


def clock_seconds(numbers: Floats) -> Floats | None:
    """Return seconds since midnight, from fractions of a day or from 6.15 or 615 for 06:15."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or known.min() < 0:
        return None
    whole = (known % 1 == 0).all()
    if known.max() <= 1 and not whole:
        return _tidy(numbers * DAY_SECONDS)
    if known.max() <= 24 and not whole and (np.round(known * 100) % 100 < 60).all():
        return _from_hhmmss(np.round(numbers * 100) * 100)
    if whole and 2300 <= known.max() <= 2400 and (known % 100 < 60).all():
        return _from_hhmmss(numbers * 100)
    return None


def period_seconds(numbers: Floats, are_hours: bool) -> int | None:
    """Return the length of periods numbered through a day, which may be an hour short or long."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or known.min() < 0 or (known % 1).any():
        return None
    if are_hours and known.max() <= 25:
        return 3600
    for count in PERIODS_A_DAY:
        if count * 23 / 24 <= known.max() <= count * 25 / 24:
            return DAY_SECONDS // count
    return None


def _from_hhmmss(numbers: Floats) -> Floats:
    return numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


def _tidy(seconds: Floats) -> Floats:
    """Round to minutes if all are near one: a fraction of a day with four decimals is 4.3 s off."""
    minutes = np.round(seconds / 60) * 60
    return np.round(seconds) if (np.abs(seconds - minutes) > 4.4).any() else minutes
