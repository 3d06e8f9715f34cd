"""Finds out how a PostgreSQL table holds its readings, and builds the SQL that selects them.

Every name from the settings passes through `Identifier` or `Literal`.
"""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from psycopg import Connection
from psycopg.sql import SQL, Composable, Composed, Identifier, Literal

from morrowatt.errors import UserError
from morrowatt.sources.protocol import TimeColumn
from morrowatt.stores.protocol import Selection

ZONED, NAIVE = "timestamptz", "timestamp"
INTEGERS = ("int2", "int4", "int8")
USUAL_TIME_NAMES = ("time", "timestamp", "ts")
# Integers with such a name say whose reading a row is. Text does, unless it describes the reading.
IDENTIFIER = re.compile(
    r"(?i:(.*_)?(id|meter|sensor|channel|device|station|site|feeder|phase|no|nr|number))|.*[a-z]Id"
)
REMARK = re.compile(r"(?i)(.*_)?(status|state|quality|flags?|comments?|notes?|remarks?)")
SAMPLED_ROWS = 1000

COLUMNS = """
    SELECT c.oid, n.nspname, c.relname, pg_table_is_visible(c.oid), a.attname,
           coalesce(base.typname, t.typname), t.typcategory::text,
           has_column_privilege(c.oid, a.attnum, 'SELECT'),
           EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique
                   AND i.indnkeyatts > 1 AND a.attnum = ANY (i.indkey[0:i.indnkeyatts - 1]))
    FROM pg_class c
    JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_type base ON base.oid = t.typbasetype
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND {}
    ORDER BY c.oid, a.attnum
"""
USER_TABLES = SQL(
    "NOT c.relispartition AND n.nspname !~ '^(pg_|information_schema$|_?timescaledb_)'"
)
NAMED_TABLE = SQL(
    "(c.relname = {0} AND pg_table_is_visible(c.oid) OR n.nspname || '.' || c.relname = {0})"
)


class Column(NamedTuple):
    type: str
    category: str
    may_read: bool
    is_in_key: bool


@dataclass(frozen=True)
class Table:
    name: str
    """As the settings write it: with its schema, unless that is on the search path."""
    sql: Identifier
    columns: dict[str, Column]

    @property
    def time_columns(self) -> list[str]:
        """The columns of timestamps, the likeliest to hold a reading's time first."""
        names = [name for name, column in self.columns.items() if column.type in (ZONED, NAIVE)]
        return sorted(names, key=lambda name: name.lower() not in USUAL_TIME_NAMES)

    @property
    def fields(self) -> list[str]:
        """The columns that hold readings."""
        return [
            name
            for name, column in self.columns.items()
            if column.category in "NB" and not self.may_identify(name)
        ]

    def time_column(self, given: str | None) -> TimeColumn | None:
        """Return the timestamp column that is `given`, or else the likeliest."""
        names = [name for name in self.time_columns if given in (None, name)]
        if not names:
            return None
        is_certain = not names[1:] or names[0].lower() in USUAL_TIME_NAMES
        return TimeColumn(names[0], self.columns[names[0]].type == ZONED, is_certain)

    def may_identify(self, name: str) -> bool:
        """Tell whether the column is of a kind that tells series apart."""
        column = self.columns[name]
        if not column.may_read or column.category == "D":
            return False
        if column.category in "SE" or column.type == "uuid":
            return column.is_in_key or not REMARK.fullmatch(name)
        return column.is_in_key or (column.type in INTEGERS and bool(IDENTIFIER.fullmatch(name)))


def find_tables(connection: Connection[Any], name: str | None = None) -> list[Table]:
    """Return the table or view of this name, or all of the users' own."""
    condition = USER_TABLES if name is None else NAMED_TABLE.format(Literal(name))
    tables: dict[int, Table] = {}
    for oid, schema, own, is_visible, column, *facts in connection.execute(
        SQL(COLUMNS).format(condition)
    ):
        table = Table(own if is_visible else f"{schema}.{own}", Identifier(schema, own), {})
        tables.setdefault(oid, table).columns[column] = Column(*facts)
    return list(tables.values())


def series_columns(connection: Connection[Any], table: Table, time: str) -> list[str]:
    """Return the columns that tell series apart. A sample shows which merely number the rows."""
    names = [name for name in table.columns if table.may_identify(name)]
    if not names:
        return []
    columns = SQL(", ").join(SQL("{}::text").format(Identifier(name)) for name in (time, *names))
    query = SQL("SELECT {} FROM {} LIMIT {}").format(columns, table.sql, SAMPLED_ROWS)
    rows = connection.execute(query).fetchall()
    if not rows[1:]:
        return names
    times, *distinct = (len(set(values)) for values in zip(*rows, strict=True))
    # A column whose every value is new names meters only if the rows are all of one moment.
    return [n for n, count in zip(names, distinct, strict=True) if count < len(rows) or times == 1]


