"""Reads one series of points from a table's rows, or says why they are not one."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from psycopg import Connection

from morrowatt.errors import UserError
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources.postgresql import local_times
from morrowatt.sources.postgresql.connection import transaction
from morrowatt.sources.postgresql.local_times import DAY, HOUR, MINUTE, SECOND
from morrowatt.sources.postgresql.queries import Batch, Rows, Span
from morrowatt.sources.postgresql.series import separating_columns, worth_watching
from morrowatt.sources.postgresql.tables import (
    REMARK,
    SAMPLED_ROWS,
    find_tables,
    required_time_column,
    tag_columns,
)
from morrowatt.sources.protocol import Terms, TimeColumn, to_points
from morrowatt.stores.protocol import Points, Selection, Tags, nanoseconds

SLICE = 92 * DAY
# Of a meter that writes each second, a bucket is 10 MB or more.
BUCKET_SECONDS = 7 * DAY // SECOND
BUCKETS_PER_FETCH = 4
# Enough for a dozen rounds of a thousand meters.
SURVEYED_ROWS = 20_000
# Local times are read this far beyond a span, so that a doubled hour is always seen whole.
MARGIN = 3 * HOUR
CLOCK_CHANGES_BACK = 400 * DAY
# PostgreSQL holds later times than nanoseconds can.
LAST_TIME = pd.Timestamp("2200-01-01").value


class PostgresSource:
    terms = Terms("table or view", "column", "column")

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self._settings = name, settings

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        for tags, batch in self._batches(selection, start, end):
            yield to_points(selection, tags, batch.times, batch.values)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        if selection.as_text:
            return []
        with self._transaction() as connection:
            if not (rows := _rows(connection, selection)):
                return []
            stop = nanoseconds(end)
            span = _on_own_clock(rows, (nanoseconds(start), stop))
            if not (selection.tags or selection.group_by):
                rows = _with_found_tags(connection, rows, span)
            found = []
            for *tags, (seconds, *_, value) in connection.execute(rows.last(span), binary=True):
                time = round(seconds * 10**6) * 1000
                if zone := _zone(rows):
                    time = local_times.latest_in_utc(time, zone, stop)
                times, values = np.array([time]), np.array([value])
                found.append(to_points(selection, _tags(rows, tags), times, values))
            return found

    def schema(self) -> dict[str, list[str]]:
        with self._transaction() as connection:
            return {
                t.name: t.fields for t in find_tables(connection) if t.time_columns and t.fields
            }

    def time_column(self, selection: Selection) -> TimeColumn | None:
        with self._transaction() as connection:
            tables = find_tables(connection, selection.measurement)
        return tables[0].time_column(selection.time_column) if tables else None

    def sign_of_local_times(
        self, selection: Selection, zone: str, now: datetime | None
    ) -> str | None:
        with self._transaction() as connection:
            if not (rows := _plain_rows(connection, selection)) or not rows.is_naive:
                return None
            ((seconds,),) = connection.execute(rows.newest())
            if seconds is None:
                return None
            newest = min(round(seconds) * SECOND, LAST_TIME)
            present = nanoseconds(now) if now else None
            until = min(newest, present or newest)
            changes = list(local_times.clock_changes(zone, until - CLOCK_CHANGES_BACK, until))
            spans = [change.surroundings for change in changes]
            counts = connection.execute(rows.counts(*spans)).fetchall() if spans else []
        times = np.repeat(*np.array(counts, np.int64).reshape(-1, 2).T) * MINUTE
        around = {c: times[slice(*times.searchsorted(c.surroundings))] for c in changes}
        return local_times.sign_of_local_times(zone, around, newest, present)

    def probe(self) -> None:
        with self._transaction():
            pass

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        """Do nothing: each call has its own connection."""

    def _transaction(self) -> AbstractContextManager[Connection[Any]]:
        return transaction(self.name, self._settings)

    def _batches(
        self, selection: Selection, start: datetime, end: datetime
    ) -> Iterator[tuple[Tags, Batch]]:
        """Yield the rows that count, in UTC and one for each time."""
        if selection.as_text:
            return
        with self._transaction() as connection:
            if not (rows := _rows(connection, selection)):
                return
            rows = _with_watched(connection, rows)
            first, stop = nanoseconds(start), nanoseconds(end)
            for span in pairwise([*range(first, stop, SLICE), stop]):
                query = rows.packed(_on_own_clock(rows, span, MARGIN), BUCKET_SECONDS)
                with connection.cursor("morrowatt", binary=True) as cursor:
                    cursor.itersize = BUCKETS_PER_FETCH
                    for *tags, packed in cursor.execute(query):
                        batch = rows.unpacked(packed)
                        _refuse_several_series(rows, batch)
                        batch = _without_repeats(rows, _in_utc(rows, batch, span))
                        if len(batch.times):
                            yield _tags(rows, tags), batch


def _plain_rows(connection: Connection[Any], selection: Selection) -> Rows | None:
    """Return the selected rows; None if the table, or a column that is named, does not exist."""
    tables, field = find_tables(connection, selection.measurement), selection.fields[0]
    if not tables or not tables[0].columns.keys() >= {field, *selection.tags}:
        return None
    table = tables[0]
    if table.columns[field].category not in "NB" or table.columns[field].type == "money":
        raise UserError(
            f"column {field!r} of table {table.name!r} holds {table.columns[field].type}; "
            "choose a numeric column, or read it through a view that converts it"
        )
    return Rows(table, selection, required_time_column(table, selection), ())


def _rows(connection: Connection[Any], selection: Selection) -> Rows | None:
    """Return the selected rows, with the columns that name their series and give their order."""
    if not (rows := _plain_rows(connection, selection)):
        return None
    table, field = rows.table, selection.fields[0]
    tags = {*tag_columns(connection, table, rows.time), *selection.tags, *selection.group_by}
    order = table.order_of_writing({rows.time, field, *tags})
    tags = tags & table.columns.keys() - {field, *selection.ignored}
    return replace(rows, tags=sorted(tags), order=order)


def _with_watched(connection: Connection[Any], rows: Rows) -> Rows:
    """Return the rows with the other columns that may turn out to tell series apart."""
    table, selection = rows.table, rows.selection
    known = {*selection.fields, *selection.ignored, *rows.tags, *table.time_columns}
    others = [
        name
        for name, column in table.columns.items()
        if column.may_read and not (name in known or column.is_unique or table.is_revision(name))
    ]
    if not others:
        return rows
    rows = replace(rows, watched=others)
    if not (sample := connection.execute(rows.sample(SAMPLED_ROWS), binary=True).fetchone()):
        return rows
    return replace(rows, watched=[others[n] for n in worth_watching(rows.unpacked(sample[-1]))])


def _with_found_tags(connection: Connection[Any], rows: Rows, span: Span) -> Rows:
    """Return the rows with a tag for each column that tells the span's newest series apart."""
    rows = _with_watched(connection, rows)
    while rows.watched:
        samples = connection.execute(rows.sample(SURVEYED_ROWS, span), binary=True)
        found = (_separating(rows, rows.unpacked(packed)) for *_, packed in samples)
        if not (names := next(filter(None, found), None)):
            break
        others = [name for name in rows.watched if name not in names]
        rows = replace(rows, tags=[*rows.tags, *names], watched=others)
    return rows


