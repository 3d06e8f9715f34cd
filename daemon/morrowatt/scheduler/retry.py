"""What all duties share: one task per site at most, pauses between tries, and failures."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Hashable
from datetime import datetime, timedelta
from typing import NamedTuple

from forecasters.errors import ForecastError
from morrowatt.clock import Clock
from morrowatt.errors import RunError, UserError
from morrowatt.scheduler.workshop import Workshop
from morrowatt.stores.protocol import StoreError

log = logging.getLogger(__name__)

BACK_OFF_SECONDS = (5, 10, 20, 40, 55)


class Pause(NamedTuple):
    matter: Hashable
    since: datetime
    seconds: float


class Duty(ABC):
    def __init__(self, shop: Workshop, clock: Clock, once: bool) -> None:
        self.shop, self.clock, self.once = shop, clock, once
        self.tasks: dict[str, asyncio.Task[None]] = {}
        self.failures: dict[str, Exception] = {}
        self._tries: dict[str, int] = {}
        self._pauses: dict[str, Pause] = {}

    @abstractmethod
    def matter(self, name: str, now: datetime) -> Hashable | None:
        """What is to be done for the site, if anything. A new matter ends any pause."""

    @abstractmethod
    async def attend(self, name: str, now: datetime) -> float:
        """Do it, and say for how many seconds the same matter may rest."""

    def failed(self, name: str, error: Exception) -> None:  # noqa: B027
        """A duty may show the failure somewhere."""

    def plan(self, name: str, now: datetime) -> None:
        if name in self.tasks or (matter := self.matter(name, now)) is None:
            return
        pause = self._pauses.get(name)
        # A clock that jumped back ends the pause too.
        resting = pause and timedelta(seconds=-1) <= now - pause.since < timedelta(
            seconds=pause.seconds
        )
        if pause is None or pause.matter != matter:
            self._tries.pop(name, None)  # So a lasting failure is logged once each night.
        elif resting or self.once:
            return
        self.tasks[name] = asyncio.create_task(self._try(name, now, matter))

    def forget(self, name: str) -> None:
        if task := self.tasks.pop(name, None):
            task.cancel()
        for memory in self.failures, self._tries, self._pauses:
            memory.pop(name, None)

    async def _try(self, name: str, now: datetime, matter: Hashable) -> None:
        try:
            seconds = await self.attend(name, now)
        except Exception as error:  # A broken site costs only its own forecast.
            seconds = await self._back_off(name, error)
        else:
            self.failures.pop(name, None)
            self._tries.pop(name, None)
        self._pauses[name] = Pause(matter, self.clock(), seconds)
        self.tasks.pop(name, None)

    async def _back_off(self, name: str, error: Exception) -> float:
        news = type(error) is not type(self.failures.get(name)) or not self._tries.get(name)
        if isinstance(error, StoreError):
            await self.shop.watch.report(error)
        elif news and not (self.once and is_expected(error)):
            log.error("%s: %s", name, error, exc_info=None if is_expected(error) else error)
        self.failures[name] = error.with_traceback(None)
        self.failed(name, error)
        if self.shop.watch.error:
            return 0  # Nothing is planned until the store is back, and then at once.
        self._tries[name] = tries = self._tries.get(name, 0) + 1
        return BACK_OFF_SECONDS[min(tries, len(BACK_OFF_SECONDS)) - 1]


def is_expected(error: Exception) -> bool:
    """Whether its message says it all, so that no traceback is needed."""
    return isinstance(error, UserError | RunError | ForecastError)
