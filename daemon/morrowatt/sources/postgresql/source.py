"""The source itself: each of its calls is one read-only transaction."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from psycopg import Connection

from forecasters.durations import DAY_NS, DAY_SECONDS, HOUR_NS, MINUTE_NS, SECOND_NS
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources.postgresql import local_times
from morrowatt.sources.postgresql.connection import Connections
from morrowatt.sources.postgresql.points import on_own_clock, one_series, zone_of
from morrowatt.sources.postgresql.queries import ESTIMATED, Batch, Rows, Span
from morrowatt.sources.postgresql.roles import (
    described_rows,
    plain_rows,
    with_found_tags,
    with_marks,
    with_watched,
)
from morrowatt.sources.postgresql.tables import find_tables, is_remark
from morrowatt.sources.protocol import Terms, TimeColumn, to_points
from morrowatt.stores.protocol import Points, Selection, Tags, nanoseconds, to_frame

SLICE = 92 * DAY_NS
# Of a meter that writes each second, a bucket is 10 MB or more.
BUCKET_SECONDS = 7 * DAY_SECONDS
BUCKETS_PER_FETCH = 4
POINTS_PER_PIECE = 10_000
# Local times are read this far beyond a span, so that a doubled hour is always seen whole.
MARGIN = 3 * HOUR_NS
CLOCK_CHANGES_BACK = 400 * DAY_NS
# PostgreSQL holds later times than nanoseconds can.
LAST_TIME = pd.Timestamp("2200-01-01").value


class PostgresSource:
    terms = Terms("table or view", "column", "column")

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self.keep_copy = name, settings.keep_copy
        self._connections = Connections(name, settings)
        self._transaction = self._connections.transaction

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if selection.as_text:
            return
        span = nanoseconds(start), nanoseconds(end)
        with self._transaction() as connection:
            if rows := described_rows(connection, selection):
                rows, _ = with_marks(connection, rows, on_own_clock(rows, span, MARGIN))
                yield from _pieces(selection, _batches(connection, rows, span))

    def estimates(self, selection: Selection, start: datetime, end: datetime) -> NDArray[np.int64]:
        first, stop = nanoseconds(start), nanoseconds(end)
        with self._transaction() as connection:
            seconds: list[float] = []
            if rows := described_rows(connection, selection):
                rows, seconds = with_marks(connection, rows, on_own_clock(rows, (first, stop)))
            if not rows or not seconds:
                return np.empty((0, 3), np.int64)
            # Wide enough for the neighbours of a daily reading, in any zone.
            first = max(first, int(min(seconds)) * SECOND_NS - 2 * DAY_NS)
            stop = min(stop, int(max(seconds)) * SECOND_NS + 2 * DAY_NS)
            pieces = [(b.times, b.statuses) for _, b in _batches(connection, rows, (first, stop))]
        if not pieces:
            return np.empty((0, 3), np.int64)
        times, statuses = map(np.concatenate, zip(*pieces, strict=True))
        around = sliding_window_view(np.pad(times, 1, "reflect", reflect_type="odd"), 3)
        estimated: NDArray[np.int64] = around[statuses == ESTIMATED]
        return estimated

    def summarise(
        self, selection: Selection, start: datetime, end: datetime, width: timedelta
    ) -> list[Points] | None:
        with self._transaction() as connection:
            if not (rows := plain_rows(connection, selection)):
                return []
            remarks = filter(is_remark, rows.table.status_columns(selection.fields[0], ()))
            rows = replace(rows, watched=list(remarks))
            span = on_own_clock(rows, (nanoseconds(start), nanoseconds(end)))
            found = connection.execute(rows.sums(span, int(width.total_seconds()))).fetchall()
        if not found:
            return []
        seconds, *sums = np.array(found, float).T
        columns = dict(zip(("count", "sum", "status"), sums, strict=True))
        times = seconds.astype(np.int64) * SECOND_NS
        return [Points(selection.measurement, selection.tags, to_frame(times, columns))]

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        if selection.as_text:
            return []
        with self._transaction() as connection:
            if not (rows := described_rows(connection, selection)):
                return []
            stop = nanoseconds(end)
            span = on_own_clock(rows, (nanoseconds(start), stop))
            rows, _ = with_marks(connection, rows, span)
            if not (selection.tags or selection.group_by):
                rows = with_found_tags(connection, rows, span)
            found = []
            for *tags, (seconds, *_, value) in connection.execute(rows.last(span), binary=True):
                time = round(seconds * 10**6) * 1000
                if zone := zone_of(rows):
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
            if not (rows := plain_rows(connection, selection)) or not rows.is_naive:
                return None
            ((seconds,),) = connection.execute(rows.newest())
            if seconds is None:
                return None
            newest = min(round(seconds) * SECOND_NS, LAST_TIME)
            present = nanoseconds(now) if now else None
            until = min(newest, present or newest)
            changes = list(local_times.clock_changes(zone, until - CLOCK_CHANGES_BACK, until))
            spans = [change.surroundings for change in changes]
            counts = connection.execute(rows.counts(*spans)).fetchall() if spans else []
        times = np.repeat(*np.array(counts, np.int64).reshape(-1, 2).T) * MINUTE_NS
        around = {c: times[slice(*times.searchsorted(c.surroundings))] for c in changes}
        return local_times.sign_of_local_times(zone, around, newest, present)

    def probe(self) -> None:
        self.close()  # Only a new connection shows that the login still works.
        with self._transaction():
            pass

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        self._connections.close()


def _batches(connection: Connection[Any], rows: Rows, whole: Span) -> Iterator[tuple[Tags, Batch]]:
    """Yield the points of each series, a bucket of time at once."""
    rows = with_watched(connection, rows)
    for span in pairwise([*range(*whole, SLICE), whole[1]]):
        query = rows.packed(on_own_clock(rows, span, MARGIN), BUCKET_SECONDS)
        with connection.cursor("morrowatt", binary=True) as cursor:
            cursor.itersize = BUCKETS_PER_FETCH
            for *tags, packed in cursor.execute(query):
                if len((batch := one_series(rows, rows.unpacked(packed), span)).times):
                    yield _tags(rows, tags), batch


def _pieces(selection: Selection, batches: Iterator[tuple[Tags, Batch]]) -> Iterator[Points]:
    """Yield a series' small batches together, since each piece costs its reader some time."""
    for tags, own in groupby(batches, itemgetter(0)):
        held: list[Batch] = []
        for _, batch in own:
            if sum(len(each.times) for each in held) >= POINTS_PER_PIECE:
                yield _piece(selection, tags, held)
                held = []
            held.append(batch)
        yield _piece(selection, tags, held)


def _piece(selection: Selection, tags: Tags, batches: list[Batch]) -> Points:
    times, values = zip(*((batch.times, batch.values) for batch in batches), strict=True)
    return to_points(selection, tags, np.concatenate(times), np.concatenate(values))


def _tags(rows: Rows, values: list[str | None]) -> Tags:
    return {name: value for name, value in zip(rows.tags, values, strict=True) if value}
