"""Reads the one series that a source's settings select, and names sources in messages."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

import pandas as pd

from morrowatt.errors import UserError
from morrowatt.settings.sources import Source
from morrowatt.stores.protocol import Selection, Store, Tags

MAX_NAMED = 8
MERGED_AT_ONCE = timedelta(days=7)


def selection_of(source: Source) -> Selection:
    return Selection(source.measurement, (source.field,), source.tags)


def describe(source: Source) -> str:
    where = f" where {describe_tags(source.tags)}" if source.tags else ""
    return f"field {source.field!r} of measurement {source.measurement!r}{where}"


def describe_tags(tags: Tags) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in sorted(tags.items())) or "no tags"


def listed(names: Iterable[str], separator: str = ", ") -> str:
    every = list(names)
    more = [f"{len(every) - MAX_NAMED:,} more"] if len(every) > MAX_NAMED else []
    return separator.join(every[:MAX_NAMED] + more)


def identity(tags: Tags, ignored: Iterable[str]) -> frozenset[tuple[str, str]]:
    """Return the tags that tell one series from another."""
    return frozenset(item for item in tags.items() if item[0] not in ignored)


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


def read_series(
    store: Store, source: Source, start: datetime, end: datetime
) -> Iterator[pd.Series]:
    """Yield the source's points in pieces, in order of time.

    Raises `UserError` if the source matches several series.
    """
    selection, first = selection_of(source), None

    def checked(since: datetime, until: datetime) -> Iterator[pd.Series]:
        nonlocal first
        for points in store.read(selection, since, until):
            this = identity(points.tags, source.ignore_tags)
            first = this if first is None else first
            if this != first:
                found = store.latest(selection, start, end)
                others = (identity(other.tags, source.ignore_tags) for other in found)
                raise several_series(source, [first, this, *others])
            if source.field in points.fields:
                yield points.fields[source.field]

    if not source.ignore_tags:
        yield from checked(start, end)
        return
    # A store orders points only within a series, so several are merged a slice at a time.
    since = start
    while since < end:
        until = min(end, since + MERGED_AT_ONCE)
        if pieces := list(checked(since, until)):
            yield pd.concat(pieces).sort_index(kind="stable")
        since = until
