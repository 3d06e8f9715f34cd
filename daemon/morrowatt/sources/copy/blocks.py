"""The copy's form in the store: one point for each series and UTC day.

Days are numbered from 1970, and times are nanoseconds. A block is written as a single point, so
that it is replaced whole or not at all.
"""

import struct
import zlib
from base64 import b64encode
from binascii import a2b_base64
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.durations import DAY_NS
from morrowatt.stores.protocol import (
    PlainPoints,
    Points,
    Selection,
    Store,
    StoreError,
    Tags,
    nanoseconds,
    one_point,
)

MEASUREMENT = "history_copy"
SERIES_TAG = "tag_"
# InfluxDB's limit for a text is 64 kB. A text of this length goes on in the next field.
MAX_TEXT = 60_000
HEADER, INTEGER, FLOAT = struct.Struct("<qq"), np.dtype("<i8"), np.dtype("<f8")
UNKNOWN_DIGEST = -1
"""Equals no digest of a source, so the day is read again."""

Series = frozenset[tuple[str, str]]
"""The tags that the source gives a series."""
FILLED: Series = frozenset({("filled", "yes")})
MEASURED: Series = frozenset({("filled", "no")})
"""The two series of a fast meter's resampled values."""


class Block(NamedTuple):
    """Points of one series, with both arrays shaped (points,) and in order of time."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]
    digest: int = 0
    """The source's digest of the day when it was last read, if the source gives any."""
    has_expired: bool = False
    """Whether it holds points that were once found to lie before the source's first."""

    def where(self, chosen: NDArray[np.bool_] | slice) -> "Block":
        return Block(self.times[chosen], self.values[chosen])

    def known(self) -> "Block":
        return self.where(~np.isnan(self.values))

    def between(self, start: int, end: int) -> "Block":
        return self.where(slice(*self.times.searchsorted([start, end])))

    def is_in(self, other: "Block") -> NDArray[np.bool_]:
        """Flag the points that the other block, which is not empty, has with the same value."""
        places = other.times.searchsorted(self.times).clip(max=len(other.times) - 1)
        same = other.times[places] == self.times, other.values[places] == self.values
        found: NDArray[np.bool_] = np.logical_and(*same)
        return found

    def has_points_of(self, other: "Block") -> bool:
        # For a day's few points, bytes compare several times as fast as arrays.
        return all(
            mine.tobytes() == its.tobytes() for mine, its in zip(self[:2], other[:2], strict=True)
        )


EMPTY = Block(np.empty(0, np.int64), np.empty(0))
Days = dict[int, Block]


class Check(NamedTuple):
    """The record of a comparison with the source."""

    period: int
    days: range


@dataclass
class Blocks:
    """Part of the copy, in memory."""

    series: defaultdict[Series, Days] = field(default_factory=lambda: defaultdict(dict))
    checks: dict[Series, Check] = field(default_factory=dict)
    """The latest of each series."""

    def days_with_points(self) -> set[int]:
        return {day for days in self.series.values() for day, b in days.items() if len(b.times)}


def joined(blocks: Iterable[Block]) -> Block:
    """Return the points of all blocks, in order of time. Of two at one time, the later counts."""
    every = [EMPTY, *blocks]
    times = np.concatenate([block.times for block in every])
    values = np.concatenate([block.values for block in every])
    if (times[1:] > times[:-1]).all():
        return Block(times, values)
    times, places = np.unique(times[::-1], return_index=True)
    return Block(times, values[::-1][places])


