"""Discovers the meters of all fleets.

A tick waits for the store, without which nothing can be done. It must not wait for a source, so a
fleet that reads one is searched beside the ticks.
"""

import asyncio
import logging
from collections.abc import Hashable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from morrowatt.errors import RunError, UserError
from morrowatt.executors.concurrency import in_thread
from morrowatt.records.issue import last_readings
from morrowatt.records.schedule import due_slot
from morrowatt.scheduler.connection_health import ConnectionHealth, SourceDownError
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.sites.fleets import Fleet, discover, explain_no_meters, recall
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import Store, StoreError

log = logging.getLogger(__name__)

# So that after a start or a reload, a healthy source's sites are there from the first tick.
FIRST_WAIT_SECONDS = 5.0


class FleetSearch:
    def __init__(
        self, settings: Settings, store: Store, health: ConnectionHealth, once: bool
    ) -> None:
        """With `once`, each fleet is searched once, and waited for."""
        self._sites = {name: site for name, site in settings.sites.items() if site.each}
        self.fleets = {
            name: Fleet({}, [], RunError(f"the meters of {name!r} are still being looked for"))
            for name in self._sites
        }
        """What is known of each. It keeps its meters while its source is down."""
        self.changes = 0
        self.since: datetime | None = None
        """For a replay: the fleets also have the meters of each night from then on."""
        self.tasks: dict[str, asyncio.Task[None]] = {}
        self._store, self._health, self._once = store, health, once
        self._searched_for: dict[str, Hashable] = {}
        self._settings, self._has_waited = settings, False
        self._recalled: dict[str, dict[str, Site]] = {}

    async def refresh(self, now: datetime) -> None:
        """Start the searches that are due: each night, after new contracts, or after a failure."""
        waits = self._once or not self._has_waited
        for name in self._sites:
            if name in self.tasks or self._key(name, now) == self._searched_for.get(name):
                continue
            if self._reads_source(name):
                self._searched_for[name] = self._key(name, now)
                self.tasks[name] = asyncio.create_task(self._search(name, now))
            else:
                await self._search(name, now)
        self._has_waited = True
        if waits and self.tasks:
            seconds = None if self._once else FIRST_WAIT_SECONDS
            await asyncio.wait(self.tasks.values(), timeout=seconds)

    async def known(self, now: datetime) -> tuple[dict[str, Fleet], dict[str, Exception]]:
        """Return the fleets, and why the source has yet to name the meters of some.

        Until it does, such a fleet has the sites that the issue log remembers, so that their
        forecasts are served after a restart.
        """
        fleets = dict(self.fleets)
        unknown = {
            name: fleet.failure
            for name, fleet in fleets.items()
            if fleet.failure and not fleet.sites and not isinstance(fleet.failure, UserError)
        }
        for name in () if self._once else unknown:
            if name not in self._recalled:
                self._recalled[name] = await in_thread(self._recall, name, now)
            fleets[name] = replace(fleets[name], sites=self._recalled[name])
        return fleets, unknown

    def _recall(self, name: str, now: datetime) -> dict[str, Site]:
        since = now - max(part.retire_after for part in self._sites[name].load if part.each)
        readings = last_readings(self._store, since, now + timedelta(seconds=1))
        return recall(self._settings, name, (s for s, last in readings.items() if last >= since))

    def _reads_source(self, name: str) -> bool:
        return any(part.source for one in self._sites[name].variants for part in one.load)

    def _key(self, name: str, now: datetime) -> Hashable:
        """Return a value that changes when the fleet is due to be searched again."""
        if self._once:
            return "once"
        minute = now.replace(second=0) if self.fleets[name].failure else None
        site = self._sites[name]
        return due_slot(site, now), minute, site.contracts and _changed_at(site.contracts)

    async def _search(self, name: str, now: datetime) -> None:
        site, health, before = self._sites[name], self._health, self.fleets[name]
        try:
            await health.require(part.source for part in site.load if part.source)
            found = await in_thread(
                discover, self._store, name, site, now, health.sources, self.since
            )
            if found.failure:
                raise found.failure
            if not found.sites:
                why = await in_thread(explain_no_meters, self._store, site, now, health.sources)
                found = replace(found, failure=UserError(why))
        except (SourceError, StoreError, UserError) as error:
            if isinstance(error, StoreError) and name not in self.tasks:
                raise  # The tick that waits for this reports it, and the next one searches again.
            found = replace(before, failure=error)
        finally:
            self.tasks.pop(name, None)
        is_news = found.failure and type(found.failure) is not type(before.failure)
        if is_news and not self._once and not isinstance(found.failure, SourceDownError):
            log.error("%s: %s", name, found.failure)
        self.fleets[name], self.changes = found, self.changes + 1
        self._searched_for[name] = self._key(name, now)


def _changed_at(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:  # The search says what is wrong with it.
        return None
