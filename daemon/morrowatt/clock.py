"""Provides the clock that the scheduler is given, which `--now` and the tests can replace."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

Clock = Callable[[], datetime]


def start_clock(at: datetime | None = None) -> Clock:
    """Return the real clock, or one that shows `at` when first read and runs on from there."""
    if at is None:
        return lambda: datetime.now(UTC)
    started: float | None = None

    def now() -> datetime:
        nonlocal started
        started = started or time.monotonic()
        return at + timedelta(seconds=time.monotonic() - started)

    return now
