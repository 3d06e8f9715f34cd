"""Builds the SQL that selects a table's readings, and unpacks the answers.

Every name from the settings passes through `Identifier` or `Literal`. Times are nanoseconds on the
column's own clock: the server converts no zone, since it takes names such as CET for fixed offsets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from psycopg.sql import SQL, Composable, Composed, Identifier, Literal

from morrowatt.sources.postgresql.tables import NAIVE, Table
from morrowatt.stores.protocol import Selection

MICROSECONDS_TO_2000 = 946_684_800 * 10**6
Span = tuple[int, int]
MEASURED, ESTIMATED, NULL = range(3)


class Mark(NamedTuple):
    """The texts of a status column that say that a reading is `ESTIMATED`, or `NULL`."""

    column: str
    texts: list[str]
    status: int


class Batch(NamedTuple):
    """Rows of one series. The arrays are shaped (rows,) or (rows, columns)."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]
    statuses: NDArray[np.float64]
    order: NDArray[np.float64]
    """The keys of the order of writing, the weightiest first."""
    watched: NDArray[np.float64]
    """A number for each value of the watched columns."""

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Batch":
        return Batch._make(array[rows] for array in self)


@dataclass(frozen=True)
class Rows:
    """The rows of a table that a selection stands for."""

    table: Table
    selection: Selection
    time: str
    tags: Sequence[str]
    """The columns by which the rows fall into series."""
    order: Sequence[tuple[str, ...]] = ()
    """See `Table.order_of_writing`."""
    watched: Sequence[str] = ()
    """The other columns that may turn out to tell series apart."""
    marks: Sequence[Mark] = ()

    @property
    def is_naive(self) -> bool:
        return self.table.columns[self.time].type == NAIVE

    def packed(self, span: Span, bucket_seconds: int) -> Composed:
        """Return a query for the tags and the packed rows of each series and bucket of time.

        A row is a timestamp and some floats, as the server sends them. That is several times
        quicker than a row of the answer for each.
        """
        return SQL(
            "SELECT {tags} {packed} FROM ({rows}) AS points "
            "GROUP BY {tags} floor(date_part('epoch', t) / {bucket}) ORDER BY min(t)"
        ).format(
            tags=self._aliases, packed=self._packed, rows=self._rows(span), bucket=bucket_seconds
        )

    def sample(self, count: int, span: Span | None = None) -> Composed:
        """Return a query like `packed` for any rows, or a span's newest, largest series first."""
        return SQL(
            "SELECT {tags} {packed} FROM ({rows} {newest} LIMIT {count}) AS points "
            "GROUP BY {tags} () HAVING count(*) > 0 ORDER BY count(*) DESC LIMIT 20"
        ).format(
            tags=self._aliases,
            packed=self._packed,
            rows=self._rows(span) if span else self._rows(),
            newest=SQL("ORDER BY t DESC" if span else ""),
            count=count,
        )

    def unpacked(self, packed: bytes) -> Batch:
        """Return the packed rows in order of time."""
        width = 1 + len(self._numbers)
        rows = np.frombuffer(packed, np.dtype([("time", ">i8"), ("numbers", ">f8", (width,))]))
        times, numbers = (rows["time"] + MICROSECONDS_TO_2000) * 1000, rows["numbers"].astype(float)
        edges = np.cumsum([1, len(self.order), len(self.watched)])
        values, order, watched, statuses = np.hsplit(numbers, edges)
        batch = Batch(times, values[:, 0], statuses.sum(axis=1), order, watched)
        return batch.take(np.argsort(times)) if (np.diff(times) < 0).any() else batch

    def last(self, span: Span) -> Composed:
        """Return a query for the tags of each series, and its last row from seconds to value."""
        keys = SQL("").join(SQL("{}, ").format(_number(n)) for n in range(len(self.order)))
        return SQL(
            "SELECT {tags} max(ARRAY[date_part('epoch', t), {keys} v]) FROM ({rows}) AS points "
            "WHERE {status} < {null} GROUP BY {tags} () HAVING count(*) > 0"
        ).format(
            tags=self._aliases,
            keys=keys,
            rows=self._rows(span),
            status=_number(len(self._numbers) - 1) if self.marks else MEASURED,
            null=NULL,
        )

    def newest(self) -> Composed:
        """Return a query for the time of the newest row, in seconds."""
        return SQL("SELECT date_part('epoch', max(t)) FROM ({}) AS points").format(self._rows())

    def counts(self, *spans: Span) -> Composed:
        """Return a query for each minute of the spans that has rows, and how many."""
        return SQL(
            "SELECT floor(date_part('epoch', t) / 60)::int8, count(*) FROM ({}) AS points "
            "GROUP BY 1 ORDER BY 1"
        ).format(self._rows(*spans))

    def texts(self, column: str, span: Span | None, count: int) -> Composed:
        """Return a query for a column's texts in a span, or else in any `count` rows.

        Each comes with the times of its first and last row, in seconds.
        """
        rows = replace(self, tags=[column])
        return SQL(
            "SELECT {text}, date_part('epoch', min(t)), date_part('epoch', max(t)) "
            "FROM ({rows} LIMIT {sampled}) AS points WHERE {text} <> '' GROUP BY 1 LIMIT {count}"
        ).format(
            text=_tag(0),
            rows=rows._rows(span) if span else rows._rows(),
            sampled=SQL("ALL") if span else count,
            count=count,
        )

    def sums(self, span: Span, bin_seconds: int) -> Composed:
        """Return a query for each bin's start, its rows' count and sum, and that of the watched."""
        watched = [_number(len(self.order) + n) for n in range(len(self.watched))]
        return SQL(
            "SELECT floor(date_part('epoch', t) / {width}) * {width}, count(*), sum(v), "
            "sum({watched}) "
            "FROM ({rows}) AS points GROUP BY 1 ORDER BY 1"
        ).format(
            width=bin_seconds,
            watched=SQL(" + ").join(
                [SQL("0::float8"), *(SQL("greatest({}, -3e9)").format(n) for n in watched)]
            ),
            rows=self._rows(span),
        )

    @property
    def _numbers(self) -> list[Composable]:
        """What is packed after the value: the order, the watched columns, and any status."""
        keys = (SQL(", ").join(map(self._as_float, key)) for key in self.order)
        # `greatest` skips NULL, which would drop the whole row from the packed ones.
        numbers: list[Composable] = [
            SQL("greatest({}, '-Infinity')").format(number)
            for number in (*keys, *map(self._as_float, self.watched))
        ]
        marks = [
            SQL("({}::text = ANY ({}))::int * {}").format(Identifier(column), texts, status)
            for column, texts, status in self.marks
        ]
        if marks:
            numbers.append(SQL("greatest(0, {})::float8").format(SQL(", ").join(marks)))
        return numbers

    @property
    def _aliases(self) -> Composable:
        return SQL("").join(SQL("{}, ").format(_tag(n)) for n in range(len(self.tags)))

    @property
    def _packed(self) -> Composable:
        numbers = [Identifier("v"), *map(_number, range(len(self._numbers)))]
        return SQL("string_agg({}(t) || {}, ''::bytea)").format(
            SQL("timestamp_send" if self.is_naive else "timestamptz_send"),
            SQL(" || ").join(SQL("float8send({})").format(name) for name in numbers),
        )

    def _rows(self, *spans: Span) -> Composable:
        """Return a query for the tags, the time `t`, the finite value `v` and the other numbers."""
        time, value = Identifier(self.time), self._as_float(self.selection.fields[0])
        conditions = [SQL("{0} > '-Infinity' AND {0} < 'Infinity'").format(value)]
        between = SQL("{0} >= {1} AND {0} < {2}")
        within = [between.format(time, *map(self._moment, span)) for span in spans]
        within = within or [SQL("isfinite({})").format(time)]
        conditions.append(SQL("({})").format(SQL(" OR ").join(within)))
        for key, text in self.selection.tags.items():
            # An untyped literal takes the column's type, so an index on an integer serves too.
            test = SQL("{} = {}") if text else SQL("coalesce({}::text, '') = {}")
            conditions.append(test.format(Identifier(key), Literal(text)))
        columns = [
            *(
                SQL("{}::text AS {}").format(Identifier(t), _tag(n))
                for n, t in enumerate(self.tags)
            ),
            SQL("{} AS t, {} AS v").format(time, value),
            *(SQL("{} AS {}").format(one, _number(n)) for n, one in enumerate(self._numbers)),
        ]
        return SQL("SELECT {} FROM {} WHERE {}").format(
            SQL(", ").join(columns), self.table.sql, SQL(" AND ").join(conditions)
        )

    def _as_float(self, name: str) -> Composable:
        column = self.table.columns[name]
        if column.category == "N" and column.type != "money":
            return SQL("{}::float8").format(Identifier(name))
        if column.category == "B":
            return SQL("{}::int::float8").format(Identifier(name))
        if column.category == "D":
            return SQL("date_part('epoch', {})").format(Identifier(name))
        return SQL("hashtext({}::text)::float8").format(Identifier(name))

    def _moment(self, time: int) -> Composable:
        """Return the literal for a time, rounded up to the server's microseconds."""
        moment = pd.Timestamp(-(-time // 1000), unit="us", tz=None if self.is_naive else "UTC")
        return SQL("{}::timestamp" if self.is_naive else "{}::timestamptz").format(
            Literal(moment.isoformat())
        )


def _tag(position: int) -> Identifier:
    return Identifier(f"tag_{position}")


def _number(position: int) -> Identifier:
    return Identifier(f"number_{position}")
