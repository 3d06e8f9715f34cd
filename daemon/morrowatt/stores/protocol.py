"""The interface of a store, and the points that it holds.

Spans include their start and leave out their end.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from morrowatt.errors import RunError

Tags = Mapping[str, str]
Cause = Literal[
    "unreachable", "busy", "denied", "missing_database", "full", "rejected", "expired", "format"
]
EVER = datetime(1970, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_UTC_TIMES = pd.DatetimeTZDtype("ns", "UTC")


class StoreError(RunError):
    def __init__(self, message: str, cause: Cause = "rejected", retry_after: float = 0) -> None:
        super().__init__(message)
        self.cause = cause
        self.retry_after = retry_after
        self.exit_code = 2 if cause in ("denied", "missing_database", "format") else 1


@dataclass(frozen=True)
class Selection:
    measurement: str
    fields: tuple[str, ...] = ()
    """Empty means all."""
    tags: Tags = field(default_factory=dict)
    """An empty value selects the series that lack the tag."""
    as_text: bool = False
    """Asks for the text of one field, where a store hides it behind that field's numbers.

    InfluxDB does so if the type changed between shards. Other stores ignore this.
    """
    time_column: str | None = None
    time_zone: str | None = None
    """Of a time column that has none."""
    group_by: tuple[str, ...] = ()
    """Columns that count as tags."""
    ignored: tuple[str, ...] = ()
    """Columns that never do. These four are for SQL, where a table does not say."""
    sites: tuple[str, ...] | None = None
    """For reading from the store: only the series whose tag `site` is one of these."""
    kind: Literal["power", "energy", "counter"] | None = None
    label: Literal["start", "end"] | None = None
    """What the settings of a load state, for files, whose times may mark either edge."""


@dataclass(frozen=True)
class Points:
    """Part of one series."""

    measurement: str
    tags: Tags
    fields: pd.DataFrame
    """Floats or text by ascending UTC time; NaN is a field that the point does not have."""

    def cells(self) -> tuple[Sequence[int], Mapping[str, Sequence[Any]]]:
        """Return the times in nanoseconds, and the values of each field, as plain Python values."""
        names, values = self.fields.columns.tolist(), self.fields.to_numpy(object).T.tolist()
        return self.fields.index.as_unit("ns").asi8.tolist(), dict(zip(names, values, strict=True))

    def timed_rows(self) -> Iterator[tuple[int, dict[str, float | str]]]:
        """Yield each point's time in nanoseconds and its fields, without the missing ones.

        Numbers become floats, so that a field's type never changes.
        """
        times, columns = self.cells()
        for time, *values in zip(times, *columns.values(), strict=True):
            row = {
                name: value if isinstance(value, str) else float(value)
                for name, value in zip(columns, values, strict=True)
                if value is not None and (isinstance(value, str) or math.isfinite(value))
            }
            if row:
                yield time, row

    def rows(self) -> list[dict[str, Any]]:
        """Return the fields that each point has."""
        return [row for _, row in self.timed_rows()]

    def column(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the times in nanoseconds and one field's values, both shaped (points,)."""
        times, fields = self.fields.index.as_unit("ns").asi8, self.fields
        return times, fields[name].to_numpy() if name in fields else np.full(len(times), np.nan)


