"""Reads the one series that a source's settings select, and names sources in messages."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS
from morrowatt.errors import UserError
from morrowatt.settings.sources import ALL_FILES, Source
from morrowatt.sources.protocol import UNIT_TAG, HasTimeColumns, ReadsFiles, Sources
from morrowatt.stores.protocol import Points, Readable, Selection, Store, StoreError, Tags
from morrowatt.units import convert_unit

MAX_NAMED = 8
FILE_FAULT = "among the files of source"
"""Begins a note on a broken file, which is the same for all the sites that read it."""
MERGED_AT_ONCE = timedelta(days=7)
OUTER_SILENCE = timedelta(hours=3)
"""A longer time before the first or after the last number is searched for text."""


def selection_of(source: Source, as_text: bool = False) -> Selection:
    named = getattr(source, "each", None), getattr(source, "lead_tag", None)
    return Selection(
        source.measurement,
        (source.field,),
        source.tags,
        as_text,
        source.time_column,
        source.time_column_zone,
        tuple(filter(None, named)),
        source.ignore_tags,
        kind=getattr(source, "kind", None),
        label=getattr(source, "label", None) if "label" in source.model_fields_set else None,
    )


def server_of(source: Source, store: Store, sources: Sources) -> Readable:
    """Return where the series is: in the source that it names, or else in the store."""
    return sources[source.source] if source.source else store


def copy_notes(source: Source, error: StoreError | None) -> list[str]:
    return [f"could not copy {describe(source)} into the store: {error}"] if error else []


def file_faults(server: Readable, source: Source) -> list[str]:
    """Name the files that cost the series some rows, in one note."""
    faults = server.faults(selection_of(source)) if isinstance(server, ReadsFiles) else []
    more = f" `morrowatt check` names {len(faults) - 1:,} more." if faults[1:] else ""
    return [f"{FILE_FAULT} {source.source!r}, {fault.rstrip('.')}.{more}" for fault in faults[:1]]


def refuse_local_times(server: Readable, source: Source, zone: str, now: datetime | None) -> None:
    """Refuse a table whose times would be taken as UTC, if its rows show that they are local."""
    if source.time_column_zone or not isinstance(server, HasTimeColumns):
        return
    if sign := server.sign_of_local_times(selection_of(source), zone, now):
        raise UserError(
            f"the times of {describe(source)} have no zone and seem to be local, since it {sign}; "
            f'set `time_column_zone` to "{zone}", or to "UTC" if they are not'
        )


def values_of(source: Source, points: Points) -> pd.Series:
    """Return the source's field. If the server states a unit, convert to that of the settings."""
    values, stated = points.fields[source.field], points.tags.get(UNIT_TAG)
    try:
        return convert_unit(values, stated, getattr(source, "unit", None)) if stated else values
    except ValueError:
        raise UserError(
            f"{describe(source)} is in {stated}; set `unit`, and any `kind`, to fit that, "
            "or choose another"
        ) from None


def describe(source: Source) -> str:
    where = f" where {describe_tags(source.tags)}" if source.tags else ""
    if source.source:
        field = "" if source.field == "value" else f"{source.field!r} of "
        name = "the files" if source.measurement == ALL_FILES else repr(source.measurement)
        return f"{field}{name}{where} in source {source.source!r}"
    return f"field {source.field!r} of measurement {source.measurement!r}{where}"


def describe_tags(tags: Tags) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in sorted(tags.items())) or "no tags"


def listed(names: Iterable[str], separator: str = ", ") -> str:
    every = list(names)
    more = [f"{len(every) - MAX_NAMED:,} more"] if len(every) > MAX_NAMED else []
    return separator.join(every[:MAX_NAMED] + more)


def identity(tags: Tags, ignored: Iterable[str]) -> frozenset[tuple[str, str]]:
    """Return the tags that tell one series from another."""
    return frozenset(item for item in tags.items() if item[0] not in (*ignored, UNIT_TAG))


def several_series(source: Source, series: Iterable[frozenset[tuple[str, str]]]) -> UserError:
    """Return the error for a source that matches more than one series."""
    distinct = set(series)
    shared = frozenset.intersection(*distinct)
    names = sorted(describe_tags(dict(tags - shared)) for tags in distinct)
    keys = sorted({key for tags in distinct for key, _ in tags - shared})
    return UserError(
        f"{describe(source)} matches {len(distinct)} series ({listed(names, '; ')}); "
        f"choose one by adding {' or '.join(keys)} to its `tags` "
        '("" selects the series without that tag), or name the tag in `ignore_tags` '
        "if they are one and the same"
    )


def read_with_text(
    server: Readable, source: Source, start: datetime, end: datetime
) -> Iterator[pd.Series]:
    """Yield what `read_series` does, and in its long silences what was written as text.

    InfluxDB keeps a field's type per shard, and a query returns only one type. A shard holds
    whole UTC days, so between two numbers only a silence with such a day can hide text.
    """
    after: datetime | None = None
    for piece in read_series(server, source, start, end):
        times = piece.index.as_unit("ns").asi8
        cuts = np.flatnonzero(np.diff(times // DAY_NS) > 1) + 1
        for first, stop in pairwise([0, *cuts, len(piece)]):
            until = pd.Timestamp(times[first], tz="UTC")
            if (until.date() - after.date()).days > 1 if after else until - start > OUTER_SILENCE:
                yield from read_series(server, source, after or start, until, as_text=True)
            yield piece.iloc[first:stop] if len(cuts) else piece
            after = pd.Timestamp(times[stop - 1] + 1, tz="UTC")
    if not after or end - after > OUTER_SILENCE:
        yield from read_series(server, source, after or start, end, as_text=True)


def read_series(
    server: Readable, source: Source, start: datetime, end: datetime, as_text: bool = False
) -> Iterator[pd.Series]:
    """Yield the source's points in pieces, in order of time.

    Raises `UserError` if the source matches several series.
    """
    selection, first = selection_of(source, as_text), None

    def checked(since: datetime, until: datetime) -> Iterator[pd.Series]:
        nonlocal first
        for points in server.read(selection, since, until):
            this = identity(points.tags, source.ignore_tags)
            first = this if first is None else first
            if this != first:
                found = server.latest(selection, start, end)
                others = (identity(other.tags, source.ignore_tags) for other in found)
                raise several_series(source, [first, this, *others])
            if source.field in points.fields:
                yield values_of(source, points)

    if not source.ignore_tags:
        yield from checked(start, end)
        return
    # A server orders points only within a series, so several are merged a slice at a time.
    since = start
    while since < end:
        until = min(end, since + MERGED_AT_ONCE)
        if pieces := list(checked(since, until)):
            yield pd.concat(pieces).sort_index(kind="stable")
        since = until
