"""Reads a fast meter through a copy of its resampled values, as its points are too many to read.

The server counts and sums the points of each quarter of an hour, which shows the days that changed.
"""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from urllib.parse import quote

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS, MINUTE_NS, SECOND_NS
from morrowatt.inputs.selecting import selection_of
from morrowatt.inputs.source_load import SourceReader
from morrowatt.inputs.spans import Flags, Values
from morrowatt.sources.copy.blocks import (
    FILLED,
    MEASURED,
    Block,
    Blocks,
    Series,
    by_day,
    joined,
    moment,
)
from morrowatt.sources.copy.comparison import Comparison, CopyRules, read_copy
from morrowatt.stores.protocol import Points, Summarises, search_latest

RULES = CopyRules(days_at_once=60, first_is_partial=True)
MAX_BIN_NS = 15 * MINUTE_NS
# The order in which a server adds may vary, so the last bits of a sum do not count.
SUM_BITS = 42
METHOD = 2
"""Raise this when resampling changes. Each day that the source still holds is then read again."""
# A change to these two would hide what is stored, which may be all that is left of expired points.
IN_FINGERPRINT = {
    "measurement", "field", "tags", "ignore_tags", "kind", "unit", "label", "max_hold", "rollover",
}  # fmt: skip
IN_FINGERPRINT_IF_SET = ("source", "time_column", "time_column_zone")


class FastMeter:
    """One part of a site's load on a grid, as the original of a copy."""

    def __init__(self, site: str, reader: SourceReader, grid: pd.DatetimeIndex) -> None:
        self._store, self._reader, self._grid = reader.store, reader, grid
        self._selection, self._step = selection_of(reader.source), reader.rules.step
        self._phase = grid[0].value % self._step
        self._tags = {"site": quote(site), "resampled": self._fingerprint()}
        self._days = range(grid[0].value // DAY_NS, grid[-1].value // DAY_NS + 1)
        self._reach = math.ceil((reader.context + self._step) / DAY_NS)
        """How many days away a point may bear on a value."""
        # Only values that no point after the issue time could have touched are kept, or used.
        self._settled = reader.until // DAY_NS - self._reach

    def kept(self, before: int | None = None) -> Blocks:
        """Return what the copy holds for the grid, or for its days that begin before a time."""
        stop = self._days.stop if before is None else (before - 1) // DAY_NS + 1
        return read_copy(self._store, self._tags, range(self._days.start, min(stop, self._settled)))

    def load(self, kept: Blocks) -> tuple[Values, Flags]:
        """Return what `SourceReader.read` does for the grid, given what the copy holds."""
        reader, starts, keep = self._reader, self._grid.asi8, self._reader.keep
        comparison = Comparison(
            self._store, self._tags, self, RULES, now=reader.until, settled=self._settled, keep=keep
        )
        blocks = comparison.run(self._days, kept)
        reader.write_error = comparison.write_error or reader.write_error
        power, filled = np.full(len(starts), np.nan), np.zeros(len(starts), bool)
        for series in FILLED, MEASURED:
            own = blocks.series[series]
            found = joined(own[day] for day in sorted(own)).between(starts[0], starts[-1] + 1)
            places = starts.searchsorted(found.times)
            power[places], filled[places] = found.values, series == FILLED
        return power, filled

    def read(self, days: range) -> Mapping[Series, Block]:
        end = min(days.stop * DAY_NS, self._reader.until)
        starts = np.arange(days.start * DAY_NS + self._phase, end, self._step)
        power, filled = self._reader.read(pd.DatetimeIndex(starts.view("M8[ns]"), tz="UTC"))
        values, known = Block(starts, power), ~np.isnan(power)
        found = {MEASURED: values.where(known & ~filled)}
        return found | ({FILLED: values.where(known & filled)} if (known & filled).any() else {})

    def digests(self, days: range) -> Mapping[int, int] | None:
        """Return a hash of the counts and sums within reach of each settled day that has any."""
        server, reach = self._reader.server, self._reach
        days = range(days.start, min(days.stop, self._settled))
        start, end = self._reader.source.within(
            moment((days.start - reach) * DAY_NS), moment((days.stop + reach) * DAY_NS)
        )
        if not days or start >= end or not isinstance(server, Summarises):
            return None
        width = timedelta(seconds=math.gcd(self._step, MAX_BIN_NS) // SECOND_NS)
        if (summary := server.summarise(self._selection, start, end, width)) is None:
            return None
        own = _bytes_by_day(summary)
        near = {d: b"".join(own.get(d + n, b"") for n in range(-reach, reach + 1)) for d in days}
        return {day: _hash(text) for day, text in near.items() if text}

    def has_points(self, start: int, end: int) -> bool:
        since, until = self._reader.source.within(moment(start), moment(end))
        if since >= until:
            return False
        return bool(search_latest(self._reader.server, self._selection, since, until, until).series)

    def _fingerprint(self) -> str:
        """Return a hash of the settings that the resampled values depend on."""
        source = self._reader.source
        given = {key for key in IN_FINGERPRINT_IF_SET if getattr(source, key) is not None}
        settings = source.model_dump(mode="json", include=IN_FINGERPRINT | given)
        text = json.dumps([1, settings, self._step, self._phase], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def _bytes_by_day(summary: list[Points]) -> dict[int, bytes]:
    """Return each day's bins, in a form that does not depend on the pieces that they came in."""
    columns: defaultdict[str, list[Block]] = defaultdict(list)
    for points in summary:
        for name in points.fields:
            times, numbers = points.column(name)
            mantissas, exponents = np.frexp(numbers)
            rounded = np.ldexp(np.round(mantissas * 2**SUM_BITS), exponents)
            columns[repr((sorted(points.tags.items()), name))].append(Block(times, rounded))
    found: defaultdict[int, bytes] = defaultdict(bytes)
    for key in sorted(columns):
        for day, bins in by_day(joined(columns[key])).items():
            found[day] += bins.times.tobytes() + bins.values.tobytes()
    return found


def _hash(text: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(b"%d" % METHOD + text, digest_size=7).digest())
