"""Joins dates with clock times, chooses among a table's times, and drops unusable rows."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS, HOUR_SECONDS
from forecasters.spacing import far_from_the_rest, is_daily
from morrowatt.errors import UserError
from morrowatt.files import limits, words
from morrowatt.files.notes import Notes, counted, listed, quoted
from morrowatt.files.options import FileOptions, Label
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.spacing import in_nanoseconds, lengths_in_hour, usual_spacing
from morrowatt.files.tables.table import Table
from morrowatt.files.times.parts import TimePart, find_parts
from morrowatt.files.times.written import FIRST_YEAR, LAST_YEAR
from morrowatt.files.times.zones import offset_named, zone_named_in
from morrowatt.spelling import option

PLAIN_NAMES = ("time", "timestamp", "datetime", "date time", "last changed")

YEAR = 365.25 * DAY_SECONDS
MAX_UNREADABLE_SHARE = 0.2
"""If a larger share of the rows is unreadable, the column is misread rather than damaged."""


@dataclass(frozen=True)
class Timeline:
    """One way to give each row a time. Each array is shaped (rows,)."""

    columns: tuple[int, ...]
    name: str
    midnight: Floats
    """Seconds from 1970 to the start of the written day; NaN where there is no date."""
    clock: Floats
    offset: Floats
    """Seconds ahead of UTC, where a row says so."""
    zone: tzinfo | None
    """The one that the column's name gives."""
    edge: Label | None
    has_both_edges: bool = False
    end: Floats | None = None
    """Each interval's end, of which only the time past the hour is to be trusted."""
    period: int | None = None
    length: Floats | None = None
    """From each start to its stated end on the file's clock, so an hour off at a clock change."""
    used_columns: frozenset[int] = frozenset()
    """All columns with a time in them, chosen or not."""

    @property
    def wall(self) -> Floats:
        """The time on the file's clock, in seconds since 1970."""
        return self.midnight + self.clock

    @property
    def is_absolute(self) -> bool:
        return self.zone is not None or np.isnan(self.offset).mean() < 0.5

    def take(self, rows: Rows | Mask) -> "Timeline":
        return replace(
            self,
            midnight=self.midnight[rows],
            clock=self.clock[rows],
            offset=self.offset[rows],
            end=None if self.end is None else self.end[rows],
            length=None if self.length is None else self.length[rows],
        )


def find_timelines(
    table: Table, options: FileOptions, site: tzinfo | None, notes: Notes, is_import: bool = False
) -> list[Timeline]:
    """Return every pairing of a date with a clock time that the table offers."""
    parts = find_parts(table, options, site, notes)
    dates = [part for part in parts if part.midnight is not None and part.clock is None]
    found = [
        _joined(table, date, part, site)
        for part in parts
        if part.clock is not None
        for date in ([part] if part.midnight is not None else _date_for(table, part, dates))
    ]
    if not found and dates and _is_a_row_a_day(dates[0]):
        midnights = replace(dates[0], clock=np.zeros(len(table)), offset=None)
        found = [_joined(table, midnights, midnights, site)]
    if not found and dates and is_import and not pd.Index(dates[0].midnight).has_duplicates:
        midnights = replace(dates[0], clock=np.zeros(len(table)))  # a few days, or midnights
        found = [_joined(table, midnights, midnights, site)]
    if not found and dates:
        raise UserError(
            f"{quoted(table.names[dates[0].columns[0]])} has dates but no time of day; export "
            "hourly or finer readings, or name the date's and the hour's column with "
            f"{option('time_columns')}"
        )
    if not found and options.time_columns:
        named = table.find(options.time_columns[0], option("time_columns"))
        raise UserError(
            f"{table.cite(named, 0)} is not a date and time that morrowatt can read; "
            "write the times like 2024-01-31 06:15, or as Unix times"
        )
    if not found:
        raise UserError(
            f"none of {listed(table.names)} holds dates and times; name the column with "
            f"{option('time_columns')}, or write its times like 2024-01-31 06:15"
        )
    used_columns = frozenset(column for part in parts for column in part.columns)
    return [replace(timeline, used_columns=used_columns) for timeline in found]


def _is_a_row_a_day(date: TimePart) -> bool:
    assert date.midnight is not None
    written = date.midnight[~np.isnan(date.midnight)]
    # Rows without a date may be the hours of the day above them.
    return 2 * len(written) > len(date.midnight) and is_daily(in_nanoseconds(np.sort(written)))


