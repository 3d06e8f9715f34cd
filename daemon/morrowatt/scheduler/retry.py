"""Runs one kind of work for many sites: one task per site at most, with pauses between tries."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from forecasters.errors import ForecastError
from morrowatt.clock import Clock
from morrowatt.errors import RunError, UserError
from morrowatt.scheduler.connection_health import ConnectionHealth, SourceDownError
from morrowatt.stores.protocol import StoreError

log = logging.getLogger(__name__)

BACK_OFF_SECONDS = (5, 10, 20, 40, 55)

Due = Callable[[str, datetime], Hashable | None]
"""Returns a key for the work that is due for a site, or None. A new key ends any pause."""
Run = Callable[[str, datetime], Awaitable[float]]
"""Does the work, and returns the seconds to wait before the same key may run again."""
OnFailure = Callable[[str, Exception], None]


class Pause(NamedTuple):
    key: Hashable
    since: datetime
    seconds: float

    def lasts(self, now: datetime) -> bool:
        """Return whether the pause is still on. A clock that jumped back ends it."""
        return timedelta(seconds=-1) <= now - self.since < timedelta(seconds=self.seconds)


class RetryPolicy:
    """Starts the work that is due, and backs off after a failure. With `once`, never repeats."""

    def __init__(self, health: ConnectionHealth | None, clock: Clock, once: bool) -> None:
        """Without `health`, the work goes on while the store is down."""
        self.tasks: dict[str, asyncio.Task[None]] = {}
        """The work under way, by site."""
        self.failures: dict[str, Exception] = {}
        """The error of each site whose last try failed."""
        self._health, self._clock, self._once = health, clock, once
        self._tries: dict[str, int] = {}
        self._pauses: dict[str, Pause] = {}

    def start(
        self, name: str, now: datetime, due: Due, run: Run, on_failure: OnFailure | None = None
    ) -> None:
        """Start `run` for the site if it is due, and neither running nor paused."""
        if name in self.tasks:
            return
        try:
            key = due(name, now)
        except Exception as error:  # It fails like the work itself, so the other sites go on.
            key, run = "planning", partial(_raise, error)
        if key is None:
            return
        pause = self._pauses.get(name)
        if pause is None or pause.key != key:
            self._tries.pop(name, None)  # So a lasting failure is logged once each night.
        elif pause.lasts(now) or self._once:
            return
        self.tasks[name] = asyncio.create_task(self._try(name, now, key, run, on_failure))

    def forget(self, name: str) -> None:
        """Cancel the site's task, and drop its failure and its pause."""
        if task := self.tasks.pop(name, None):
            task.cancel()
        for by_site in self.failures, self._tries, self._pauses:
            by_site.pop(name, None)

    async def _try(
        self, name: str, now: datetime, key: Hashable, run: Run, on_failure: OnFailure | None
    ) -> None:
        """Run the work. However that ends, the site can be started again."""
        seconds: float = BACK_OFF_SECONDS[-1]
        try:
            seconds = await run(name, now)
        except Exception as error:  # A broken site costs only its own forecast.
            try:
                if on_failure:
                    on_failure(name, error)
                seconds = await self._back_off(name, error)
            except Exception:
                self.failures[name] = error
                log.exception("%s: a failure could not be handled; it is tried again", name)
        else:
            self.failures.pop(name, None)
            self._tries.pop(name, None)
        finally:
            if self.tasks.get(name) is asyncio.current_task():  # Else the site was forgotten.
                del self.tasks[name]
                self._pauses[name] = Pause(key, self._clock(), seconds)

    async def _back_off(self, name: str, error: Exception) -> float:
        """Record the failure, log it if it is new, and return the seconds until the next try."""
        is_new = type(error) is not type(self.failures.get(name)) or not self._tries.get(name)
        if isinstance(error, StoreError) and self._health:
            await self._health.report(error)
        elif isinstance(error, SourceDownError):
            pass  # Logged once, for all of its sites.
        elif is_new and not (self._once and is_expected(error)):
            log.error("%s: %s", name, error, exc_info=None if is_expected(error) else error)
        self.failures[name] = error.with_traceback(None)
        if self._health and self._health.store.error:
            return 0  # Nothing starts until the store is back, and then it starts at once.
        self._tries[name] = tries = self._tries.get(name, 0) + 1
        return BACK_OFF_SECONDS[min(tries, len(BACK_OFF_SECONDS)) - 1]


async def _raise(error: Exception, name: str, now: datetime) -> float:
    raise error


def is_expected(error: Exception) -> bool:
    """Return whether the error's message is enough, so that no traceback is needed."""
    return isinstance(error, UserError | RunError | ForecastError)
