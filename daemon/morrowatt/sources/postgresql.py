"""A PostgreSQL or TimescaleDB table or view as a source. Each transaction is read-only."""

import math
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import psycopg
from psycopg.conninfo import conninfo_to_dict

from morrowatt.errors import UserError
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources.postgresql_tables import (
    Rows,
    find_tables,
    required_time_column,
    series_columns,
)
from morrowatt.sources.protocol import (
    SourceError,
    Terms,
    TimeColumn,
    secret_of,
    shortened,
    to_points,
)
from morrowatt.stores.protocol import Cause, Points, Selection, Tags, nanoseconds

DAY = 86_400
SLICE_NS = 92 * DAY * 10**9
# Of a meter that writes each second, a bucket is 10 MB.
BUCKET_SECONDS = 7 * DAY
BUCKETS_PER_FETCH = 4
PACKED_POINT = np.dtype([("time", ">i8"), ("value", ">f8")])
MICROSECONDS_TO_2000 = 946_684_800 * 10**6
# Beyond this, rows at one time are several meters, not corrections or the autumn's doubled hour.
MAX_CLASHING_SHARE, MAX_CLASHING_HOURS = 0.25, 3
# Patterns in the message, since a failed connection has no SQLSTATE.
KNOWN_MESSAGES: tuple[tuple[str, Cause, str], ...] = (
    ("password|role .* does not exist", "denied", "check {0}.username and the password"),
    ("pg_hba.conf", "denied", "allow this user and machine in the server's pg_hba.conf"),
    ("certificate|server does not support SSL", "denied", "check {0}.ca_file, and sslmode"),
    ("database .* does not exist", "missing_database", "correct its name at the end of {0}.url"),
    ("permission denied for database", "denied", "GRANT CONNECT on it to this user"),
    ("permission denied for schema", "denied", "GRANT USAGE on it to this user"),
    ("permission denied", "denied", "GRANT SELECT on it to this user"),
    ("statement timeout", "busy", "give the time column an index, or raise {0}.timeout"),
    ("timeout expired", "unreachable", "if it is merely slow, raise {0}.timeout"),
    ("time zone", "format", "correct `time_column_zone`"),
    ("invalid input|out of range|operator does not", "format", "fit `tags` to the columns' types"),
    ("invalid URI|invalid connection option|invalid .* value", "format", "correct {0}.url"),
)


