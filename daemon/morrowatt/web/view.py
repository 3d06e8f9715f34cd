"""The routes' access to the service's state and to the store.

Reads of the store are limited, so that a slow store never holds all the server's threads.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from morrowatt.clock import Clock
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Issue
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.stores.protocol import Store, StoreError


@dataclass
class View:
    """What the routes may read. A reload replaces `settings` and `store`."""

    state: ServiceState
    clock: Clock
    settings: Settings
    store: Store
    is_alive: Callable[[], bool]
    simulated: bool = False
    """The demo's readings, which every page must label as such."""


Result = TypeVar("Result")

THREADS = 16
"""The HTTP server's worker threads."""

READ_TIMEOUT_SECONDS = 3.0
"""Seconds that a request waits for its read. The read goes on, and may serve the next request."""
MAX_WAITING_REQUESTS = THREADS - 2
"""Requests that may wait for the store. The other threads are for /metrics and /healthz."""
BURST_SECONDS, SLOT_TIMEOUT_SECONDS = 3.0, 0.5
"""Further requests may queue for a slot for BURST_SECONDS, or until one of them has timed out.
From then until all slots are free, a request that finds none is refused at once."""
MAX_READS = 2 * MAX_WAITING_REQUESTS
MAX_CACHED_FORECASTS = 256
"""At most one for each site, since a replaced issue is never asked for again."""
MAX_LARGE, MAX_LARGE_AT_ONCE, LARGE_TIMEOUT_SECONDS = 8, 2, 20.0
"""So many large requests are taken, so many of them run, and the others wait for so long."""


class UnavailableError(Exception):
    """A read failed. The message is safe to show to anyone."""


def _failed(error: StoreError) -> UnavailableError:
    cause = error.cause.replace("_", " ")
    return UnavailableError(f"The store failed ({cause}); try again shortly.")


class StoreReads:
    """Reads the store for requests, with a timeout, a concurrency limit and a cache."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._lock = threading.Lock()
        self._slots = threading.Semaphore(MAX_WAITING_REQUESTS)
        self._large_taken = threading.Semaphore(MAX_LARGE)
        self._large_running = threading.Semaphore(MAX_LARGE_AT_ONCE)
        self._callers = 0
        self._burst_ends: float | None = None
        self._running: dict[Hashable, Future[Any]] = {}
        self._forecasts: OrderedDict[str, tuple[Issue, pd.DataFrame]] = OrderedDict()

    def forecast(self, issue: Issue) -> pd.DataFrame:
        """Return an issue's archived fields. They never change, so they are cached."""
        with self._lock:
            if (kept := self._forecasts.get(issue.site)) and kept[0] == issue:
                self._forecasts.move_to_end(issue.site)
                return kept[1]
        return self.read(issue, lambda store: self._read_forecast(store, issue))

    def forecast_uncached(self, issue: Issue) -> pd.DataFrame | None:
        """Return an issue's columns within `large`, without displacing the cached forecasts."""
        if (kept := self._forecasts.get(issue.site)) and kept[0] == issue:
            return kept[1]
        return read_archive(self._view.store, [issue], issue.columns).get(issue)

    @contextmanager
    def large(self) -> Iterator[Store]:
        """Give the store to a request that reads and writes out much, in its own thread.

        It holds a slot throughout. Few run at once, since they compete with the probes for Python.
        """
        if not self._view.state.store_up:
            raise UnavailableError("The store does not answer; the log says why.")
        with ExitStack() as held:
            held.enter_context(self._slot())
            for limit, seconds in (
                (self._large_taken, 0),
                (self._large_running, LARGE_TIMEOUT_SECONDS),
            ):
                if not limit.acquire(timeout=seconds):
                    raise UnavailableError(
                        "Too many large requests are under way; try again shortly."
                    )
                held.callback(limit.release)
            try:
                yield self._view.store
            except StoreError as error:
                raise _failed(error) from None

    def read(
        self, key: Hashable, call: Callable[[Store], Result], is_optional: bool = False
    ) -> Result:
        """Return `call(store)`. Concurrent callers with the same key share one read.

        A read that the answer can do without is waited for a third as long.
        """
        timeout = READ_TIMEOUT_SECONDS / (3 if is_optional else 1)
        if not self._view.state.store_up:
            raise UnavailableError("The store does not answer; the log says why.")
        with self._slot():
            try:
                result: Result = self._start(key, call).result(timeout)
            except TimeoutError:
                raise UnavailableError("The store is slow to answer; try again shortly.") from None
            except StoreError as error:
                raise _failed(error) from None
        return result

    def _read_forecast(self, store: Store, issue: Issue) -> pd.DataFrame:
        if (fields := read_archive(store, [issue]).get(issue)) is None:
            raise UnavailableError(
                "The latest forecast is no longer in the archive; wait for the next run, "
                "or use “morrowatt run --once --reissue”."
            )
        with self._lock:
            self._forecasts[issue.site] = issue, fields
            self._forecasts.move_to_end(issue.site)
            if len(self._forecasts) > MAX_CACHED_FORECASTS:
                self._forecasts.popitem(last=False)
        return fields

    @contextmanager
    def _slot(self) -> Iterator[None]:
        with self._lock:
            self._callers += 1
            if self._callers > MAX_WAITING_REQUESTS and self._burst_ends is None:
                self._burst_ends = time.monotonic() + BURST_SECONDS
            may_queue = time.monotonic() < (self._burst_ends or 0.0)
        acquired = self._slots.acquire(timeout=SLOT_TIMEOUT_SECONDS * may_queue)
        try:
            if not acquired:
                raise UnavailableError("Too many requests wait for the store; try again shortly.")
            yield
        finally:
            with self._lock:
                if acquired:
                    self._slots.release()
                else:
                    self._burst_ends = 0.0
                self._callers -= 1
                if not self._callers:
                    self._burst_ends = None

    def _start(self, key: Hashable, call: Callable[[Store], Any]) -> Future[Any]:
        def ended() -> Future[Any]:
            with self._lock:
                return self._running.pop(key)

        def run() -> None:
            try:
                result = call(self._view.store)
            except Exception as error:
                ended().set_exception(error)
            else:
                ended().set_result(result)

        with self._lock:
            if key not in self._running:
                if len(self._running) >= MAX_READS:
                    raise TimeoutError
                self._running[key] = Future[Any]()
                # Not a pool: its threads would keep the process from exiting while a read hangs.
                threading.Thread(target=run, name="http-read", daemon=True).start()
            return self._running[key]
