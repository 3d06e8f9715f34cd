"""Updates each site's standing forecast every `update_every`."""

import logging
from dataclasses import dataclass, field
from datetime import datetime

from morrowatt.jobs.update import Carried, update_site
from morrowatt.records.issue import Scale
from morrowatt.records.schedule import update_due_at
from morrowatt.scheduler.batch_writer import BatchWriter
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState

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
    state: ServiceState
    dispatcher: Dispatcher
    writer: BatchWriter
    retry: RetryPolicy
    _carried: dict[str, Carried] = field(default_factory=dict)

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
        carried = self._carried.get(name)
        result = await self.dispatcher.run(update_site, context, issue, carried, now)
        self._carried[name], update = result.carried, result.update
        self.state.add_stage_time("update", result.seconds)
        if not await self.writer.write_update(update):
            return FAILED_WRITE_SECONDS
        self.state.set_outlook(name, update.outlook, update=update)
        log.debug("%s: updated from the readings up to %s", name, update.last_reading or "none")

        due_at, newest = update_due_at(context.site, now), update.last_reading
        late = (now - due_at).total_seconds()
        if newest is not None and newest == due_at - context.site.step:
            return next((look - late for look in LOOKS_AGAIN if look > late), PAUSE_SECONDS)
        return PAUSE_SECONDS

    def forget(self, name: str) -> None:
        """Cancel the site's work, and drop its forecast."""
        self.retry.forget(name)
        self._carried.pop(name, None)
