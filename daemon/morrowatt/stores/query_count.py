"""Counts the queries that a piece of work sends to InfluxDB, whose Cloud bills each one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class QueryCount:
    queries: int = 0


_current: ContextVar[QueryCount | None] = ContextVar("query_count", default=None)


@contextmanager
def counting_queries() -> Iterator[QueryCount]:
    """Count the queries of this thread, to whichever server."""
    token = _current.set(count := QueryCount())
    try:
        yield count
    finally:
        _current.reset(token)


def count_query() -> None:
    if count := _current.get():
        count.queries += 1