def by_day(points: Block) -> Days:
    days, firsts = np.unique(points.times // DAY_NS, return_index=True)
    edges = [*firsts.tolist(), len(points.times)]
    return {day: points.where(slice(*edges[n : n + 2])) for n, day in enumerate(days.tolist())}


def spans_of(days: Iterable[int], most: int) -> list[range]:
    """Return at most so many spans that cover the ascending days, and as few others as can be."""
    numbers = np.fromiter(days, int)
    gaps = np.diff(numbers)
    widest = np.argsort(-gaps, kind="stable")[: max(0, most - 1)]
    parts = np.split(numbers, np.sort(widest[gaps[widest] > 1]) + 1)
    return [range(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]


def days_of(start: datetime, end: datetime) -> range:
    return range(max(0, nanoseconds(start) // DAY_NS), (nanoseconds(end) - 1) // DAY_NS + 1)


def moment(time: int) -> pd.Timestamp:
    return pd.Timestamp(time, tz="UTC")


def tags_of(series: Iterable[tuple[str, str]]) -> Tags:
    """Return a series' tags as the copy stores them: percent-encoded, for any store to take."""
    return {SERIES_TAG + quote(key): quote(value) for key, value in series}


def series_of(tags: Tags) -> Series:
    return frozenset(
        (unquote(key.removeprefix(SERIES_TAG)), unquote(value))
        for key, value in tags.items()
        if key.startswith(SERIES_TAG)
    )


def read_blocks(store: Store, tags: Tags, days: range) -> Blocks:
    """Return the blocks that have these tags. A damaged one counts as absent."""
    found = Blocks()
    span = moment(days.start * DAY_NS), moment(days.stop * DAY_NS)
    for points in store.read(Selection(MEASUREMENT, tags=tags), *span) if days else ():
        series = series_of(points.tags)
        times, cells = points.cells()
        for place, time in enumerate(times):
            day = time // DAY_NS
            if block := _decoded(cells, place):
                found.series[series][day] = block
            if "checked" in cells and isinstance(text := cells["checked"][place], str):
                period, first = map(int, text.split())
                found.checks[series] = Check(period, range(first, day + 1))
    return found


def write_blocks(store: Store, tags: Tags, blocks: Blocks) -> None:
    """Write the blocks, and then the checks. What the store finds too old is left out."""

    def own(series: Series) -> Tags:
        return {**tags, **tags_of(series)}

    batch = [_points(own(series), days) for series, days in blocks.series.items() if days]
    for series, check in blocks.checks.items():
        fields = {"checked": f"{check.period} {check.days.start}"}
        batch.append(one_point(MEASUREMENT, own(series), check.days[-1] * DAY_NS, fields))
    try:
        store.write(batch)
    except StoreError as error:
        if error.cause != "expired":
            raise


def _points(tags: Tags, days: Days) -> Points:
    rows = [dict(_encoded(days[day])) for day in sorted(days)]
    columns = {name: [row.get(name) for row in rows] for name in max(rows, key=len)}
    return PlainPoints(MEASUREMENT, tags, [day * DAY_NS for day in sorted(days)], columns)


def _encoded(block: Block) -> Iterator[tuple[str, str]]:
    """Yield the names and texts of the block's fields."""
    steps, values = np.diff(block.times, prepend=0).astype(INTEGER), block.values.astype(FLOAT)
    header = HEADER.pack(block.digest, block.has_expired)
    packed = zlib.compress(header + steps.tobytes() + values.tobytes(), 1)
    text = b64encode(packed).decode()
    text += "=" * (len(text) % MAX_TEXT == 0)  # The last field must be shorter than the others.
    for number, start in enumerate(range(0, len(text), MAX_TEXT)):
        yield _field(number), text[start : start + MAX_TEXT]


def _decoded(cells: Mapping[str, Sequence[Any]], place: int) -> Block | None:
    try:
        texts = [cells["points"][place]]
        while len(texts[-1]) == MAX_TEXT:
            texts.append(cells[_field(len(texts))][place])
        raw = zlib.decompress(a2b_base64("".join(texts)))
        digest, has_expired = HEADER.unpack_from(raw)
        count = len(raw) // 16 - 1
        steps = np.frombuffer(raw, INTEGER, count, HEADER.size)
        values = np.frombuffer(raw, FLOAT, count, HEADER.size + 8 * count)
    except (KeyError, ValueError, TypeError, zlib.error, struct.error):
        return None
    return Block(np.add.accumulate(steps), values, digest, bool(has_expired))


def _field(number: int) -> str:
    return f"points_{number + 1}" if number else "points"
