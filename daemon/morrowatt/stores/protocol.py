"""What a store can do. Spans include their start and leave out their end."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, Protocol

import pandas as pd

from morrowatt.errors import RunError
from morrowatt.stores.frames import to_rows

Tags = Mapping[str, str]
Cause = Literal[
    "unreachable", "busy", "denied", "missing_database", "full", "rejected", "expired", "format"
]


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


@dataclass(frozen=True)
class Points:
    """Part of one series."""

    measurement: str
    tags: Tags
    fields: pd.DataFrame
    """Floats or text by ascending UTC time; NaN is a field that the point does not have."""

    def rows(self) -> list[dict[str, Any]]:
        """The fields that each point has."""
        return [row for _, row in to_rows(self.fields)]


class Store(Protocol):
    """Safe to share between threads. Every failure is a `StoreError`, never an empty answer."""

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        """Pieces of bounded size, in time order within each series."""

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        """The last point of each series in the span. Selects exactly one field."""

    def write(self, batch: Iterable[Points]) -> None:
        """Fields merge into a point of the same series and time; the new ones win."""

    def delete(self, selection: Selection, start: datetime, end: datetime) -> bool:
        """Remove whole points. False if this store or user cannot delete."""

    def schema(self) -> dict[str, list[str]]:
        """The numeric fields of each measurement."""

    def probe(self) -> None:
        """Run a real, cheap query."""

    def close(self) -> None: ...


def read_whole(store: Store, selection: Selection, start: datetime, end: datetime) -> list[Points]:
    """Each matching series in one piece, for spans known to be small."""
    pieces: dict[tuple[tuple[str, str], ...], list[pd.DataFrame]] = {}
    for points in store.read(selection, start, end):
        pieces.setdefault(tuple(sorted(points.tags.items())), []).append(points.fields)
    return [
        Points(selection.measurement, dict(tags), pd.concat(frames) if frames[1:] else frames[0])
        for tags, frames in pieces.items()
    ]
