"""Joins dates with clock times."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import Notes, listed, quoted
from morrowatt.files.options import FileOptions, Label
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.tables.table import Table
from morrowatt.files.times.parts import Part, find_parts
from morrowatt.files.times.zones import offset_named, zone_named_in


@dataclass(frozen=True)
class Timeline:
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
    spent: frozenset[int] = frozenset()
    """All columns with a time in them, chosen or not."""

    @property
    def wall(self) -> Floats:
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
        )


def find_timelines(
    table: Table, options: FileOptions, site: tzinfo | None, notes: Notes
) -> list[Timeline]:
    parts = find_parts(table, options, site, notes)
    dates = [part for part in parts if part.midnight is not None and part.clock is None]
    found = [
        _joined(table, date, part, site)
        for part in parts
        if part.clock is not None
        for date in ([part] if part.midnight is not None else _date_for(table, part, dates))
    ]
    if not found and dates:
        raise UserError(
            f"{quoted(table.names[dates[0].columns[0]])} has dates but no time of day; export "
            "hourly or finer readings, or name the date's and the hour's column with --time-column"
        )
    if not found:
        raise UserError(
            f"none of {listed(table.names)} holds dates and times; name the column with "
            "--time-column, or write its times like 2024-01-31 06:15"
        )
    spent = frozenset(column for part in parts for column in part.columns)
    return [replace(timeline, spent=spent) for timeline in found]


def _edge(table: Table, part: Part) -> Label | None:
    name = " ".join(table.names[column] for column in part.columns)
    return "start" if words.START.occur_in(name) else "end" if words.END.occur_in(name) else None


def _date_for(table: Table, clock: Part, dates: list[Part]) -> list[Part]:
    def distance(date: Part) -> tuple[bool, bool, bool, float]:
        edge, column = _edge(table, date), date.columns[0]
        is_clerical = words.CLERICAL.occur_in(table.names[column])
        apart = abs(column + 0.5 - clock.columns[0])
        return is_clerical, edge != _edge(table, clock), edge == "end", apart

    return sorted(dates, key=distance)[:1]


def _joined(table: Table, date: Part, clock: Part, site: tzinfo | None) -> Timeline:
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
    )


def _offset_column(table: Table, site: tzinfo | None) -> Floats:
    for name, cells in zip(table.names, table.columns, strict=True):
        if words.ZONE.occur_in(name) and len(set(cells)) <= 4:
            codes, texts = pd.factorize(cells)
            offsets: Floats = np.array([offset_named(text, site) for text in texts])[codes]
            if not np.isnan(offsets).any():
                return offsets
    return np.full(len(table), np.nan)