class PostgresSource:
    terms = Terms("table or view", "column", "column")

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self._settings = name, settings

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if selection.as_text:
            return
        first, stop = nanoseconds(start), nanoseconds(end)
        with self._transaction() as connection:
            if not (rows := _rows(connection, selection)):
                return
            for span in pairwise([*range(first, stop, SLICE_NS), stop]):
                with connection.cursor("morrowatt", binary=True) as cursor:
                    cursor.itersize = BUCKETS_PER_FETCH
                    for *tags, packed in cursor.execute(rows.packed(*span, BUCKET_SECONDS)):
                        yield _unpacked(rows, _tags(rows, tags), packed)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        if selection.as_text:
            return []
        with self._transaction() as connection:
            if not (rows := _rows(connection, selection)):
                return []
            query = rows.last(nanoseconds(start), nanoseconds(end))
            return [
                to_points(
                    selection,
                    _tags(rows, tags),
                    np.array([round(seconds * 10**6) * 1000]),
                    np.array([value]),
                )
                for *tags, (seconds, value) in connection.execute(query, binary=True)
            ]

    def schema(self) -> dict[str, list[str]]:
        with self._transaction() as connection:
            return {
                t.name: t.fields for t in find_tables(connection) if t.time_columns and t.fields
            }

    def time_column(self, selection: Selection) -> TimeColumn | None:
        with self._transaction() as connection:
            tables = find_tables(connection, selection.measurement)
        return tables[0].time_column(selection.time_column) if tables else None

    def probe(self) -> None:
        with self._transaction():
            pass

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        """Do nothing: each call has its own connection."""

    @contextmanager
    def _transaction(self) -> Iterator[psycopg.Connection[Any]]:
        """Connect, and turn whatever fails into a `SourceError`."""
        milliseconds = str(math.ceil(self._settings.timeout.total_seconds() * 1000))
        try:
            with closing(psycopg.connect(**self._parameters())) as connection:
                connection.read_only, connection.prepare_threshold = True, None
                # Only for this transaction, as a pooler may pass the session on to others.
                connection.execute(
                    "SELECT set_config('statement_timeout', %s, true), "
                    "set_config('cursor_tuple_fraction', '1', true)",
                    [milliseconds],
                )
                yield connection
                connection.rollback()
        except psycopg.Error as error:
            raise self._failure(error) from None

    def _parameters(self) -> dict[str, Any]:
        """Return libpq's parameters. Those in the url win over the defaults here."""
        settings = self._settings
        seconds = math.ceil(settings.timeout.total_seconds())
        defaults = {
            "application_name": "morrowatt",
            "client_encoding": "UTF8",
            "connect_timeout": seconds,
            # The server enforces the statement's timeout, so a lost one must be noticed here.
            "keepalives_idle": seconds,
            "tcp_user_timeout": 2000 * seconds,
            "sslmode": settings.ca_file and "verify-full",
            "sslrootcert": settings.ca_file and str(settings.ca_file),
        }
        login = {"user": settings.username, "password": secret_of(self.name, settings)}
        given = {
            key: value for key, value in (login | {"dbname": settings.database}).items() if value
        }
        return defaults | conninfo_to_dict(settings.url) | given

    def _failure(self, error: psycopg.Error) -> SourceError:
        said = shortened(error.diag.message_primary or str(error).partition("\n")[0])
        said = said.rpartition("failed: ")[2].removeprefix("FATAL: ")
        what, setting = f"PostgreSQL at {self._settings.url}", f"sources.{self.name}"
        for pattern, cause, remedy in KNOWN_MESSAGES:
            if re.search(pattern, said):
                return SourceError(self.name, f"{what}: {said}; {remedy.format(setting)}", cause)
        if isinstance(error, psycopg.OperationalError):
            remedy = f"check {setting}.url and that it is running"
            return SourceError(self.name, f"cannot reach {what} ({said}); {remedy}", "unreachable")
        return SourceError(self.name, f"{what}: {said}; see its log")


def _rows(connection: psycopg.Connection[Any], selection: Selection) -> Rows | None:
    """Return the selected rows; None if the table, or a column that is named, does not exist."""
    tables, field = find_tables(connection, selection.measurement), selection.fields[0]
    if not tables or not tables[0].columns.keys() >= {field, *selection.tags}:
        return None
    table = tables[0]
    if table.columns[field].category not in "NB":
        raise UserError(
            f"column {field!r} of table {table.name!r} holds {table.columns[field].type}; "
            "choose a numeric column, or read it through a view that converts it"
        )
    time = required_time_column(table, selection)
    tags = {*series_columns(connection, table, time), *selection.tags, *selection.group_by}
    return Rows(table, selection, time, sorted(tags & table.columns.keys() - {field}))


def _tags(rows: Rows, values: list[str | None]) -> Tags:
    return {name: value for name, value in zip(rows.tags, values, strict=True) if value}


def _unpacked(rows: Rows, tags: Tags, packed: bytes) -> Points:
    """Return the points in order of time. Of several at one time, the highest is kept."""
    points = np.frombuffer(packed, PACKED_POINT)
    times, values = (points["time"] + MICROSECONDS_TO_2000) * 1000, points["value"].astype(float)
    if (np.diff(times) <= 0).any():
        order = np.lexsort((values, times))
        times, values = times[order], values[order]
        is_last = np.append(np.diff(times) > 0, True)
        clashes = times[:-1][~is_last[:-1] & (np.diff(values) != 0)]
        hours = len(np.unique(clashes // (3600 * 10**9)))
        if len(clashes) > MAX_CLASHING_SHARE * len(times) and hours > MAX_CLASHING_HOURS:
            others = rows.table.columns.keys() - {rows.time, *rows.selection.fields, *rows.tags}
            raise UserError(
                f"table {rows.table.name!r} has several rows for the same time; add the column "
                f"that tells them apart to `tags` (it has {', '.join(sorted(others)) or 'none'}), "
                "or read it through a view that has one row for each time"
            )
        times, values = times[is_last], values[is_last]
    return to_points(rows.selection, tags, times, values)
