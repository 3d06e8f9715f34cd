"""Updates each site's standing forecast every `update_every`, and writes the updates in batches."""

import asyncio
import logging
from dataclasses import dataclass, field
from datetime import datetime

from morrowatt.executors.concurrency import in_thread
from morrowatt.jobs.update import Standing, update_site
from morrowatt.records.issue import Scale
from morrowatt.records.schedule import update_due_at
from morrowatt.records.updates import SiteUpdate, write_updates
from morrowatt.scheduler.batch_writer import BATCH_DELAY_SECONDS_PER_SITE, MAX_BATCH_DELAY_SECONDS
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import IssueCache, ServiceState
from morrowatt.stores.protocol import Store

log = logging.getLogger(__name__)

# An interval's reading often arrives just after it has ended. While it is missing, the update is
# made again so many seconds after it fell due.
LOOKS_AGAIN = 15.0, 120.0
FAILED_WRITE_SECONDS = 15.0
# Longer than any `update_every`: the next update has a new key, which ends the pause.
PAUSE_SECONDS = 86400.0


@dataclass
class Updater:
    registry: SiteRegistry
    issues: IssueCache
    state: ServiceState
    store: Store
    dispatcher: Dispatcher
    retry: RetryPolicy
    _standing: dict[str, Standing] = field(default_factory=dict)
    _batch: list[SiteUpdate] = field(default_factory=list)
    _written: asyncio.Task[set[str]] | None = None

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> tuple[int, datetime] | None:
        """Return the issue's token and when its latest update fell due, if it takes updates."""
        site, issue = self.registry.sites[name], self.state.sites[name].issue
        if not site.update_every or issue is None or issue.scale != Scale.of(site):
            return None
        return (issue.token, update_due_at(site, now)) if issue.start <= now < issue.end else None

    async def run(self, name: str, now: datetime) -> float:
        """Update the site's forecast, and return the seconds until this update may be repeated."""
        context, issue = self.registry.context(name), self.state.sites[name].issue
        assert issue
        standing = self._standing.get(name)
        result = await self.dispatcher.run(update_site, context, issue, standing, now)
        self._standing[name], update = result.standing, result.update
        self.state.add_stage_time("update", result.seconds)
        if name in await self._write(update):
            return FAILED_WRITE_SECONDS
        self.state.update(name, update=update)
        log.debug("%s: updated from the readings up to %s", name, update.last_reading or "none")

        due_at, newest = update_due_at(context.site, now), update.last_reading
        late = (now - due_at).total_seconds()
        if newest is not None and newest == due_at - context.site.step:
            return next((look - late for look in LOOKS_AGAIN if look > late), PAUSE_SECONDS)
        return PAUSE_SECONDS

    def forget(self, name: str) -> None:
        """Cancel the site's work, and drop its forecast."""
        self.retry.forget(name)
        self._standing.pop(name, None)

    def close(self) -> None:
        if self._written:
            self._written.cancel()

    async def _write(self, update: SiteUpdate) -> set[str]:
        """Write the update with those of other sites that are ready at about the same time.

        Return the sites among them whose issue another process has replaced.
        """
        if not self._batch or self._written is None:
            self._written = asyncio.create_task(self._write_batch())
        self._batch.append(update)
        return await asyncio.shield(self._written)

    async def _write_batch(self) -> set[str]:
        delay = BATCH_DELAY_SECONDS_PER_SITE * (len(self.retry.tasks) - 1)
        await asyncio.sleep(min(MAX_BATCH_DELAY_SECONDS, delay))
        batch, self._batch, sites = self._batch, [], self.state.sites
        # An issue that was replaced meanwhile must not overwrite its successor.
        batch = [u for u in batch if (s := sites.get(u.issue.site)) and s.issue == u.issue]
        newer = await in_thread(write_updates, self.store, batch)
        self.issues.add(newer)
        return {issue.site for issue in newer}
