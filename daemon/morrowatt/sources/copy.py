"""Copies a source that forgets into the store, and reads the two as one.

The copy holds raw points, so it outlasts a change of the site's step, unit or tags. They are packed
into blocks, since a Prometheus series has 5,760 a day. After the blocks, a mark records the span
that has been copied for a selection; the source is asked only for what lies outside it.
"""

import hashlib
import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain, pairwise
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from morrowatt.sources.protocol import DataSource, to_points
from morrowatt.stores.protocol import (
    Points,
    Selection,
    Store,
    StoreError,
    Tags,
    nanoseconds,
    search_latest,
    to_frame,
)

BLOCKS, MARKS = "source_copy", "source_copy_marks"
SERIES_TAG = "tag_"
DAY = 86_400 * 10**9
# A block lies within one UTC day. With this many points it fits InfluxDB's 64 kB for a text.
POINTS_PER_BLOCK = 2880
BLOCKS_AT_ONCE = 64
DAYS_PER_QUERY = 92
# A day is copied once it has been over for this long, so that late points are in.
SETTLED_AFTER = DAY
EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)


class CopiedSource:
    def __init__(self, source: DataSource, store: Store) -> None:
        self.name, self.terms = source.name, source.terms
        self._source, self._store = source, store

    def update(self, selection: Selection, start: datetime, end: datetime, now: datetime) -> None:
        """Copy what has settled by `now` of the span, and is not in the store yet."""
        first = nanoseconds(start)
        stop = min(nanoseconds(end), (nanoseconds(now) - SETTLED_AFTER) // DAY * DAY)
        copied = self._copied_span(selection, now)
        # Both spans adjoin the copied one, so that it never has a hole.
        for since, until in [(copied[1], stop), (first, copied[0])] if copied else [(first, stop)]:
            if new := self._copy(selection, since, until):
                copied = min(*new, *copied or ()), max(*new, *copied or ())
                mark = to_frame([copied[1]], {"since": [str(copied[0])]})
                self._store.write([Points(MARKS, self._mark_tags(selection), mark)])

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if selection.as_text:
            return
        first, stop = nanoseconds(start), nanoseconds(end)
        since, until = self._copied_span(selection, end) or (first, first)
        newest: dict[frozenset[tuple[str, str]], pd.Timestamp] = {}
        for points in chain(
            self._from_source(selection, first, min(stop, since)),
            self._from_copy(selection, first, stop),
            self._from_source(selection, max(first, until), stop),
        ):
            key, fields = frozenset(points.tags.items()), points.fields
            if len(fields := fields[fields.index > newest[key]] if key in newest else fields):
                newest[key] = fields.index[-1]
                yield Points(points.measurement, points.tags, fields)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        """Return the source's last points, or the copy's if the source has forgotten the span."""
        found = self._source.latest(selection, start, end)
        if found or selection.as_text:
            return found
        first, stop = nanoseconds(start), nanoseconds(end)
        span = _moment(first // DAY * DAY), end, end
        return [
            Points(points.measurement, points.tags, points.fields[-1:])
            for blocks in search_latest(self._store, self._blocks_of(selection), *span).series
            for points in _unpacked(selection, blocks, first, stop)
        ]

    def schema(self) -> dict[str, list[str]]:
        return self._source.schema()

    def probe(self) -> None:
        self._source.probe()

    def ping(self) -> None:
        self._source.ping()

    def close(self) -> None:
        self._source.close()

    def _copy(self, selection: Selection, start: int, end: int) -> tuple[int, int] | None:
        """Write the source's points as blocks, and return the span that they cover, if any."""
        edges: list[int] = []
        for points in self._from_source(selection, start, end):
            times = points.fields.index.as_unit("ns").asi8
            blocks = _packed(times, points.fields.iloc[:, 0].to_numpy(float))
            try:
                self._store.write([Points(BLOCKS, self._tags(selection, points.tags), blocks)])
            except StoreError as error:
                if error.cause != "expired":
                    raise
                # What the store will not keep is left unmarked, and so read from the source.
                edges = []
            else:
                edges += int(times[0]), int(times[-1]) + 1
        return (min(edges), max(edges)) if edges else None

    def _copied_span(self, selection: Selection, near: datetime) -> tuple[int, int] | None:
        marks = Selection(MARKS, ("since",), self._mark_tags(selection))
        latest = _moment(nanoseconds(near) + 3650 * DAY)
        found = search_latest(self._store, marks, EARLIEST, latest, near).series
        return (
            (int(found[0].fields.iloc[-1, 0]), found[0].fields.index[-1].value) if found else None
        )

    def _from_source(self, selection: Selection, start: int, end: int) -> Iterator[Points]:
        if start < end:
            yield from self._source.read(selection, _moment(start), _moment(end))

    def _from_copy(self, selection: Selection, start: int, end: int) -> Iterator[Points]:
        for since, until in pairwise([*range(start // DAY * DAY, end, DAYS_PER_QUERY * DAY), end]):
            span = _moment(since), _moment(until)
            for blocks in self._store.read(self._blocks_of(selection), *span):
                yield from _unpacked(selection, blocks, start, end)

    def _blocks_of(self, selection: Selection) -> Selection:
        return Selection(BLOCKS, ("points",), self._tags(selection, selection.tags))

    def _tags(self, selection: Selection, tags: Tags) -> Tags:
        """Return the tags of a series' blocks. They are percent-encoded, for any store to take."""
        names = {"source": self.name, "series": selection.measurement}
        names |= {SERIES_TAG + quote(key): value for key, value in tags.items()}
        return {key: quote(value) for key, value in names.items()}

    def _mark_tags(self, selection: Selection) -> Tags:
        text = json.dumps(self._tags(selection, selection.tags), sort_keys=True)
        return {"source": self.name, "selection": hashlib.sha256(text.encode()).hexdigest()[:16]}


def _packed(times: NDArray[np.int64], values: NDArray[np.float64]) -> pd.DataFrame:
    """Return the blocks, each at the time of its first point."""
    days = [0, *(np.flatnonzero(np.diff(times // DAY)) + 1), len(times)]
    firsts = [first for day, stop in pairwise(days) for first in range(day, stop, POINTS_PER_BLOCK)]
    steps, numbers = np.diff(times, prepend=0).astype("<i8"), values.astype("<f8")
    steps[firsts] = 0
    blocks = [
        b64encode(zlib.compress(steps[a:b].tobytes() + numbers[a:b].tobytes(), 1)).decode()
        for a, b in pairwise([*firsts, len(times)])
    ]
    return to_frame(times[firsts].tolist(), {"points": blocks})


def _unpacked(selection: Selection, blocks: Points, start: int, end: int) -> Iterator[Points]:
    """Yield the points of the blocks from `start` to `end`. Blocks may overlap."""
    tags = {
        unquote(key.removeprefix(SERIES_TAG)): unquote(value)
        for key, value in blocks.tags.items()
        if key.startswith(SERIES_TAG)
    }
    rows = list(zip(blocks.fields.index.as_unit("ns").asi8, blocks.fields["points"], strict=True))
    for offset in range(0, len(rows), BLOCKS_AT_ONCE):
        every, values = [], []
        for first, text in rows[offset : offset + BLOCKS_AT_ONCE]:
            steps, numbers = np.frombuffer(zlib.decompress(b64decode(text)), "<i8").reshape(2, -1)
            every.append(first + steps.cumsum())
            values.append(numbers.view("<f8"))
        times, places = np.unique(np.concatenate(every), return_index=True)
        if (inside := (times >= start) & (times < end)).any():
            yield to_points(selection, tags, times[inside], np.concatenate(values)[places[inside]])


def _moment(time: int) -> pd.Timestamp:
    return pd.Timestamp(time, tz="UTC")
