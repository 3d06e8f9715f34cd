"""Finds the columns that hold a time, or a part of one."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Cells, Floats, sample_of, shape_of
from morrowatt.files.tables.table import Table
from morrowatt.files.times import date_order, numeric
from morrowatt.files.times.layouts import layout_of
from morrowatt.files.times.numeric import DAY
from morrowatt.files.times.stamps import Days, Stamps, days_from, read_stamps
from morrowatt.files.values.numbers import is_number, read_numbers
from morrowatt.files.values.unit_names import unit_in

MAX_TIME_COLUMNS = 12
CALENDAR = (words.YEAR, words.MONTH, words.DAY)
PERIOD_NUMBER = re.compile(r"(?:h|he|p|sp)? ?(\d{1,4})(?:\.0+)? ?(?:[a-z*]|dst)?", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """Seconds, per row. A part with both `midnight` and `clock` is a whole time."""

    columns: tuple[int, ...]
    midnight: Floats | None = None
    """From 1970 to the start of the day."""
    clock: Floats | None = None
    offset: Floats | None = None
    end: Floats | None = None
    """Where a range such as 06:00 - 06:15 ends, within the hour."""
    period: int | None = None
    """The length of numbered periods; `clock` is then their start."""


def find_parts(table: Table, options: FileOptions, site: tzinfo | None, notes: Notes) -> list[Part]:
    given = [table.find(name, "--time-column") for name in options.time_columns]
    columns = given or range(len(table.columns))
    stamped = [column for column in columns if _is_written(table, column)][:MAX_TIME_COLUMNS]
    written = {column: read_stamps(table.columns[column], site) for column in stamped}
    parts = [_written_part(table, c, written, options, notes) for c in written]
    others = [c for c in columns if c not in written and not unit_in(table.names[c])]
    calendar = [_column_named(table, others, kind) for kind in CALENDAR]
    if all(calendar) and not any(part.midnight is not None for part in parts):
        days = days_from(*(_numbers(table, found[0]) for found in calendar))
        parts.append(Part(tuple(found[0] for found in calendar), _seconds(days)))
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
    return sum(layout_of(shape_of(cell)) is not None for cell in sample) > len(sample) / 2


def _written_part(
    table: Table, column: int, written: dict[int, Stamps], options: FileOptions, notes: Notes
) -> Part:
    stamps = written[column]
    has_clock = np.isfinite(stamps.clock)
    clock = np.where(has_clock, stamps.clock, np.nan)
    if np.isnan(stamps.date["year"]).sum() > np.isnan(stamps.clock).sum() + has_clock.sum() / 2:
        hours = stamps.clock[has_clock] / 3600
        # 01:00 to 24:00, and even 25:00, number the hours.
        if stamps.end is None and hours.all() and (hours >= 24).any() and not (hours % 1).any():
            return Part((column,), clock=clock - 3600, period=3600)
        return Part((column,), None, clock, stamps.offset, stamps.end)
    midnight = _seconds(stamps.days(_order(table, column, written, options, notes)))
    if not stamps.clock[has_clock].any():
        return Part((column,), midnight)
    clock[np.isnan(stamps.clock)] = 0  # some programs leave out the clock at midnight
    return Part((column,), midnight, clock, stamps.offset, stamps.end)


def _order(
    table: Table, column: int, written: dict[int, Stamps], options: FileOptions, notes: Notes
) -> str:
    if options.date_order or not date_order.is_open(written[column]):
        return options.date_order or "dmy"
    for stamps in written[column], *written.values():
        if order := date_order.proven_order(stamps):
            notes.how.append(f"Dates are {date_order.ORDERS[order]}.")
            return order
    unclear = ~np.isnan(written[column].date["first"])
    differs = unclear & (written[column].date["first"] != written[column].date["second"])
    example = int(np.argmax(differs if differs.any() else unclear))
    raise UserError(
        f"no date settles whether {table.cite(column, example)} has the day or the month first; "
        "pass --date-order dmy or --date-order mdy"
    )


def _numeric_part(table: Table, column: int, others: list[int]) -> list[Part]:
    numbers = _numbers(table, column)
    if counted := numeric.seconds_since_1970(numbers):
        return [_counted_part(column, *counted)]
    if (clock := numeric.clock_seconds(numbers)) is not None:
        return [Part((column,), clock=clock)]
    length = numeric.period_seconds(numbers, words.HOUR.occur_in(table.names[column]))
    if length is None:
        return []
    first = min(1, np.nanmin(numbers))
    start = (numbers - first) * length
    if length == 3600:
        for minutes in _column_named(table, others, words.MINUTE):
            return [Part((column, minutes), clock=numbers * 3600 + _numbers(table, minutes) * 60)]
        for other in others:
            if other != column and words.PERIOD.occur_in(table.names[other]):
                within = _numbers(table, other)
                shares = pd.unique(within[~np.isnan(within)])
                if sorted(shares) in [list(range(1, count + 1)) for count in (2, 4, 6, 12)]:
                    length //= len(shares)
                    return [
                        Part((column, other), clock=start + (within - 1) * length, period=length)
                    ]
    return [Part((column,), clock=start, period=length if first else None)]


def _unnamed_part(table: Table) -> list[Part]:
    """A first column of numbers that could be times, and that keep to one direction."""
    numbers = _numbers(table, 0)
    changes = np.diff(numbers[~np.isnan(numbers)])
    steady = max((changes >= 0).sum(), (changes <= 0).sum()) >= 0.9 * len(changes)
    counted = numeric.seconds_since_1970(numbers)
    return [_counted_part(0, *counted)] if steady and counted else []


def _counted_part(column: int, seconds: Floats, in_utc: bool) -> Part:
    if not in_utc and not (seconds[np.isfinite(seconds)] % DAY).any():
        return Part((column,), seconds)
    offset = np.zeros(len(seconds)) if in_utc else None
    return Part((column,), seconds - seconds % DAY, seconds % DAY, offset)


def _column_named(table: Table, columns: list[int], kind: words.Words) -> list[int]:
    names = {column: words.bare(table.names[column]) for column in columns}
    return [column for column, name in names.items() if name and not kind.removed_from(name)]


def _numbers(table: Table, column: int) -> Floats:
    """Also of hours that are marked, as 02X or 2* is when the clock goes back."""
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
    return np.where(np.isnat(days), np.nan, days.astype(float) * DAY)
