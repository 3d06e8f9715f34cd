"""Converts the copies of format 1, `source_copy` and `load_rollup`, to blocks.

The migration stores the result. Until then, commands that only read convert what they need.
`load_packed` never held more than its meter, and the marks only said what had been copied.
"""

import zlib
from base64 import b64decode
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from urllib.parse import quote, unquote

import numpy as np

from forecasters.durations import DAY_NS
from morrowatt.sources.copy.blocks import (
    FILLED,
    MEASURED,
    UNKNOWN_DIGEST,
    Block,
    Blocks,
    Days,
    Series,
    by_day,
    joined,
    moment,
    read_blocks,
    series_of,
    tags_of,
    write_blocks,
)
from morrowatt.stores.format import last_points
from morrowatt.stores.protocol import EVER, Points, Selection, Store, Tags

RAW, RESAMPLED = "source_copy", "load_rollup"
FIELDS = {RAW: ("points",), RESAMPLED: ("value", "filled")}
DAYS_PER_WRITE = 60


def migrate(store: Store) -> int:
    """Write each day that the copy lacks, and return how many."""
    written = 0
    for measurement, fields in FIELDS.items():
        if not last_points(store, Selection(measurement, fields[:1])):
            continue
        for tags, series, days in _converted(store, Selection(measurement, fields), *EVER):
            # A block that is there may be newer, if another instance has finished before this one.
            span = range(min(days), max(days) + 1)
            present = read_blocks(store, {**tags, **tags_of(series)}, span).series[series]
            lacking = sorted(days.keys() - present.keys())
            for first in range(0, len(lacking), DAYS_PER_WRITE):
                part = Blocks()
                part.series[series] = {d: days[d] for d in lacking[first : first + DAYS_PER_WRITE]}
                write_blocks(store, tags, part)
            written += len(lacking)
    return written


def read(store: Store, tags: Tags, days: range) -> Iterator[tuple[Series, Days]]:
    """Yield what the migration will write under these tags."""
    if "resampled" in tags:
        old_tags = {"site": unquote(tags["site"]), "source": tags["resampled"]}
        selection = Selection(RESAMPLED, FIELDS[RESAMPLED], old_tags)
    elif "source" in tags:
        selection = Selection(RAW, FIELDS[RAW], tags)
    else:
        return
    span = moment(days.start * DAY_NS), moment(days.stop * DAY_NS)
    for _, series, converted in _converted(store, selection, *span):
        yield series, converted


def _converted(
    store: Store, selection: Selection, start: datetime, end: datetime
) -> Iterator[tuple[Tags, Series, Days]]:
    """Yield whole days. The last day of each piece waits, since the next piece may continue it."""
    waiting: defaultdict[tuple[Series, Series], list[Block]] = defaultdict(list)
    convert = _raw if selection.measurement == RAW else _resampled
    for points in store.read(selection, start, end):
        for tags, series, found in convert(points):
            key = frozenset(tags.items()), series
            if days := _whole_days([*waiting[key], *found], selection):
                waiting[key] = [days.pop(max(days))]
            if days:
                yield tags, series, days
    for (own_tags, series), rest in waiting.items():
        if rest:
            yield dict(own_tags), series, _whole_days(rest, selection)


def _whole_days(pieces: list[Block], selection: Selection) -> Days:
    digest = UNKNOWN_DIGEST if selection.measurement == RESAMPLED else 0
    return {day: block._replace(digest=digest) for day, block in by_day(joined(pieces)).items()}


def _raw(points: Points) -> Iterator[tuple[Tags, Series, list[Block]]]:
    """Unpack blocks of up to 2,880 points, each stamped with its first. They may overlap."""
    blocks = []
    for first, text in zip(*points.column("points"), strict=True):
        with suppress(ValueError, TypeError, zlib.error):  # A damaged one is left out.
            steps, values = np.frombuffer(zlib.decompress(b64decode(text)), "<i8").reshape(2, -1)
            blocks.append(Block(first + steps.cumsum(), values.view("<f8")))
    yield {key: points.tags[key] for key in ("source", "series")}, series_of(points.tags), blocks


def _resampled(points: Points) -> Iterator[tuple[Tags, Series, list[Block]]]:
    tags = {"site": quote(points.tags["site"]), "resampled": points.tags["source"]}
    load, is_filled = Block(*points.column("value")), points.column("filled")[1] > 0
    for series, chosen in (MEASURED, ~is_filled), (FILLED, is_filled):
        yield tags, series, [load.where(chosen & ~np.isnan(load.values))]
