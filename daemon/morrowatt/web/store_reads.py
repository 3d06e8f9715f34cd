"""Reads the store for requests, so that a slow store never holds all the server's threads."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

import pandas as pd

from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Issue
from morrowatt.stores.protocol import Store, StoreError
from morrowatt.web.server import THREADS
from morrowatt.web.view import View

Result = TypeVar("Result")

PATIENCE = 3.0
"""Seconds that a request waits for its read. The read goes on, and may serve the next request."""
SEATS = THREADS - 2
"""Requests that may wait for the store. The other threads are for /metrics and /healthz."""
RUSH, STALL = 3.0, 0.5
"""A burst may queue for seats for RUSH seconds, or until one has waited STALL seconds in vain.
From then until the seats are empty, whoever finds none is refused at once."""
MAX_READS = 2 * SEATS
FORECASTS_KEPT = 256
"""One for each site, since a replaced issue is never asked for again."""


class UnavailableError(Exception):
    """Says why, in words that are safe to show to anyone."""


class StoreReads:
    def __init__(self, view: View) -> None:
        self._view = view
        self._lock = threading.Lock()
        self._seats = threading.Semaphore(SEATS)
        self._callers = 0
        self._rush_ends: float | None = None
        self._running: dict[Hashable, Future[Any]] = {}
        self._forecasts: OrderedDict[str, tuple[Issue, pd.DataFrame]] = OrderedDict()

    def forecast(self, issue: Issue) -> pd.DataFrame:
        """An issue's archived fields. They never change, so those read lately outlast an outage."""
        with self._lock:
            if (kept := self._forecasts.get(issue.site)) and kept[0] == issue:
                self._forecasts.move_to_end(issue.site)
                return kept[1]
        return self.read(issue, lambda store: self._read_forecast(store, issue))

    def read(self, key: Hashable, call: Callable[[Store], Result]) -> Result:
        """Callers with the same key share one read."""
        if not self._view.state.store_up:
            raise UnavailableError("The store does not answer; the log says why.")
        with self._seat():
            try:
                result: Result = self._start(key, call).result(PATIENCE)
            except TimeoutError:
                raise UnavailableError("The store is slow to answer; try again shortly.") from None
            except StoreError as error:
                cause = error.cause.replace("_", " ")
                raise UnavailableError(f"The store failed ({cause}); try again shortly.") from None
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
            if len(self._forecasts) > FORECASTS_KEPT:
                self._forecasts.popitem(last=False)
        return fields

    @contextmanager
    def _seat(self) -> Iterator[None]:
        with self._lock:
            self._callers += 1
            if self._callers > SEATS and self._rush_ends is None:
                self._rush_ends = time.monotonic() + RUSH
            may_queue = time.monotonic() < (self._rush_ends or 0.0)
        seated = self._seats.acquire(timeout=STALL * may_queue)
        try:
            if not seated:
                raise UnavailableError("Too many requests wait for the store; try again shortly.")
            yield
        finally:
            with self._lock:
                if seated:
                    self._seats.release()
                else:
                    self._rush_ends = 0.0
                self._callers -= 1
                if not self._callers:
                    self._rush_ends = None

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
