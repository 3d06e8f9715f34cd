"""Knows whether the store answers, and keeps one outage to one log line."""

import asyncio
import logging
import time
from contextlib import suppress

from morrowatt.executors.concurrency import in_thread
from morrowatt.scheduler.state import ServiceState
from morrowatt.stores.protocol import Store, StoreError

log = logging.getLogger(__name__)

PROBE_SECONDS = 10.0
PROBE_TIMEOUT_SECONDS = 20.0
REMINDER_SECONDS = 3600.0


class ConnectionHealth:
    def __init__(self, store: Store, state: ServiceState, quiet: bool = False) -> None:
        self.error: StoreError | None = None
        """Why the store counts as down."""
        self._store, self._state, self._quiet = store, state, quiet
        self._probing = asyncio.Lock()
        self._next_probe = self._retry_after = 0.0
        self._pause = 1.0
        self._probe_failed = self._has_answered = False
        self._logged: dict[str, float] = {}

    async def check(self, at_once: bool = False) -> bool:
        """Probe the store if it is time to, and return whether it answers."""
        asked = time.monotonic()
        async with self._probing:
            if asked >= self._next_probe or (at_once and not self.error):
                await self._probe(is_routine=self._has_answered and not (at_once or self.error))
        return self.error is None

    async def report(self, error: StoreError, serious: bool = False) -> None:
        """Record an error, and probe the store unless the error already shows that it is down.

        One site's query can fail while the store is healthy.
        """
        if error is self.error:
            return
        self._count_and_log(error)
        if serious or error.retry_after:
            self._set_down(error)
        else:
            await self.check(at_once=True)

    def write_succeeded(self) -> None:
        if self._logged and not self.error:
            log.info("the store takes writes again")
            self._logged.clear()

    def _ask(self, is_routine: bool) -> None:
        """Run a query, or while all is well only a ping, which no store bills."""
        if is_routine:
            with suppress(StoreError):
                self._store.ping()
                return
        self._store.probe()

    async def _probe(self, is_routine: bool) -> None:
        try:
            await asyncio.wait_for(in_thread(self._ask, is_routine), PROBE_TIMEOUT_SECONDS)
        except (StoreError, TimeoutError) as error:
            slow = StoreError("the store does not answer; check its load and log", "unreachable")
            failure = error if isinstance(error, StoreError) else slow
            self._count_and_log(failure)
            self._probe_failed = True
            self._set_down(failure)
            return
        if time.monotonic() < self._retry_after:
            return
        if self._probe_failed and self.error and self._logged.pop(self.error.cause, None):
            log.info("the store answers again")
        if not self.error:
            self._pause = 1.0
        self.error, self._state.store_up, self._probe_failed = None, True, False
        self._has_answered = True
        self._next_probe = time.monotonic() + PROBE_SECONDS

    def _set_down(self, error: StoreError) -> None:
        self.error, self._state.store_up = error, False
        now = time.monotonic()
        self._retry_after = max(self._retry_after, now + error.retry_after)
        self._next_probe = max(self._retry_after, now + self._pause)
        self._pause = min(2 * self._pause, 2 * PROBE_SECONDS)

    def _count_and_log(self, error: StoreError) -> None:
        self._state.store_errors[error.cause] += 1
        last = self._logged.get(error.cause)
        if not self._quiet and (last is None or time.monotonic() - last > REMINDER_SECONDS):
            self._logged[error.cause] = time.monotonic()
            log.error("%s", error)
