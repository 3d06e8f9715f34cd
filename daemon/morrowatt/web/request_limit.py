"""Limits the requests that use the store, so that a slow store never holds all threads."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

THREADS = 16
"""The HTTP server's worker threads."""
SLOTS = THREADS - 2
"""The threads that requests may use for the store. The others stay free for /metrics and
/healthz."""
SLOTS_PER_LARGE_REQUEST = 5
"""A large request takes this many slots, so only two run at once and the scheduler keeps going."""
QUEUE_SECONDS = 20.0
"""How long a request may wait for its slots while at most half of the threads are in use."""
BURST_SECONDS, BURST_QUEUE_SECONDS = 3.0, 0.5
"""With more threads in use, a request waits only `BURST_QUEUE_SECONDS`. It is refused at once if
the burst has lasted `BURST_SECONDS`, or if another request has already waited in vain. The burst
ends when all requests have been answered."""


class NoRoomError(Exception):
    """The slots that a request needs did not become free in time."""


class RequestLimit:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._free_slots = SLOTS
        self._requests = 0
        """Those that hold slots or wait for them."""
        self._burst_ends: float | None = None

    @contextmanager
    def hold(self, slots: int = 1) -> Iterator[None]:
        """Hold the slots, or raise `NoRoomError` if they do not become free in time."""
        with self._changed:
            self._requests += 1
            if not self._changed.wait_for(lambda: self._free_slots >= slots, self._patience()):
                self._burst_ends = 0.0
                self._leave(0)
                raise NoRoomError
            self._free_slots -= slots
        try:
            yield
        finally:
            with self._changed:
                self._leave(slots)

    def _patience(self) -> float:
        """Return the seconds that the request which has just come may wait."""
        if self._requests <= THREADS // 2:
            return QUEUE_SECONDS
        if self._burst_ends is None and self._requests > SLOTS:
            self._burst_ends = time.monotonic() + BURST_SECONDS
        is_over = self._burst_ends is not None and time.monotonic() >= self._burst_ends
        return 0.0 if is_over else BURST_QUEUE_SECONDS

    def _leave(self, slots: int) -> None:
        self._requests -= 1
        self._free_slots += slots
        if not self._requests:
            self._burst_ends = None
        self._changed.notify_all()
