"""InfluxDB 1.x, 2.x, 3 and Cloud as a store."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from morrowatt.settings.store import StoreSettings
from morrowatt.stores import influxql
from morrowatt.stores.batch import shared_answers
from morrowatt.stores.influx_errors import TooLargeError, not_influxdb
from morrowatt.stores.influx_http import InfluxHttp
from morrowatt.stores.influx_spans import ANY_SPAN, CORE_SPAN, Parts
from morrowatt.stores.influx_versions import (
    MAX_SHIFT,
    as_version,
    new_version,
    newest,
    versions_of,
)
from morrowatt.stores.measurements import IMPORTED, REWRITTEN
from morrowatt.stores.protocol import (
    Found,
    PlainPoints,
    Points,
    Selection,
    StoreError,
    nanoseconds,
)

Statement = Callable[[Selection, int, int], str]

# A search gives up after so many parts of the shortest length: on Core, about two weeks of files.
MAX_EMPTY_PARTS = 4
LINES_PER_REQUEST = 10_000
_IN_MEASUREMENT = {",": r"\,", " ": r"\ ", "\n": r"\n", "\t": r"\t", "\r": r"\r"}
MEASUREMENT_ESCAPES = str.maketrans(_IN_MEASUREMENT)
NAME_ESCAPES = str.maketrans(_IN_MEASUREMENT | {"=": r"\="})
TEXT_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\"})


class InfluxStore:
    bytes_per_field = 10

    def __init__(self, settings: StoreSettings) -> None:
        self._settings, self._http = settings, InfluxHttp(settings)
        # DELETE takes no retention policy, so it would reach the points of another.
        self._may_delete = not settings.retention_policy
        # What the server's refusals have taught: the longest span to ask for, by measurement.
        self._max_spans: dict[str, int] = {}
        self._max_lines = LINES_PER_REQUEST

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        plain = self._select(influxql.select, selection, start, end)
        if not self._has_versions(selection.measurement):
            return plain
        later = self._select(influxql.select, versions_of(selection), start, end + MAX_SHIFT)
        return newest(selection.measurement, plain, later, nanoseconds(start), nanoseconds(end))

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        found = self._select(influxql.select_last, selection, start, end)
        return list({frozenset(points.tags.items()): points for points in found}.values())

    def search(self, selection: Selection, start: datetime, end: datetime, near: datetime) -> Found:
        if selection.as_text and not self._holds_text(selection):
            return Found([])
        first, stop = nanoseconds(start), nanoseconds(end)
        if not self._max_spans:
            with suppress(TooLargeError):
                return Found(list(self._query(influxql.select_last, selection, first, stop)))
        # A limit that one measurement met is the best guess for the next.
        length = min(self._max_spans.values(), default=CORE_SPAN)
        since = min(stop, max(first, nanoseconds(near) - length))
        found: list[Points] = []
        parts = Parts(first, since, length, backwards=True)
        try:
            found += self._query(influxql.select_last, selection, since, stop)
            self._max_spans.setdefault(selection.measurement, length)
        except TooLargeError:
            found += self.latest(selection, pd.Timestamp(since, tz="UTC"), end)
        empty_parts = 0
        while parts and not found and empty_parts < MAX_EMPTY_PARTS:
            try:
                found += self._query(influxql.select_last, selection, *parts.current)
            except TooLargeError:
                if not parts.shorten():
                    raise
            else:
                empty_parts += parts.length <= length
                parts.advance(was_empty=not found)
        return Found(found, pd.Timestamp(parts.end, tz="UTC") if parts else None)

    def sends_slowly(self) -> bool:
        return self._http.server().overwrites  # The others bill or limit their queries.

    def summarise(
        self, selection: Selection, start: datetime, end: datetime, width: timedelta
    ) -> list[Points] | None:
        statement = partial(influxql.select_summary, seconds=round(width.total_seconds()))
        try:
            return list(self._select(statement, selection, start, end))
        except StoreError as error:  # Such as by `max-select-buckets`, or for a field of text.
            if error.cause != "rejected":
                raise
            return None

    def write(self, batch: Iterable[Points]) -> None:
        batch = list(batch)
        rewritten = [p for p in batch if self._has_versions(p.measurement) and len(p.fields)]
        if not rewritten:
            self._write(batch)
            return
        with new_version() as version:
            self._write([*(as_version(points, version) for points in rewritten), *batch])

    def delete(self, selection: Selection, start: datetime, end: datetime) -> bool:
        if not self._has_versions(selection.measurement):
            return self._delete(selection, start, end)
        if found := list(self.read(selection, start, end)):
            with new_version() as version:
                self._write(as_version(points, version, deleted=True) for points in found)
        self._delete(selection, start, end)  # Cloud on TSM can.
        return True

    def schema(self) -> dict[str, list[str]]:
        fields: dict[str, list[str]] = {}
        for series in self._http.query("SHOW FIELD KEYS"):
            if series.get("columns") != ["fieldKey", "fieldType"]:
                raise not_influxdb(self._settings)
            for name, kind in series.get("values") or []:
                if kind != "string":
                    fields.setdefault(series["name"], []).append(name)
        return fields

    def probe(self) -> None:
        # /ping succeeds with a wrong password, and SHOW with a missing database.
        statement = influxql.select(Selection("load_forecast", ("value",)), 0, 1)
        for series in self._http.query(statement, chunked=False):
            self._check_columns(series)

    def ping(self) -> None:
        self._http.ping()

    def bills_queries(self) -> bool:
        """Tell whether this is InfluxDB Cloud, by what it says of itself or by its address."""
        return "cloud" in " ".join(self._http.server()).lower() or (
            ".influxdata.com" in self._settings.url
        )

    def size(self) -> int | None:
        """Return the size of the database's shards, which version 1 tells its administrators."""
        if not self._http.server().version.startswith("1."):
            return None
        try:
            sizes = [
                int(shard["values"][0][shard["columns"].index("diskBytes")])
                for shard in self._http.query("SHOW STATS FOR 'shard'")
                if shard["tags"]["database"] == self._settings.database
            ]
        except (StoreError, LookupError, ValueError):
            return None
        return sum(sizes)

    def refuses_writes(self) -> bool:
        """Tell whether the login may only read. This sends a write without a point."""
        try:
            self._http.write([])
        except StoreError as error:
            return error.cause == "denied"
        return False

    def close(self) -> None:
        self._http.close()

    def _has_versions(self, measurement: str) -> bool:
        return measurement in REWRITTEN and not self._http.server().overwrites

    def _select(
        self, statement: Statement, selection: Selection, start: datetime, end: datetime
    ) -> Iterator[Points]:
        """Yield the answers for the whole span, split as far as the server demands."""
        if selection.as_text and not self._holds_text(selection):
            return
        is_shared = selection.measurement == IMPORTED and shared_answers() is not None
        if is_shared and self._has_no_imports():
            return
        for group in influxql.in_site_groups(selection):
            yield from self._select_in_parts(statement, group, start, end)

    def _select_in_parts(
        self, statement: Statement, selection: Selection, start: datetime, end: datetime
    ) -> Iterator[Points]:
        length = self._max_spans.get(selection.measurement, ANY_SPAN)
        parts = Parts(nanoseconds(start), nanoseconds(end), length)
        while parts:
            began = False
            try:
                for points in self._query(statement, selection, *parts.current):
                    began = True
                    yield points
            except TooLargeError:
                if began or not parts.shorten():
                    raise
                self._max_spans[selection.measurement] = parts.length
            else:
                parts.advance(was_empty=not began)

    def _query(
        self, statement: Statement, selection: Selection, start: int, end: int
    ) -> Iterator[Points]:
        for series in self._http.query(statement(selection, start, end)):
            self._check_columns(series)
            # Before 3.4, last() of no points gives a row of nulls.
            if (rows := series.get("values")) and (rows[1:] or rows[0][0] is not None):
                tags = {key: value for key, value in (series.get("tags") or {}).items() if value}
                times, *values = zip(*rows, strict=True)
                columns = dict(zip(series["columns"][1:], values, strict=True))
                yield PlainPoints(selection.measurement, tags, times, columns)

    def _holds_text(self, selection: Selection) -> bool:
        return [selection.fields[0], "string"] in self._field_types(selection.measurement)

    def _has_no_imports(self) -> bool:
        """Return whether a batch can do without asking for each site's imported history."""
        # SHOW may look at another retention policy, or on version 3 at recent points only.
        is_sure = not self._settings.retention_policy and self._http.server().overwrites
        return is_sure and not self._field_types(IMPORTED)

    def _field_types(self, measurement: str) -> list[list[str]]:
        answers, key = shared_answers(), (self, "field types", measurement)
        answers = {} if answers is None else answers
        if key not in answers:
            found = self._http.query(f"SHOW FIELD KEYS FROM {influxql.name(measurement)}")
            answers[key] = [row for series in found for row in series.get("values") or []]
        types: list[list[str]] = answers[key]
        return types

    def _check_columns(self, series: dict[str, Any]) -> None:
        if (series.get("columns") or ["time"])[0] != "time":
            raise not_influxdb(self._settings)

    def _write(self, batch: Iterable[Points]) -> None:
        lines = encode(batch)
        expired = None
        while part := list(islice(lines, self._max_lines)):
            expired = self._send(part) or expired
        if expired:
            raise expired

    def _send(self, lines: list[str]) -> StoreError | None:
        """Send the lines, and return the error for expired ones: the others are worth storing."""
        try:
            self._http.write(lines)
        except TooLargeError:
            if len(lines) == 1:
                raise
            half = len(lines) // 2
            expired = self._send(lines[:half]), self._send(lines[half:])
            # Only now is it clear that the size was at fault, and not the points.
            self._max_lines = min(self._max_lines, half)
            return expired[0] or expired[1]
        except StoreError as error:
            if error.cause != "expired":
                raise
            return error
        return None

    def _delete(self, selection: Selection, start: datetime, end: datetime) -> bool:
        if not self._may_delete:
            return False
        statement = influxql.delete(selection, nanoseconds(start), nanoseconds(end))
        try:
            list(self._http.query(statement, "POST"))
        except StoreError as error:
            # Servers that cannot delete refuse in many ways, so ask whether this one is well.
            if error.cause == "unreachable" or error.retry_after:
                raise
            self.probe()
            return False
        return True


def encode(batch: Iterable[Points]) -> Iterator[str]:
    """Yield the points as line protocol.

    The client's `Point` is slower, since it escapes every name for every line.
    """
    for points in batch:
        head = points.measurement.translate(MEASUREMENT_ESCAPES)
        for key, value in sorted(points.tags.items()):
            if value:
                # A backslash at the end would escape the separator.
                padding = " " * value.endswith("\\")
                head += f",{key.translate(NAME_ESCAPES)}={value.translate(NAME_ESCAPES)}{padding}"
        times, cells = points.cells()
        columns = [_fields(name, cells[name]) for name in sorted(cells)]
        for time, *row in zip(times, *columns, strict=True):
            if fields := ",".join(filter(None, row)):
                yield f"{head} {fields} {time}"


def _fields(name: str, values: Iterable[Any]) -> list[str]:
    """Return `name=value` for each value, and "" for a missing one. Numbers become floats."""
    key = name.translate(NAME_ESCAPES)
    return [
        f'{key}="{value.translate(TEXT_ESCAPES)}"'
        if isinstance(value, str)
        else f"{key}={float(value)!r}".removesuffix(".0")
        if value is not None and math.isfinite(value)
        else ""
        for value in values
    ]
