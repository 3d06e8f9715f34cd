"""Reads a server's raw points through the copy.

Raw points outlast a change of the site's step, unit or tags. Those of a source that forgets are
copied to keep them. Those of a meter in InfluxDB 1 or 2 are copied because a year of blocks is
quicker to read than a year of points.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, HOUR_NS
from morrowatt.sources.copy.blocks import Block, Blocks, Series, days_of, joined, moment, tags_of
from morrowatt.sources.copy.comparison import Comparison, CopyRules, read_copy
from morrowatt.sources.protocol import DataSource, to_points
from morrowatt.stores.protocol import (
    Points,
    Readable,
    Selection,
    SendsSlowly,
    Store,
    StoreError,
    Summarises,
    nanoseconds,
    search_latest,
)

POINTS_PER_PIECE = 200_000
# With less, the further queries for a meter in the store cost as much as they save.
MIN_OLD_DAYS = 120
MIN_SPAN = timedelta(weeks=24)
LATEST_DAYS_AT_ONCE = 32

Inspect = Callable[[NDArray[np.int64]], None]
"""Is shown the times of each piece that the server sends, and may raise to end the read."""


class CopiedSource:
    """A source that forgets, and its copy, as one. It writes nothing: `through_copy` does."""

    keep_copy: bool | None = True

    def __init__(self, source: DataSource, store: Store, rules: CopyRules) -> None:
        self.name, self.terms = source.name, source.terms
        self.source, self.store, self.rules = source, store, rules

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if not selection.as_text:
            server, _ = through_copy(self, self.store, selection, start, end, now=end)
            yield from server.read(selection, start, end)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        """Return the source's last points, or the copy's if the source has forgotten the span."""
        found = self.source.latest(selection, start, end)
        if found or selection.as_text:
            return found
        days, length = days_of(start, end), LATEST_DAYS_AT_ONCE
        while days and not found:
            kept = read_copy(self.store, _tags(self, selection), days[-length:])
            found = _InMemory(self.source, kept).latest(selection, start, end)
            days, length = days[:-length], 8 * length
        return found

    def summarise(
        self, selection: Selection, start: datetime, end: datetime, width: timedelta
    ) -> list[Points] | None:
        if isinstance(self.source, Summarises):
            return self.source.summarise(selection, start, end, width)
        return None

    def schema(self) -> dict[str, list[str]]:
        return self.source.schema()

    def probe(self) -> None:
        self.source.probe()

    def ping(self) -> None:
        self.source.ping()

    def close(self) -> None:
        self.source.close()


def through_copy(
    server: Readable,
    store: Store,
    selection: Selection,
    start: datetime,
    end: datetime,
    *,
    now: datetime,
    keep: bool = False,
    is_counter: bool = False,
    compares_all: bool = False,
    inspect: Inspect | None = None,
) -> tuple[Readable, StoreError | None]:
    """Return where to read this span of the selection, and why the copy could not be saved.

    That is the server itself, unless it has a copy. With `keep`, the copy is brought up to date.
    """
    if isinstance(server, CopiedSource):
        source: Readable = server.source
        rules = replace(server.rules, is_counter=is_counter, compares_all=compares_all)
    elif server is store and end - start >= MIN_SPAN and _sends_slowly(store):
        source, rules = store, CopyRules(min_old_days=MIN_OLD_DAYS)
    else:
        return server, None
    days, tags, time = days_of(start, end), _tags(server, selection), nanoseconds(now)
    original = _RawPoints(source, selection, HOUR_NS * rules.becomes_hourly, inspect)
    comparison = Comparison(
        store, tags, original, rules, now=time, settled=time // DAY_NS, keep=keep
    )
    try:
        blocks = comparison.run(days, read_copy(store, tags, days))
    except _TextError:
        return source, None
    return _InMemory(source, blocks), comparison.write_error


class _TextError(Exception):
    """The field holds text, which the copy cannot."""


@dataclass(frozen=True)
class _RawPoints:
    server: Readable
    selection: Selection
    margin: int
    """Read beyond the days, since an hourly point on one side of midnight bears on the other."""
    inspect: Inspect | None

    def read(self, days: range) -> Mapping[Series, Block]:
        pieces: defaultdict[Series, list[Block]] = defaultdict(list)
        span = moment(days.start * DAY_NS - self.margin), moment(days.stop * DAY_NS + self.margin)
        for points in self.server.read(self.selection, *span):
            piece = Block(*points.column(self.selection.fields[0]))
            if piece.values.dtype != float:
                raise _TextError
            if self.inspect:
                self.inspect(piece.times)
            pieces[frozenset(points.tags.items())].append(piece.where(np.isfinite(piece.values)))
        return {series: joined(own) for series, own in pieces.items()}

    def digests(self, days: range) -> None:
        """Return none: only the points themselves show every correction."""

    def has_points(self, start: int, end: int) -> bool:
        span = moment(start), moment(end)
        return bool(search_latest(self.server, self.selection, *span, near=span[1]).series)


@dataclass(frozen=True)
class _InMemory:
    """The blocks of one selection, read like their server."""

    server: Readable
    blocks: Blocks

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if selection.as_text:
            yield from self.server.read(selection, start, end)
            return
        days = days_of(start, end)
        for series, own in self.blocks.series.items():
            found = joined(own[day] for day in sorted(own) if day in days)
            found = found.between(nanoseconds(start), nanoseconds(end))
            for first in range(0, len(found.times), POINTS_PER_PIECE):
                piece = found.where(slice(first, first + POINTS_PER_PIECE))
                yield to_points(selection, dict(series), piece.times, piece.values)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        last = {frozenset(p.tags.items()): p for p in self.read(selection, start, end)}
        return [Points(p.measurement, p.tags, p.fields[-1:]) for p in last.values()]

    def schema(self) -> dict[str, list[str]]:
        return self.server.schema()


def _sends_slowly(store: Store) -> bool:
    return isinstance(store, SendsSlowly) and store.sends_slowly()


def _tags(server: Readable, selection: Selection) -> dict[str, str]:
    """Return the tags that select the blocks. A source that forgets has one value to a series."""
    if isinstance(server, CopiedSource):
        names = {"source": server.name, "series": selection.measurement}
    else:
        names = {"series": selection.measurement, "field": selection.fields[0]}
    return {key: quote(value) for key, value in names.items()} | {**tags_of(selection.tags.items())}