class PlainPoints(Points):
    """Points that hold their `cells`, and build their frame only on demand.

    For a few rows, a frame costs more than the query or the write.
    """

    def __init__(
        self,
        measurement: str,
        tags: Tags,
        times: Sequence[int],
        columns: Mapping[str, Sequence[Any]],
    ) -> None:
        vars(self).update(measurement=measurement, tags=tags)
        self._times, self._columns = times, columns

    @cached_property
    def fields(self) -> pd.DataFrame:
        return to_frame(self._time_array, self._columns)

    def cells(self) -> tuple[Sequence[int], Mapping[str, Sequence[Any]]]:
        return self._times, self._columns

    def column(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        times, columns = self._time_array, self._columns
        return times, to_array(columns[name]) if name in columns else np.full(len(times), np.nan)

    @cached_property
    def _time_array(self) -> np.ndarray:
        return np.array(self._times, np.int64)


def one_point(measurement: str, tags: Tags, time: int, fields: Mapping[str, Any]) -> Points:
    """Return a single point, at a time in nanoseconds."""
    return PlainPoints(measurement, tags, [time], {name: [x] for name, x in fields.items()})


def with_labels(points: Points, labels: Mapping[str, Any]) -> Points:
    """Return the points with further fields, which are the same in all of them."""
    times, columns = points.cells()
    constant = {name: [value] * len(times) for name, value in labels.items()}
    return PlainPoints(points.measurement, points.tags, times, {**columns, **constant})


class Readable(Protocol):
    """What the store and the sources have in common."""

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        """Yield the points in pieces of bounded size, in time order within each series."""

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        """Return the last point of each series in the span. Select exactly one field."""

    def schema(self) -> dict[str, list[str]]:
        """Return the numeric fields of each measurement."""


class Store(Readable, Protocol):
    """A time-series store, safe to share between threads.

    Every failure is a `StoreError`, never an empty answer.
    """

    def write(self, batch: Iterable[Points]) -> None:
        """Write the points. Fields merge into a point of the same series and time; new ones win."""

    def delete(self, selection: Selection, start: datetime, end: datetime) -> bool:
        """Remove whole points. False if this store or user cannot delete."""

    def probe(self) -> None:
        """Run a real, cheap query."""

    def ping(self) -> None:
        """Test that the store is there, without a query, which some stores bill."""

    def close(self) -> None: ...


class Found(NamedTuple):
    series: list[Points]
    """The last point of each."""
    since: datetime | None = None
    """Set if the search stopped early: series that ended before this were not seen."""


@runtime_checkable
class LimitsSpans(Protocol):
    """A store for which `latest` over years may take hundreds of queries."""

    def search(self, selection: Selection, start: datetime, end: datetime, near: datetime) -> Found:
        """Return what `latest` does, or only the newest series, searching back from `near`."""


@runtime_checkable
class SendsSlowly(Protocol):
    """A store that may take long to send many points."""

    def sends_slowly(self) -> bool:
        """Return whether a few more queries, for blocks of points, cost less than the points."""


@runtime_checkable
class Summarises(Protocol):
    """A server that can show which points have changed, without sending them."""

    def summarise(
        self, selection: Selection, start: datetime, end: datetime, width: timedelta
    ) -> list[Points] | None:
        """Return the `count` and `sum` of one field in each bin that has points.

        Bins lie at multiples of `width` from 1970. The result is None if the server refuses.
        """


@runtime_checkable
class BillsQueries(Protocol):
    """A store that may charge for each query."""

    def bills_queries(self) -> bool:
        """Return whether this one does."""


@runtime_checkable
class TellsSize(Protocol):
    """A store that knows what its points take on disk."""

    bytes_per_field: int
    """Roughly, for one field of one point."""

    def size(self) -> int | None:
        """Return the database's bytes, or None if the server does not tell this login."""


def search_latest(
    store: Readable, selection: Selection, start: datetime, end: datetime, near: datetime
) -> Found:
    """Return the last point of each series, as far as a few queries around `near` can tell."""
    if isinstance(store, LimitsSpans):
        return store.search(selection, start, end, near)
    return Found(store.latest(selection, start, end))


def read_whole(
    store: Readable, selection: Selection, start: datetime, end: datetime
) -> list[Points]:
    """Return each matching series in one piece. Only for spans known to be small."""
    pieces: dict[tuple[tuple[str, str], ...], list[pd.DataFrame]] = {}
    for points in store.read(selection, start, end):
        pieces.setdefault(tuple(sorted(points.tags.items())), []).append(points.fields)
    return [
        Points(selection.measurement, dict(tags), pd.concat(frames) if frames[1:] else frames[0])
        for tags, frames in pieces.items()
    ]


def nanoseconds(moment: datetime) -> int:
    """Return the Unix time in nanoseconds, clamped to 64 bits so that a wide span is no error."""
    stamp = pd.Timestamp(moment)
    if not 1700 < stamp.year < 2250:
        return (2**63 - 2**10) * (1 if stamp.year > 1970 else -1)
    return int(stamp.value)


def to_index(times: Sequence[int] | np.ndarray) -> pd.DatetimeIndex:
    """Return UTC times that are given in nanoseconds."""
    return pd.DatetimeIndex(np.array(times, np.int64), dtype=_UTC_TIMES, name="time")


def to_frame(
    times: Sequence[int] | np.ndarray, columns: Mapping[str, Sequence[Any] | np.ndarray]
) -> pd.DataFrame:
    """Return the columns as a frame, indexed by UTC times given in nanoseconds."""
    index = to_index(times)
    arrays = [to_array(values) for values in columns.values()]
    if arrays and all(array.dtype == float for array in arrays):  # This way is much quicker.
        return pd.DataFrame(np.array(arrays).T, index, _column_names(*columns).view(), copy=False)
    return pd.DataFrame(dict(zip(columns, arrays, strict=True)), index=index, copy=False)


@lru_cache(maxsize=256)
def _column_names(*names: str) -> pd.Index:
    return pd.Index(names)


def to_array(values: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Return floats with NaN for None, or objects if there is any text."""
    if isinstance(values, np.ndarray) and values.dtype == float:
        return values
    return np.array(values, dtype=object if str in set(map(type, values)) else float)