def _edge(table: Table, part: TimePart) -> Label | None:
    name = " ".join(table.names[column] for column in part.columns)
    return "start" if words.START.occur_in(name) else "end" if words.END.occur_in(name) else None


def _date_for(table: Table, clock: TimePart, dates: list[TimePart]) -> list[TimePart]:
    def distance(date: TimePart) -> tuple[bool, bool, bool, float]:
        edge, column = _edge(table, date), date.columns[0]
        is_record_keeping = words.RECORD_KEEPING.occur_in(table.names[column])
        apart = abs(column + 0.5 - clock.columns[0])
        return is_record_keeping, edge != _edge(table, clock), edge == "end", apart

    return sorted(dates, key=distance)[:1]


def _joined(table: Table, date: TimePart, clock: TimePart, site: tzinfo | None) -> Timeline:
    assert date.midnight is not None and clock.clock is not None
    columns = tuple(dict.fromkeys((*date.columns, *clock.columns)))
    name = " + ".join(table.names[column] for column in columns)
    midnight = date.midnight
    if date is not clock:  # the date may stand only on its day's first row
        written = table.columns[date.columns[0]] != ""
        midnight = midnight[np.maximum.accumulate(np.where(written, np.arange(len(table)), 0))]
    zone, offset = zone_named_in(name, site), clock.offset
    if offset is None or np.isnan(offset).all():
        offset = np.full(len(table), np.nan) if zone else _offset_column(table, site)
    is_interval = clock.end is not None or clock.period is not None
    edge = "start" if is_interval else _edge(table, clock) or _edge(table, date)
    return Timeline(
        columns,
        name,
        midnight,
        clock.clock,
        offset,
        zone,
        edge,
        is_interval,
        clock.end,
        clock.period,
        clock.length,
    )


def _offset_column(table: Table, site: tzinfo | None) -> Floats:
    for name, cells in zip(table.names, table.columns, strict=True):
        if words.ZONE.occur_in(name) and len(set(cells)) <= 4:
            codes, texts = pd.factorize(cells)
            offsets: Floats = np.array([offset_named(text, site) for text in texts])[codes]
            if not np.isnan(offsets).any():
                return offsets
    return np.full(len(table), np.nan)


def choose_timeline(table: Table, found: list[Timeline]) -> Timeline:
    """Return the readings' timeline, preferring starts to ends, and UTC to a local clock."""
    if len(found) == 1:
        return found[0]
    # The bounds of a query and the day of an export change too seldom to be the readings' times.
    found = [line for line in found if 0 < usual_spacing(line.wall) <= 3600] or found
    found = [line for line in found if not words.RECORD_KEEPING.occur_in(line.name)] or found
    found = [line for line in found if not any(_is_rounded(line, fine) for fine in found)]
    found = [line for line in found if line.period is None] or found
    ends = [line for line in found if line.edge == "end"]
    starts = [line for line in found if line.edge == "start"] or [
        line
        for line in found
        if line.edge is None and not any(_same_clock(line, end) for end in ends)
    ]
    candidates = sorted(starts or ends, key=lambda line: (not _in_utc(line), not line.is_absolute))
    best = candidates[0]
    if not all(_agree(best, other) for other in candidates[1:]):
        plain = [line for line in candidates if words.plain(line.name) in PLAIN_NAMES]
        if len(plain) != 1:
            raise UserError(
                f"the times in {listed(line.name for line in candidates)} differ; choose with "
                f"{option('time_columns')}, as in {_flags_for(table, best)}"
            )
        best = plain[0]
    if starts and ends and (best.edge or best.is_absolute == ends[0].is_absolute):
        end = min(
            ends,
            key=lambda line: (line.is_absolute, _in_utc(line)) != (best.is_absolute, _in_utc(best)),
        )
        length = end.wall - best.wall
        return replace(best, edge="start", has_both_edges=True, end=end.clock, length=length)
    return best


def _flags_for(table: Table, line: Timeline) -> str:
    return " ".join(option("time_columns", quoted(table.flag(column))) for column in line.columns)


def _is_rounded(line: Timeline, fine: Timeline) -> bool:
    """Return whether `line` is `fine` rounded, as a helper column with the hour alone is."""
    is_near = (np.abs(line.wall - fine.wall) <= 3600).mean() > 0.9
    return bool(is_near) and len(pd.unique(line.wall)) < 0.8 * len(pd.unique(fine.wall))