def required_time_column(table: Table, selection: Selection) -> str:
    """Return the column of the readings' times: the one that is named, or the obvious one."""
    given, names = selection.time_column, table.time_columns
    if not names:
        raise UserError(
            f"table {table.name!r} has no column of type timestamp; "
            "read it through a view that makes one, such as with to_timestamp()"
        )
    if (column := table.time_column(given)) and column.is_certain:
        return column.name
    cause = f"no timestamp column {given!r}" if given else "several timestamp columns"
    choices = " or ".join(map(repr, names))
    raise UserError(f"table {table.name!r} has {cause}; set `time_column` to {choices}")


@dataclass(frozen=True)
class Rows:
    """The rows of a table that a selection stands for."""

    table: Table
    selection: Selection
    time: str
    tags: list[str]
    """The columns by which the rows fall into series."""

    def packed(self, start: int, end: int, bucket_seconds: int) -> Composed:
        """Return a query for the tags and the packed points of each series and bucket of time.

        A point is 16 bytes, as the server sends a timestamp and a float. That is several times
        quicker than a row for each.
        """
        return SQL(
            "SELECT {tags} string_agg(timestamptz_send(t) || float8send(v), ''::bytea) {rows} "
            "GROUP BY {tags} floor(date_part('epoch', t) / {bucket}) ORDER BY min(t)"
        ).format(tags=self._aliases, rows=self._from(start, end), bucket=bucket_seconds)

    def last(self, start: int, end: int) -> Composed:
        """Return a query for the tags of each series, and its last point as seconds and value."""
        return SQL(
            "SELECT {tags} max(ARRAY[date_part('epoch', t), v]) {rows} "
            "GROUP BY {tags} () HAVING count(*) > 0"
        ).format(tags=self._aliases, rows=self._from(start, end))

    @property
    def _aliases(self) -> Composable:
        return SQL("").join(SQL("{}, ").format(_alias(n)) for n in range(len(self.tags)))

    def _from(self, start: int, end: int) -> Composable:
        """Return a FROM clause whose rows have the tags, the time `t` and the finite value `v`."""
        selection, field = self.selection, self.selection.fields[0]
        own = Identifier(self.time)
        first, stop = _moment(start), _moment(end)
        time: Composable = own
        conditions: list[Composable] = []
        if self.table.columns[self.time].type == NAIVE:
            zone = Literal(selection.time_zone or "UTC")
            time = SQL("({} AT TIME ZONE {})").format(own, zone)
            # The bare column, so that an index serves; the margin is for changes of the clock.
            conditions.append(
                SQL(
                    "{0} >= ({1} AT TIME ZONE {3}) - interval '3 hours' "
                    "AND {0} < ({2} AT TIME ZONE {3}) + interval '3 hours'"
                ).format(own, first, stop, zone)
            )
        conditions.append(SQL("{0} >= {1} AND {0} < {2}").format(time, first, stop))
        for key, value in selection.tags.items():
            # An untyped literal takes the column's type, so an index on an integer serves too.
            test = SQL("{} = {}") if value else SQL("coalesce({}::text, '') = {}")
            conditions.append(test.format(Identifier(key), Literal(value)))
        is_flag = self.table.columns[field].category == "B"
        columns = [
            *(
                SQL("{}::text AS {}").format(Identifier(name), _alias(n))
                for n, name in enumerate(self.tags)
            ),
            SQL("{} AS t").format(time),
            SQL("{}::int::float8 AS v" if is_flag else "{}::float8 AS v").format(Identifier(field)),
        ]
        return SQL(
            "FROM (SELECT {} FROM {} WHERE {}) AS points WHERE v > '-Infinity' AND v < 'Infinity'"
        ).format(SQL(", ").join(columns), self.table.sql, SQL(" AND ").join(conditions))


def _alias(number: int) -> Identifier:
    return Identifier(f"tag_{number}")


def _moment(time: int) -> Composable:
    """Return the literal for a time in nanoseconds, rounded up to the server's microseconds."""
    moment = pd.Timestamp(-(-time // 1000), unit="us", tz="UTC")
    return SQL("{}::timestamptz").format(Literal(moment.isoformat()))
