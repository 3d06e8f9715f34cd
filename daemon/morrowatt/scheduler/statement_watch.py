"""Keeps what is stated current: looks for stored adjustments, and reads calendars at each run."""

import asyncio
import logging
from collections.abc import Callable, Hashable
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from morrowatt.executors.concurrency import in_thread
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.retry import Pause
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.site import Site
from morrowatt.settings.statements import Calendar
from morrowatt.sites.statements import Statements
from morrowatt.stores.protocol import BillsQueries, Store, StoreError

log = logging.getLogger(__name__)

LOOK_SECONDS = 20.0
FAILED_CALENDAR_PAUSE = timedelta(minutes=5)


class Reading(NamedTuple):
    began: datetime
    task: asyncio.Task[None]


class StatementWatch:
    def __init__(
        self, statements: Statements, store: Store, state: ServiceState, health: ConnectionHealth
    ) -> None:
        self._statements, self._store, self._state, self._health = statements, store, state, health
        self._readings: dict[Hashable, Reading] = {}
        self._looked_at: datetime | None = None

    async def look_if_due(self, now: datetime) -> None:
        """Look for new adjustments of all sites, in one query."""
        try:
            if self._looked_at and not await self._is_due(self._looked_at, now):
                return
            self._state.wants_look, self._looked_at = False, now
            await self.read_adjustments(now)
        except StoreError as error:
            await self._health.report(error)

    async def read_for(self, site: Site, due_at: datetime, now: datetime) -> None:
        """Read the site's calendars, unless they have been read since the run fell due."""
        for calendar in site.calendars:
            known = self._statements.contents.get(calendar)
            since = max(due_at, now - FAILED_CALENDAR_PAUSE) if known and known.problem else due_at
            await self._shared(calendar, partial(self._read_calendar, calendar, now), since, now)

    async def read_adjustments(self, now: datetime) -> None:
        """Read what is new of them, once for all who ask in this tick."""
        await self._shared("adjustments", self._statements.read_adjustments, now, now)

    def close(self) -> None:
        for reading in self._readings.values():
            reading.task.cancel()

    async def _is_due(self, last: datetime, now: datetime) -> bool:
        if Pause(None, last, LOOK_SECONDS).lasts(now):
            return False
        if self._state.wants_look:
            return True
        # Where each query is billed, there is no polling, and `morrowatt adjust` calls the service.
        store = self._store
        return not (isinstance(store, BillsQueries) and await in_thread(store.bills_queries))

    async def _shared(
        self, key: Hashable, read: Callable[[], None], since: datetime, now: datetime
    ) -> None:
        """Wait for a reading that began at or after `since`, and start one if there is none."""
        while (last := self._readings.get(key)) and not last.task.done() and last.began < since:
            await asyncio.wait([last.task])
        has_failed = last and last.task.done() and (last.task.cancelled() or last.task.exception())
        if last is None or has_failed or (last.task.done() and not since <= last.began <= now):
            self._readings[key] = last = Reading(now, asyncio.create_task(in_thread(read)))
        # Shielded, so that a site that is retired meanwhile does not cancel the others' reading.
        await asyncio.shield(last.task)

    def _read_calendar(self, calendar: Calendar, now: datetime) -> None:
        before = self._statements.contents.get(calendar)
        self._statements.read_calendar(calendar, now, keep=True)
        problem = self._statements.contents[calendar].problem
        if problem != (before and before.problem):
            level = logging.WARNING if problem else logging.INFO
            log.log(level, "%s", problem or f"{calendar.title} can be read again")
