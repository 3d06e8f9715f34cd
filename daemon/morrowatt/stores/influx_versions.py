"""Makes the later write win, and deletes, on an InfluxDB that can do neither.

On InfluxDB 3 either of two writes to a point may be kept. So each write to a measurement that
morrowatt rewrites also goes to one named `..._versions`, where it replaces nothing: the point's
time is moved on by a few nanoseconds that grow with the clock. The tags stay the same, so a write
adds no series, and InfluxQL's `last()` over each minute gives the newest version.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from forecasters.durations import SECOND_NS
from morrowatt.stores.measurements import VERSIONS_SUFFIX
from morrowatt.stores.protocol import Points, Selection

VERSION, DELETED = "version_ns", "is_deleted"
# A version counts tenths of a second since 2024. As nanoseconds, that is under a minute until 2214.
EPOCH_NS = 1_704_067_200 * SECOND_NS
TICK_NS = 10**8
MAX_SHIFT = timedelta(minutes=1)


@contextmanager
def new_version() -> Iterator[int]:
    """Yield the version for a write, and make sure that any write after it gets a higher one."""
    now = time.time_ns()
    try:
        yield max(1, (now - EPOCH_NS) // TICK_NS)
    finally:
        left = now // TICK_NS * TICK_NS + TICK_NS - time.time_ns()
        time.sleep(min(max(0, left), TICK_NS) / 1e9)


def as_version(points: Points, version: int, deleted: bool = False) -> Points:
    """Return the points as one version of themselves, or as the record of their deletion."""
    fields = points.fields.replace([np.inf, -np.inf], np.nan).dropna(how="all")
    fields = (fields[[]] if deleted else fields).assign(**{VERSION: version, DELETED: int(deleted)})
    times = fields.index.as_unit("ns") + pd.Timedelta(version, "ns")
    return Points(points.measurement + VERSIONS_SUFFIX, points.tags, fields.set_axis(times))


def versions_of(selection: Selection) -> Selection:
    fields = (*selection.fields, VERSION, DELETED) if selection.fields else ()
    return replace(selection, measurement=selection.measurement + VERSIONS_SUFFIX, fields=fields)


def newest(
    measurement: str, plain: Iterable[Points], versions: Iterable[Points], start: int, end: int
) -> Iterator[Points]:
    """Yield each series from `start` to `end`, as if every write had replaced the one before.

    The `plain` points count as the oldest version, since an earlier release wrote only those.
    """
    series: dict[frozenset[tuple[str, str]], list[pd.DataFrame]] = {}
    for points in plain:
        fields = points.fields.assign(**{VERSION: 0.0, DELETED: 0.0})
        series.setdefault(frozenset(points.tags.items()), []).append(fields)
    for points in versions:
        shift = points.fields[VERSION].to_numpy(np.int64).astype("timedelta64[ns]")
        fields = points.fields.set_axis((points.fields.index - shift).rename("time"))
        series.setdefault(frozenset(points.tags.items()), []).append(fields)
    for tags, frames in series.items():
        rows = pd.concat(frames).sort_values(VERSION, kind="stable")
        rows = rows[(rows.index.asi8 >= start) & (rows.index.asi8 < end)]
        deleted_at = rows[VERSION].where(rows[DELETED] > 0, -1).groupby(level=0).transform("max")
        rows = rows[rows[VERSION].to_numpy() > deleted_at.to_numpy()]
        merged = rows.drop(columns=[VERSION, DELETED]).groupby(level=0).last().dropna(how="all")
        if len(merged):
            yield Points(measurement, dict(tags), merged)
