"""Finds the records in JSON or JSON Lines, and reads them as a table."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from morrowatt.errors import UserError
from morrowatt.files import limits, words
from morrowatt.files.notes import Notes, listed
from morrowatt.files.shapes import shape_of
from morrowatt.files.tables.table import Table, cell_text, table_of_records, tidy_cell
from morrowatt.files.times.written import is_date, time_format_of

Fields = dict[str, Any]
Lists = dict[str, list[tuple[Fields, list[Fields]]]]
"""By a list's path: for each list there, the fields around it and its records."""

BLANKS = re.compile(r"[\s\ufeff\x1e]*")
UNIX_TIME = re.compile(r"[12]\d{9}(?:\d{3}){0,3}(?:\.\d+)?")


def read_json(text: str, notes: Notes) -> Table | None:
    """Return the longest list of records with a time, and those like it, or None if there is none.

    The fields around a list, such as a meter's name or the unit, apply to all its records.
    """
    found: Lists = defaultdict(list)
    try:
        documents = list(_documents(text))
        _collect(documents[0] if len(documents) == 1 else documents, "", {}, found, 0)
    except json.JSONDecodeError as error:
        raise UserError(
            f"its JSON is damaged or cut short on line {error.lineno}; export it again"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        raise UserError("its JSON has a number of thousands of digits; export it again") from None
    samples = {path: [r for _, own in found[path][:20] for r in own[:20]] for path in found}
    sizes = {path: sum(len(own) for _, own in found[path]) for path in found}
    timed = [path for path in found if any(map(_is_reading, samples[path]))]
    if not timed:
        return None
    longest = max(timed, key=sizes.__getitem__)
    fields = {path: set(chain(*samples[path])) for path in timed}
    chosen = [path for path in timed if fields[path] == fields[longest]]
    notes.how.append(f"The format is JSON{f', with records in {listed(chosen)}' * bool(longest)}.")
    if others := [path for path in timed if path not in chosen and not longest.startswith(path)]:
        notes.cautions.append(f"Left out, being of another form: the records in {listed(others)}.")
    lists = [(around | {"list": path}, own) for path in chosen for around, own in found[path]]
    has_dates = any(_is_date(value) for record in samples[longest] for value in record.values())
    return _as_table(lists, has_dates)


def _documents(text: str) -> Iterator[Any]:
    """Yield the text's one JSON value, or each of those that follow one another."""
    decoder, at = json.JSONDecoder(), 0
    while (blanks := BLANKS.match(text, at)) and blanks.end() < len(text):
        document, at = decoder.raw_decode(text, blanks.end())
        yield document


def _collect(node: Any, path: str, around: Fields, found: Lists, depth: int) -> Fields:
    """Add the lists in `node` to `found`, and return its other fields, with dotted names."""
    if depth > limits.MAX_NESTING:
        raise _too_deep()
    node = _with_records(node, path.rpartition(".")[2] or "value")
    if isinstance(node, list):
        records = [_collect(item, path, around, found, depth + 1) for item in node]
        if records := [record for record in records if record]:
            found[path].append((around, records))
        return {}
    if not isinstance(node, dict):
        return {}
    fields = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
    if len(fields) == len(node):
        return fields
    inside = around | fields
    for key, value in node.items():
        if isinstance(value, dict | list):
            own = _collect(value, f"{path}.{key}".strip("."), inside, found, depth + 1)
            fields |= {f"{key}.{name}": cell for name, cell in own.items()}
    inside |= fields  # The lists hold `inside` itself, so they get the nested fields too.
    return fields


def _with_records(node: Any, name: str) -> Any:
    """Rewrite the other ways to write a table as a list of records."""
    if isinstance(node, list) and node and all(map(_is_plain_list, node)):  # rows
        has_header = all(isinstance(cell, str) and not _is_time(cell) for cell in node[0])
        names = node[0] if has_header else ["time", name] if len(node[0]) == 2 else []
        return _named_rows(node[has_header:], names)
    if not isinstance(node, dict) or not any(isinstance(v, dict | list) for v in node.values()):
        is_series = isinstance(node, dict) and len(node) > 1 and all(map(_is_time, node))
        return [{"time": time, name: value} for time, value in node.items()] if is_series else node
    if all(map(_is_time, node)) and all(isinstance(value, dict) for value in node.values()):
        return [{"time": time, **record} for time, record in node.items()]
    rows = node.get("data", node.get("values"))
    if _plain(node.get("columns")) and isinstance(rows, list) and all(map(_is_plain_list, rows)):
        records = _named_rows(rows, node["columns"])  # as pandas and InfluxDB write them
        for record, time in zip(records, _plain(node.get("index")), strict=False):
            record |= {"index time": time} if _is_time(time) else {}
        return {k: v for k, v in node.items() if not isinstance(v, list)} | {"data": records}
    return _with_columns_zipped(node)


def _with_columns_zipped(node: Fields) -> Fields:
    """Rewrite parallel arrays, of which one holds times, as a list of records."""
    given = node | {
        item["name"]: item["data"]  # as charts have their series
        for value in node.values()
        if isinstance(value, list)
        for item in value
        if isinstance(item, dict) and isinstance(item.get("name"), str) and "data" in item
    }
    columns = {key: own for key, value in given.items() if len(own := _column(value)) > 1}
    size = max(map(len, columns.values()), default=0)
    columns = {key: own for key, own in columns.items() if len(own) == size}
    first = next(iter(columns.values()), {})
    by_time = bool(first) and all(map(_is_time, first))
    has_times = by_time or any(_is_time(next(iter(own.values()))) for own in columns.values())
    if len(columns) < 2 or not has_times:
        return node
    limits.check_shape(size, len(columns))
    records = [
        ({"time": at} if by_time else {}) | {key: own.get(at) for key, own in columns.items()}
        for at in first
    ]
    return {key: value for key, value in node.items() if key not in columns} | {"data": records}


def _column(value: Any) -> dict[Any, Any]:
    """Return a list of plain values by position, or an object of them by time or row number."""
    if isinstance(value, dict) and all(key.isdigit() or _is_time(key) for key in value):
        return value if _is_plain_list(list(value.values())) else {}
    return dict(enumerate(_plain(value)))


def _named_rows(rows: list[list[Any]], names: list[Any]) -> list[Fields]:
    return [
        {str(names[n]) if n < len(names) else f"column {n + 1}": cell for n, cell in enumerate(row)}
        for row in rows
    ]


def _plain(value: Any) -> list[Any]:
    return value if _is_plain_list(value) else []


def _is_plain_list(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)


def _is_date(value: Any) -> bool:
    return is_date(text := tidy_cell(cell_text(value))) or bool(UNIX_TIME.fullmatch(text))


def _is_time(value: Any) -> bool:
    return _is_date(value) or time_format_of(shape_of(cell_text(value))) is not None


def _is_reading(record: Fields) -> bool:
    named = (words.TIME.occur_in(name) or words.PERIOD.occur_in(name) for name in record)
    return len(record) > 1 and (any(map(_is_time, record.values())) or any(named))


def _as_table(lists: list[tuple[Fields, list[Fields]]], has_dates: bool) -> Table:
    """Return the records with the fields around them that can tell something about a reading."""
    names = list(
        dict.fromkeys(name for _, records in lists for record in records for name in record)
    )
    limits.check_shape(sum(len(records) for _, records in lists), len(names))
    shared, preamble = [], []
    every = dict.fromkeys(name for around, _ in lists for name in around if name not in names)
    limits.check_shape(len(lists), len(every))
    for name in every:
        values = {around.get(name) for around, _ in lists}
        if any(map(_is_date, values)) and not words.SERIES_NAME.occur_in(name):
            shared += [name] * (not has_dates)
        elif len(values) == 1 and not words.UNIT.occur_in(name):
            preamble.append([tidy_cell(name), tidy_cell(cell_text(*values))])
        elif any(isinstance(v, str) for v in values) or words.IDENTIFIER.occur_in(name):
            shared.append(name)
    rows = (
        [*(cell_text(record.get(n)) for n in names), *(cell_text(around.get(n)) for n in shared)]
        for around, records in lists
        for record in records
    )
    return replace(table_of_records(rows, [*names, *shared]), preamble=preamble)


def _too_deep() -> UserError:
    return UserError(
        f"its JSON is nested deeper than the limit of {limits.MAX_NESTING} levels; "
        "export a plain list of records"
    )
