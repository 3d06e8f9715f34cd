"""The routes' access to the service's state and to the store."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from morrowatt.clock import Clock
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Issue
from morrowatt.records.paths import Archived, read_archived
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.stores.protocol import Store, StoreError
from morrowatt.web.request_limit import SLOTS, SLOTS_PER_LARGE_REQUEST, NoRoomError, RequestLimit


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

READ_TIMEOUT_SECONDS = 3.0
"""Seconds that a request waits for its read. The read goes on, and may serve the next request."""
MAX_READS = 2 * SLOTS
"""Reads under way, including those that their requests have given up on."""
MAX_CACHED_FORECASTS = 256
"""At most one for each site, since a replaced issue is never asked for again."""


class UnavailableError(Exception):
    """A read failed. The message is safe to show to anyone."""


class StoreReads:
    """Reads the store for requests, with a timeout, a concurrency limit and a cache."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._lock = threading.Lock()
        self._limit = RequestLimit()
        self._running: dict[Hashable, Future[Any]] = {}
        self._forecasts: OrderedDict[str, Archived] = OrderedDict()

    def forecast(self, issue: Issue) -> Archived:
        """Return an issue's archived fields and paths. They never change, so they are cached."""
        with self._lock:
            if (kept := self._forecasts.get(issue.site)) and kept.issue == issue:
                self._forecasts.move_to_end(issue.site)
                return kept
        return self.read(issue, lambda store: self._read_forecast(store, issue))

    def forecast_uncached(self, issue: Issue, with_paths: bool) -> Archived | None:
        """Return an issue's columns within `large`, without displacing the cached forecasts."""
        if (kept := self._forecasts.get(issue.site)) and kept.issue == issue:
            return kept
        if with_paths:
            return read_archived(self._view.store, [issue], issue.columns).get(issue)
        fields = read_archive(self._view.store, [issue], issue.columns).get(issue)
        return None if fields is None else Archived(issue, fields)

    @contextmanager
    def large(self) -> Iterator[Store]:
        """Give the store to a request that reads and writes out much, in its own thread."""
        with self._access(SLOTS_PER_LARGE_REQUEST):
            yield self._view.store

    def read(
        self, key: Hashable, call: Callable[[Store], Result], is_optional: bool = False
    ) -> Result:
        """Return `call(store)`. Concurrent callers with the same key share one read.

        A read that the answer can do without is waited for a third as long.
        """
        timeout = READ_TIMEOUT_SECONDS / (3 if is_optional else 1)
        with self._access():
            try:
                result: Result = self._start(key, call).result(timeout)
            except TimeoutError:
                raise UnavailableError("The store is slow to answer; try again shortly.") from None
        return result

    def _read_forecast(self, store: Store, issue: Issue) -> Archived:
        if (found := read_archived(store, [issue]).get(issue)) is None:
            raise UnavailableError(
                "The latest forecast is no longer in the archive; wait for the next run, "
                "or use “morrowatt run --once --reissue”."
            )
        with self._lock:
            self._forecasts[issue.site] = found
            self._forecasts.move_to_end(issue.site)
            if len(self._forecasts) > MAX_CACHED_FORECASTS:
                self._forecasts.popitem(last=False)
        return found

    @contextmanager
    def _access(self, slots: int = 1) -> Iterator[None]:
        """Hold slots of the limit, and keep the store's own words out of the answer."""
        if not self._view.state.store_up:
            raise UnavailableError("The store does not answer; the log says why.")
        try:
            with self._limit.hold(slots):
                yield
        except NoRoomError:
            message = "Too many requests wait for the store; try again shortly."
            raise UnavailableError(message) from None
        except StoreError as error:
            cause = error.cause.replace("_", " ")
            raise UnavailableError(f"The store failed ({cause}); try again shortly.") from None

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