def _in_utc(line: Timeline) -> bool:
    return str(line.zone) == "UTC" or bool((line.offset == 0).mean() > 0.9)


def _same_clock(one: Timeline, other: Timeline) -> bool:
    return bool((one.wall == other.wall).mean() > 0.9)


def _agree(best: Timeline, other: Timeline) -> bool:
    """Return whether two timelines give the same moments, though perhaps in different zones."""
    if not best.is_absolute:
        return _same_clock(best, other)
    apart = best.wall - np.nan_to_num(best.offset) - other.wall + np.nan_to_num(other.offset)
    apart = apart[np.isfinite(apart)]
    if not np.isnan(best.offset).all() and not np.isnan(other.offset).all():
        return bool((np.abs(apart) < 1).sum() >= 0.9 * len(apart))
    shifts = pd.Series(np.round(apart)).value_counts().head(2)
    return bool(
        shifts.sum() >= 0.9 * len(apart) and (np.abs(shifts.index) < 0.6 * DAY_SECONDS).all()
    )


def usable_rows(table: Table, timeline: Timeline, notes: Notes) -> Mask:
    """Flag the rows whose time is readable, and not years away from all others."""
    wall = timeline.wall
    usable = (wall > (FIRST_YEAR - 1970) * YEAR) & (wall < (LAST_YEAR - 1970) * YEAR)
    lacks_offset = np.isnan(timeline.offset)
    if lacks_offset[usable].sum() < min(usable.sum() / 100 + 1, usable.sum() / 2):  # cut short
        usable &= ~lacks_offset

    def cite(rows: Mask) -> str:
        first = int(np.argmax(rows))
        bad_date = np.isnan(timeline.midnight[first])
        return table.cite(timeline.columns[0 if bad_date else -1], first)

    inside = np.logical_or.accumulate(usable[::-1])[::-1]
    unreadable = ~usable & inside
    written = table.columns[timeline.columns[-1]] != ""
    if not usable.any() or (unreadable & written).sum() > MAX_UNREADABLE_SHARE * inside.sum() + 3:
        raise UserError(
            f"the time {cite(~usable & written)} and many others cannot be read; check "
            f"{option('date_order')} and {option('time_columns')}, or write times like "
            "2024-01-31 06:15"
        )
    outliers = usable.copy()
    outliers[usable] = far_from_the_rest(in_nanoseconds(wall[usable]))
    for rows, what in (
        (unreadable, "without a readable time"),
        (~inside, "without a readable time below the readings"),
        (outliers, "dated years away from the rest"),
    ):
        if rows.any():
            notes.cautions.append(
                f"Left out {counted(rows.sum(), 'row')} {what}, first {cite(rows)}."
            )
    usable &= ~outliers
    if (totals := usable & _spans_hours(timeline)).any():
        notes.cautions.append(
            f"Left out {counted(totals.sum(), 'row')} with a total over a longer period, "
            f"first {cite(totals)}."
        )
        usable &= ~totals
    if np.ptp(wall[usable]) > limits.MAX_YEARS * YEAR:
        raise limits.PeriodError(
            f"its times run from {cite(wall == wall[usable].min())} to "
            f"{cite(wall == wall[usable].max())}, over the limit of {limits.MAX_YEARS} years; "
            "correct or remove the stray rows"
        )
    return usable


def _spans_hours(timeline: Timeline) -> Mask:
    """Flag the rows that end many hours after their start, among rows of an hour or less."""
    length = np.zeros(len(timeline.clock)) if timeline.length is None else timeline.length
    is_short = (length > 0) & (length <= HOUR_SECONDS)
    if is_short.sum() < min(24, len(length) / 2):
        return np.zeros(len(length), dtype=bool)
    # A clock change adds an hour, and some files get the end's date wrong by a day.
    is_long: Mask = (length > 2 * HOUR_SECONDS) & (
        length != DAY_SECONDS + np.median(length[is_short])
    )
    return is_long


def within_finer_rows(timeline: Timeline, values: Floats) -> Mask:
    """Flag the rows that start with a shorter one, as an hour's total does with its quarters."""
    if timeline.end is None:
        return np.zeros(len(values), dtype=bool)
    lengths = pd.Series(lengths_in_hour(timeline.end - timeline.clock))
    shortest = lengths.mask(np.isnan(values)).groupby(timeline.wall).transform("min")
    return (lengths > shortest).to_numpy()  # type: ignore[no-any-return]