def _separating(rows: Rows, batch: Batch) -> list[str]:
    names = [rows.watched[n] for n in separating_columns(batch)]
    # A correction often has a remark of its own. A second series has repeats nearly throughout.
    is_corrected = 0 < np.mean(np.diff(batch.times) == 0) < 0.4 if names else False
    return [] if is_corrected and all(map(REMARK.fullmatch, names)) else names


def _refuse_several_series(rows: Rows, batch: Batch) -> None:
    if names := _separating(rows, batch):
        columns = " and ".join(map(repr, names))
        raise UserError(
            f"table {rows.table.name!r} holds several series side by side, as in the week from "
            f"{pd.Timestamp(batch.times[0]):%Y-%m-%d}; choose one by adding {columns} to its "
            "`tags`, or name that column in `ignore_tags` if they are one and the same"
        )


def _zone(rows: Rows) -> str | None:
    return rows.selection.time_zone if rows.is_naive else None


def _on_own_clock(rows: Rows, span: Span, margin: int = 0) -> Span:
    """Return a span of UTC as the time column has it. Local times are given the margin."""
    if not (zone := _zone(rows)):
        return span
    first, stop = (edge + local_times.offset_at(edge, zone) for edge in span)
    return first - margin, stop + margin


def _in_utc(rows: Rows, batch: Batch, span: Span) -> Batch:
    if not (zone := _zone(rows)):
        return batch
    # The last key is the finest: a time of writing may be local too.
    writing = batch.order[:, -1] if rows.order else None
    try:
        batch = local_times.in_utc(batch, zone, writing)
    except local_times.SkippedHourError as error:
        raise UserError(
            f"table {rows.table.name!r} has a row at {error}, a time that {zone} skipped; set "
            '`time_column_zone` to a zone without summer time, such as "UTC", or "Etc/GMT-1" for '
            "an hour east of it"
        ) from None
    return batch.take((batch.times >= span[0]) & (batch.times < span[1]))


def _without_repeats(rows: Rows, batch: Batch) -> Batch:
    """Return the rows in order of time. Of several for one time, the last written counts."""
    if (np.diff(batch.times) > 0).all():
        return batch
    batch = batch.take(np.lexsort((*batch.order.T[::-1], batch.times)))
    is_last = np.append(np.diff(batch.times) > 0, True)
    last: NDArray[np.intp] = np.flatnonzero(is_last)[np.cumsum(is_last) - is_last]
    is_tied = (batch.order == batch.order[last]).all(axis=1)
    if len(clashes := np.flatnonzero(is_tied & (batch.values != batch.values[last]))):
        row = clashes[0]
        raise _unordered(rows, batch.times[row], batch.values[[row, last[row]]])
    return batch.take(is_last)


def _unordered(rows: Rows, time: int, values: NDArray[np.float64]) -> UserError:
    remedies = ["delete the wrong rows", "give the table a serial key or a time of writing"]
    if others := rows.table.columns.keys() - {rows.time, *rows.selection.fields, *rows.tags}:
        names = ", ".join(sorted(others))
        remedies.append(f"add the column that tells them apart to `tags` (it has {names})")
    if rows.is_naive and not _zone(rows):
        remedies.append("set `time_column_zone` if its times are local")
    return UserError(
        f"table {rows.table.name!r} has several rows for the same time, such as {values[0]:g} and "
        f"{values[1]:g} for {pd.Timestamp(time):%Y-%m-%d %H:%M:%S} UTC, and nothing says which is "
        f"the later; {', or '.join(remedies)}"
    )


def _tags(rows: Rows, values: list[str | None]) -> Tags:
    return {name: value for name, value in zip(rows.tags, values, strict=True) if value}
