"""Keeps a meter's old points packed in the store, where a year of them is quick to read.

InfluxDB takes several times longer to send points than to average them. So each read compares the
server's daily means with those of the copy, and takes only the blocks that differ from the meter.
"""

import base64
import hashlib
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

import numpy as np
import pandas as pd

from morrowatt.inputs.spans import DAY, Times, Values
from morrowatt.stores.protocol import (
    AveragesDays,
    Points,
    Readable,
    Selection,
    Store,
    StoreError,
    nanoseconds,
    to_frame,
)

MEASUREMENT = "load_packed"
BLOCK_NS = 28 * DAY
# Younger points often change, so they are not packed.
SETTLED_NS = 7 * DAY
# With fewer, the two further queries cost as much as they save.
MIN_BLOCKS = 6
# InfluxDB's limit for a text field is 64 kB.
MAX_TEXT = 60_000
# A correction that keeps a day's mean is found by reading everything, on one day in so many.
FULL_READ_DAYS = 28

Block = tuple[Times, Values]
Blocks = dict[int, str]
"""The packed points by block, which is numbered from 1970."""


def with_packed(server: Readable, store: Store, site: str, keep: bool) -> Readable:
    """Return the server, read through the packed copy if that is quicker. `keep` updates it."""
    if server is store and isinstance(server, AveragesDays) and server.averages_cheaply():
        return PackedMeter(store, server, site, keep)
    return server


@dataclass(frozen=True)
class PackedMeter:
    store: Store
    averages: AveragesDays
    site: str
    keep: bool

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        first, stop = nanoseconds(start), nanoseconds(end)
        if selection.as_text or stop - first < MIN_BLOCKS * BLOCK_NS:
            yield from self.store.read(selection, start, end)
            return
        key = repr((selection.measurement, selection.fields, sorted(selection.tags.items())))
        digest = hashlib.sha256(key.encode()).hexdigest()[:12]
        copy = Selection(MEASUREMENT, ("points",), {"site": self.site, "source": digest})
        kept: Blocks = {
            time // BLOCK_NS: text
            for found in self.store.read(copy, _moment(first - first % BLOCK_NS), end)
            for time, text in zip(*found.column("points"), strict=True)
        }
        # By the digest, a fleet's full reads are spread over the days.
        is_full = (stop // DAY + int(digest, 16)) % FULL_READ_DAYS == 0
        tags, valid = self._verified(selection, {} if is_full else kept, first)

        fresh: list[Points] = []
        numbers = range(first // BLOCK_NS, (stop - 1) // BLOCK_NS + 1)
        for is_valid, group in groupby(numbers, valid.__contains__):
            run = list(group)
            since, until = max(first, run[0] * BLOCK_NS), min(stop, (run[-1] + 1) * BLOCK_NS)
            if not is_valid:
                for points in self.store.read(selection, _moment(since), _moment(until)):
                    fresh += [points] * self.keep
                    yield points
                continue
            times, values = map(np.concatenate, zip(*(valid[n] for n in run), strict=True))
            if (inside := (times >= since) & (times < until)).any():
                fields = to_frame(times[inside], {selection.fields[0]: values[inside]})
                yield Points(selection.measurement, tags, fields)
        self._save(copy, kept, _pack_whole_blocks(fresh, first, stop - SETTLED_NS))

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        return self.store.latest(selection, start, end)

    def schema(self) -> dict[str, list[str]]:
        return self.store.schema()

    def _verified(
        self, selection: Selection, kept: Blocks, first: int
    ) -> tuple[dict[str, str], dict[int, Block]]:
        """Return the meter's tags, and the blocks that need no reading: unchanged, or empty."""
        if not kept:
            return {}, {}
        numbers = range(first // BLOCK_NS, max(kept) + 1)
        span = _moment(numbers.start * BLOCK_NS), _moment(numbers.stop * BLOCK_NS)
        found = self.averages.daily_means(selection, *span)
        if len(found) != 1:
            return {}, {}
        days, means = found[0].column(selection.fields[0])
        valid = {}
        for number in numbers:
            own = slice(*days.searchsorted([number * BLOCK_NS, (number + 1) * BLOCK_NS]))
            if own.start == own.stop:
                valid[number] = days[own], means[own]
            elif (block := _unpack(kept.get(number))) and _agrees(block, days[own], means[own]):
                valid[number] = block
        return dict(found[0].tags), valid

    def _save(self, copy: Selection, kept: Blocks, fresh: Blocks) -> None:
        changed = {number: text for number, text in fresh.items() if kept.get(number) != text}
        if changed and (kept or len(changed) >= MIN_BLOCKS):
            rows = to_frame([n * BLOCK_NS for n in changed], {"points": list(changed.values())})
            with suppress(StoreError):  # It only saves time, so the forecast goes on without.
                self.store.write([Points(MEASUREMENT, copy.tags, rows)])


def _agrees(block: Block, days: Times, means: Values) -> bool:
    """Return whether the block has points on just these days, with these means."""
    times, values = block
    firsts = times.searchsorted(days)
    counts = times.searchsorted(days + DAY) - firsts
    if not counts.all() or counts.sum() != len(times):
        return False
    rounding = 1e-13 * np.add.reduceat(np.abs(values), firsts)
    return bool((np.abs(np.add.reduceat(values, firsts) - means * counts) <= rounding).all())


def _pack_whole_blocks(pieces: list[Points], first: int, stop: int) -> Blocks:
    """Pack the blocks from `first` to `stop`, if the pieces are numbers of one series."""
    if not pieces or any(
        piece.tags != pieces[0].tags or piece.fields.to_numpy().dtype != float for piece in pieces
    ):
        return {}
    times = np.concatenate([piece.fields.index.asi8 for piece in pieces])
    values = np.concatenate([piece.fields.to_numpy()[:, 0] for piece in pieces])
    packed = {}
    for number in range(-(-first // BLOCK_NS), stop // BLOCK_NS):
        own = slice(*times.searchsorted([number * BLOCK_NS, (number + 1) * BLOCK_NS]))
        if own.start < own.stop and len(text := _pack(times[own], values[own])) <= MAX_TEXT:
            packed[number] = text
    return packed


def _pack(times: Times, values: Values) -> str:
    numbers = np.diff(times, prepend=0).astype("<i8").tobytes() + values.astype("<f8").tobytes()
    return base64.b64encode(zlib.compress(numbers, 1)).decode()


def _unpack(text: str | None) -> Block | None:
    """Return the times and values, or None if the text is not what `_pack` writes."""
    try:
        steps, values = np.frombuffer(zlib.decompress(base64.b64decode(text or "")), "<i8").reshape(
            2, -1
        )
    except (ValueError, TypeError, zlib.error):
        return None
    return steps.cumsum(), values.view("<f8")


def _moment(time: int) -> pd.Timestamp:
    return pd.Timestamp(time, tz="UTC")
