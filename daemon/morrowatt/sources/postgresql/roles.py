"""Asks the server which role each of a table's columns has in the rows of a selection."""

from dataclasses import replace
from typing import Any

from psycopg import Connection

from morrowatt.errors import UserError
from morrowatt.reading_status import statuses_of
from morrowatt.sources.postgresql.points import separating_names
from morrowatt.sources.postgresql.queries import ESTIMATED, NULL, Mark, Rows, Span
from morrowatt.sources.postgresql.series import worth_watching
from morrowatt.sources.postgresql.tables import (
    INTEGERS,
    MAX_STATUSES,
    SAMPLED_ROWS,
    find_tables,
    is_remark,
    required_time_column,
    tag_columns,
)
from morrowatt.stores.protocol import Selection

# Enough for a dozen rounds of a thousand meters.
SURVEYED_ROWS = 20_000


def plain_rows(connection: Connection[Any], selection: Selection) -> Rows | None:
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


def described_rows(connection: Connection[Any], selection: Selection) -> Rows | None:
    """Return the selected rows, with the columns that name their series and give their order."""
    if not (rows := plain_rows(connection, selection)):
        return None
    table, field = rows.table, selection.fields[0]
    tags = {*tag_columns(connection, table, rows.time), *selection.tags, *selection.group_by}
    order = table.order_of_writing({rows.time, field, *tags})
    tags = tags & table.columns.keys() - {field, *selection.ignored}
    return replace(rows, tags=sorted(tags), order=order)


def with_watched(connection: Connection[Any], rows: Rows) -> Rows:
    """Return the rows with the other columns that may turn out to tell series apart."""
    table, selection = rows.table, rows.selection
    known = {*selection.fields, *selection.ignored, *rows.tags, *table.time_columns}
    known |= {mark.column for mark in rows.marks}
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


def with_found_tags(connection: Connection[Any], rows: Rows, span: Span) -> Rows:
    """Return the rows with a tag for each column that tells the span's newest series apart."""
    rows = with_watched(connection, rows)
    while rows.watched:
        samples = connection.execute(rows.sample(SURVEYED_ROWS, span), binary=True)
        found = (separating_names(rows, rows.unpacked(packed)) for *_, packed in samples)
        if not (names := next(filter(None, found), None)):
            break
        others = [name for name in rows.watched if name not in names]
        rows = replace(rows, tags=[*rows.tags, *names], watched=others)
    return rows


def with_marks(connection: Connection[Any], rows: Rows, span: Span) -> tuple[Rows, list[float]]:
    """Return the rows with the marks that their status columns have in a span.

    Also return when each mark of an estimate occurs first and last, in seconds.
    """
    marks, estimated_at = [], []
    for name in rows.table.status_columns(rows.selection.fields[0], rows.tags):
        # What a letter means depends on the column's other letters, which a short span may lack.
        texts = [text for text, *_ in connection.execute(rows.texts(name, None, SAMPLED_ROWS))]
        is_free = rows.table.columns[name].type in INTEGERS or not is_remark(name)
        if is_free and len(texts) > MAX_STATUSES:
            continue
        found = connection.execute(rows.texts(name, span, SURVEYED_ROWS)).fetchall()
        statuses = statuses_of(name, [*(text for text, *_ in found), *texts])
        for word, status in ("estimated", ESTIMATED), ("null", NULL):
            if marked := [row for row, one in zip(found, statuses, strict=False) if one == word]:
                marks.append(Mark(name, [text for text, *_ in marked], status))
                estimated_at += [t for _, *times in marked for t in times if status == ESTIMATED]
    return replace(rows, marks=marks), estimated_at
