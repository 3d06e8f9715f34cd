"""InfluxDB 1.x, 2.x and 3 as a store, on one code path."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from functools import cached_property
from itertools import islice
from typing import Any

import pandas as pd

from morrowatt.settings.store import StoreSettings
from morrowatt.stores import influxql
from morrowatt.stores.influx_http import InfluxHttp, TooLargeError
from morrowatt.stores.protocol import Points, Selection, StoreError, nanoseconds, to_frame, to_rows

MIN_SPAN = 600 * 10**9
LINES_PER_REQUEST = 10_000
_IN_MEASUREMENT = {",": r"\,", " ": r"\ ", "\n": r"\n", "\t": r"\t", "\r": r"\r"}
MEASUREMENT_ESCAPES = str.maketrans(_IN_MEASUREMENT)
NAME_ESCAPES = str.maketrans(_IN_MEASUREMENT | {"=": r"\="})
TEXT_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\"})


class InfluxStore:
    def __init__(self, settings: StoreSettings) -> None:
        self._http = InfluxHttp(settings)
        # DELETE takes no retention policy, so it would reach the points of another.
        self._may_delete = not settings.retention_policy
        # Both shrink when the server refuses, and stay so.
        self._max_span = 2**64
        self._max_lines = LINES_PER_REQUEST

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        return self._select(influxql.select, selection, start, end)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        found = self._select(influxql.select_last, selection, start, end)
        return list({frozenset(points.tags.items()): points for points in found}.values())

    def write(self, batch: Iterable[Points]) -> None:
        lines = encode(batch)
        expired = None
        while part := list(islice(lines, self._max_lines)):
            try:
                self._send(part)
            except StoreError as error:
                if error.cause != "expired":
                    raise
                expired = error  # The newer points are still worth storing.
        if expired:
            raise expired

    def delete(self, selection: Selection, start: datetime, end: datetime) -> bool:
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

    def schema(self) -> dict[str, list[str]]:
        fields: dict[str, list[str]] = {}
        for series in self._http.query("SHOW FIELD KEYS"):
            for name, kind in series.get("values") or []:
                if kind != "string":
                    fields.setdefault(series["name"], []).append(name)
        return fields

    def probe(self) -> None:
        # /ping succeeds with a wrong password, and SHOW with a missing database.
        list(self._http.query(influxql.select(Selection("load_forecast", ("value",)), 0, 1)))

    def close(self) -> None:
        self._http.close()

    def _select(
        self,
        statement: Callable[[Selection, int, int], str],
        selection: Selection,
        start: datetime,
        end: datetime,
    ) -> Iterator[Points]:
        if selection.as_text and not self._holds_text(selection):
            return
        position, stop = nanoseconds(start), nanoseconds(end)
        while position < stop:
            until = min(stop, position + self._max_span)
            began = False
            try:
                for series in self._http.query(statement(selection, position, until)):
                    if series.get("values"):
                        began = True
                        yield _LazyPoints(selection, series)
            except TooLargeError:
                if began or until - position <= MIN_SPAN:
                    raise
                self._max_span = (until - position) // 2
            else:
                position = until

    def _holds_text(self, selection: Selection) -> bool:
        found = self._http.query(f"SHOW FIELD KEYS FROM {influxql.name(selection.measurement)}")
        types = [row for series in found for row in series.get("values") or []]
        return [selection.fields[0], "string"] in types

    def _send(self, lines: list[str]) -> None:
        try:
            self._http.write(lines)
        except TooLargeError:
            if len(lines) == 1:
                raise
            half = len(lines) // 2
            self._max_lines = min(self._max_lines, half)
            self._send(lines[:half])
            self._send(lines[half:])


class _LazyPoints(Points):
    """Points that build their frame on demand: for a few rows, that is most of a query's cost."""

    def __init__(self, selection: Selection, series: dict[str, Any]) -> None:
        tags = {key: value for key, value in (series.get("tags") or {}).items() if value}
        vars(self).update(measurement=selection.measurement, tags=tags)
        self._names, self._values = series["columns"][1:], series["values"]

    @cached_property
    def fields(self) -> pd.DataFrame:
        times, *columns = zip(*self._values, strict=True)
        return to_frame(times, dict(zip(self._names, columns, strict=True)))

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                name: value if isinstance(value, str) else float(value)
                for name, value in zip(self._names, values, strict=True)
                if value is not None
            }
            for _, *values in self._values
        ]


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
        names = {name: name.translate(NAME_ESCAPES) for name in points.fields.columns.tolist()}
        for time, row in to_rows(points.fields):
            fields = [f"{names[name]}={_field_value(row[name])}" for name in sorted(row)]
            yield f"{head} {','.join(fields)} {time}"


def _field_value(value: float | str) -> str:
    if isinstance(value, str):
        return f'"{value.translate(TEXT_ESCAPES)}"'
    return repr(value).removesuffix(".0")
