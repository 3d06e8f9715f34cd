"""The interface of a source: a server that holds readings, and is only ever read."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from types import MappingProxyType
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from morrowatt.errors import RunError, UserError
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.sources import SourceSettings
from morrowatt.stores.protocol import Cause, Points, Readable, Selection, Tags

UNIT_TAG = "__unit__"
"""Holds the unit of a series whose source knows it. It tells no series from another."""


class SourceError(RunError):
    """A source failed. This is no `StoreError`, since it concerns only the sites that read it."""

    def __init__(self, source: str, reason: str, cause: Cause = "rejected") -> None:
        super().__init__(source, without_secrets(reason), cause)
        self.source, self.cause = source, cause
        self.exit_code = 2 if cause in ("denied", "missing_database", "format") else 1

    def __str__(self) -> str:
        return f"source {self.source!r}: {self.args[1]}"


class Terms(NamedTuple):
    """What a kind of server calls the parts of a selection, for messages."""

    measurement: str = "measurement"
    field: str | None = "field"
    """None if a series has only one value."""
    tag: str = "tag"


@runtime_checkable
class DataSource(Protocol):
    """A source, safe to share between threads. It is `Readable`, one field at a time.

    A name that the server does not know gives no points. Any other failure is a `SourceError`.
    """

    name: str
    terms: Terms

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]: ...

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]: ...

    def schema(self) -> dict[str, list[str]]: ...

    def probe(self) -> None:
        """Log in and run a real, cheap query."""

    def ping(self) -> None:
        """Test that the source is there, without a query if it may bill those."""

    def close(self) -> None: ...


class TimeColumn(NamedTuple):
    name: str
    has_zone: bool
    is_certain: bool
    """False if it is only the first of several."""


@runtime_checkable
class HasTimeColumns(Protocol):
    """A source of tables, whose times are a column like any other."""

    def time_column(self, selection: Selection) -> TimeColumn | None:
        """Return the one that is named, or else the likeliest. None if there is none."""

    def sign_of_local_times(
        self, selection: Selection, zone: str, now: datetime | None
    ) -> str | None:
        """Return what shows that times without a zone are this zone's, if anything does.

        `now` is None for a series that may rightly hold the future.
        """


@runtime_checkable
class MarksEstimates(Protocol):
    """A source that can say which of its readings are estimates."""

    def estimates(self, selection: Selection, start: datetime, end: datetime) -> NDArray[np.int64]:
        """Return the times in nanoseconds of each estimate's neighbours and its own, in order.

        The shape is (estimates, 3). At an end of the series, the other neighbour is mirrored.
        """


@runtime_checkable
class ReadsFiles(Protocol):
    """A source of files, some of which may be broken."""

    def faults(self, selection: Selection) -> list[str]:
        """Name the files that gave none or only some of their rows, with the cause."""

    def explain_empty(self, selection: Selection) -> str | None:
        """Return cause and remedy if no file has the selection's column."""


Sources = Mapping[str, Readable]
"""The open sources, by their names in the settings."""
NO_SOURCES: Sources = MappingProxyType({})


def secret_of(name: str, settings: SourceSettings) -> str | None:
    """Return the source's password or token. An unreadable file fails only this source."""
    try:
        return settings.secret()
    except UserError as error:
        raise SourceError(name, str(error), "denied") from None


def to_points(
    selection: Selection, tags: Tags, times: NDArray[np.int64], values: NDArray[np.float64]
) -> Points:
    """Return a piece of a series from nanoseconds and values, both shaped (points,)."""
    index = pd.DatetimeIndex(times.view("datetime64[ns]"), tz="UTC", name="time")
    return Points(selection.measurement, tags, pd.DataFrame({selection.fields[0]: values}, index))


def shortened(text: object) -> str:
    """Return another program's words on one line, without secrets."""
    return " ".join(without_secrets(str(text), even_short=True).split())[:300]
