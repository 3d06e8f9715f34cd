"""Finds out how a PostgreSQL table holds its readings, from its columns' types and names."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from psycopg import Connection
from psycopg.sql import SQL, Identifier, Literal

from morrowatt.errors import UserError
from morrowatt.reading_status import is_status_name, says_estimated
from morrowatt.sources.protocol import TimeColumn
from morrowatt.stores.protocol import Selection

ZONED, NAIVE = "timestamptz", "timestamp"
INTEGERS = ("int2", "int4", "int8")
USUAL_TIME_NAMES = ("time", "timestamp", "ts")
# Integers with such a name say whose reading a row is. Text does, unless it describes the reading.
# These count even for meters that never report together; `series.py` finds the rest by the data.
IDENTIFIER = re.compile(
    r"(?i:(.*_)?(id|meter|sensor|channel|device|station|site|feeder|phase|no|nr|number))|.*[a-z]Id"
)
STATE = re.compile(r"(?i)(.*_)?state")
# A view has no keys, so only its names tell which columns give the order of writing.
ROW_NUMBER = re.compile(r"(?i:(.*_)?(id|seq|sequence|serial))|.*[a-z]Id")
REVISION = re.compile(r"(?i)(.*_)?(revision|version|rev)")
INTERVAL_EDGE = re.compile(r"(?i)(.*_)?(start|begin|from|end|to|until|stop)(_?time|_at|_ts)?")
SAMPLED_ROWS = 1000
MAX_STATUSES = 20

COLUMNS = """
    SELECT c.oid, n.nspname, c.relname, pg_table_is_visible(c.oid), a.attname,
           coalesce(base.typname, t.typname), t.typcategory::text,
           has_column_privilege(c.oid, a.attnum, 'SELECT'),
           EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique
                   AND i.indnkeyatts > 1 AND a.attnum = ANY (i.indkey[0:i.indnkeyatts - 1])),
           a.attidentity <> ''
           OR EXISTS (SELECT FROM pg_attrdef d WHERE d.adrelid = c.oid AND d.adnum = a.attnum
                      AND pg_get_expr(d.adbin, d.adrelid) ^@ 'nextval(')
           OR EXISTS (SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique
                      AND i.indnkeyatts = 1 AND a.attnum = i.indkey[0])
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
    """Whether it is one of several in a unique key."""
    is_unique: bool
    """Whether it is a key by itself, or is filled from a sequence."""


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
            if column.category in "NB"
            and not (self.may_identify(name) or column.is_unique or self.is_revision(name))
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
        if not column.may_read or column.category == "D" or self.is_revision(name):
            return False
        if column.category in "SE" or column.type == "uuid":
            return column.is_in_key or not is_remark(name)
        return column.is_in_key or (column.type in INTEGERS and bool(IDENTIFIER.fullmatch(name)))

    def is_revision(self, name: str) -> bool:
        return self.columns[name].type in INTEGERS and bool(REVISION.fullmatch(name))

    def order_of_writing(self, taken: set[str]) -> list[tuple[str, ...]]:
        """Return the keys that order the rows as they were written, the weightiest first.

        They are a revision, the latest of the other timestamps, and a serial number. `taken` are
        the columns that mean something else.
        """
        free = {n: c for n, c in self.columns.items() if c.may_read and n not in taken}
        stamps = [n for n in self.time_columns if n in free and not INTERVAL_EDGE.fullmatch(n)]
        integers = [name for name, column in free.items() if column.type in INTEGERS]
        serials = [name for name in integers if free[name].is_unique]
        serials += filter(ROW_NUMBER.fullmatch, integers)
        keys = [name for name in integers if self.is_revision(name)][:1], stamps, serials[:1]
        return [tuple(key) for key in keys if key]

    def status_columns(self, field: str, tags: Collection[str]) -> list[str]:
        """Return the columns that may say how a field's readings were obtained."""
        others = [other.lower() for other in self.fields if other != field]

        def is_another_fields(name: str) -> bool:
            is_own = name.startswith(f"{field.lower()}_")
            return not is_own and any(name.startswith(f"{other}_") for other in others)

        return [
            name
            for name, column in self.columns.items()
            if column.may_read and name not in (field, *tags)
            if column.category in "SE"
            or (is_status_name(name) and (column.category == "B" or column.type in INTEGERS))
            if not is_another_fields(name.lower())
        ]


def is_remark(name: str) -> bool:
    """Tell whether a column of this name describes a reading, and not whose it is."""
    return is_status_name(name) or bool(STATE.fullmatch(name))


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


def tag_columns(connection: Connection[Any], table: Table, time: str) -> list[str]:
    """Return the columns that name a row's series. A sample shows which merely number the rows."""
    names = [name for name in table.columns if table.may_identify(name)]
    if not names:
        return []
    columns = SQL(", ").join(SQL("{}::text").format(Identifier(name)) for name in (time, *names))
    query = SQL("SELECT {} FROM {} LIMIT {}").format(columns, table.sql, SAMPLED_ROWS)
    rows = connection.execute(query).fetchall()
    if not rows[1:]:
        return names
    times, *distinct = map(set, zip(*rows, strict=True))
    # A column whose every value is new names meters only if the rows are all of one moment.
    return [
        name
        for name, texts in zip(names, distinct, strict=True)
        if len(texts) < len(rows) or len(times) == 1
        if len(texts) > MAX_STATUSES or not any(map(says_estimated, filter(None, texts)))
    ]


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
