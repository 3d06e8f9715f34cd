"""Updates each site's standing forecast every `update_every`, and a total's after its members'."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from datetime import datetime

from forecasters.durations import DAY_SECONDS
from forecasters.total import Shift
from morrowatt.jobs.update import Carried, update_site
from morrowatt.records.issue import Scale
from morrowatt.records.schedule import update_due_at
from morrowatt.scheduler.batch_writer import BatchWriter
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState
from morrowatt.units import WATTS

log = logging.getLogger(__name__)

# An interval's reading often arrives just after it has ended. While it is missing, the update is
# made again so many seconds after it fell due.
LOOKS_AGAIN = 15.0, 120.0
FAILED_WRITE_SECONDS = 15.0
# Longer than any `update_every`: the next update has a new key, which ends the pause.
PAUSE_SECONDS = DAY_SECONDS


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

    def due(self, name: str, now: datetime) -> Hashable:
        """Return a key that changes whenever an update falls due; None if the site takes none."""
        site, status = self.registry.sites[name], self.state.sites[name]
        issue, members = status.issue, self.registry.followed_members(name)
        if not (site.update_every or members) or issue is None or issue.scale != Scale.of(site):
            return None
        # A total is added up once, when its members are done. It does not wait for one that fails.
        under_way = (m in self.retry.tasks and m not in self.retry.failures for m in members)
        if not issue.start <= now < issue.end or any(under_way):
            return None
        # Its outlook comes from its updates, so it has one each hour however rare its members' are.
        own = update_due_at(site, now) if site.update_every else (status.today, now.hour)
        updates = (self.state.sites[member].current_update for member in members)
        return issue.token, own, tuple(u and (u.issue.token, u.updated_at) for u in updates)

    async def run(self, name: str, now: datetime) -> float:
        """Update the site's forecast, and return the seconds until this update may be repeated."""
        context, issue = self.registry.context(name), self.state.sites[name].issue
        assert issue
        carried, members = self._carried.get(name), self.registry.followed_members(name)
        shifts = self._shifts(members, issue.scale.unit) if members else None
        loads = {m: self._carried[m].load for m in members if m in self._carried}
        context = replace(context, member_loads=loads)
        result = await self.dispatcher.run(update_site, context, issue, carried, now, shifts)
        self._carried[name], update = result.carried, result.update
        self.state.add_stage_time("update", result.seconds)
        if not await self.writer.write_update(update):
            return FAILED_WRITE_SECONDS
        self.state.set_outlook(name, update.outlook, update=update)
        log.debug("%s: updated from the readings up to %s", name, update.last_reading or "none")

        due_at, newest = update_due_at(context.site, now), update.last_reading
        late = (now - due_at).total_seconds()
        if not members and newest is not None and newest == due_at - context.site.step:
            return next((look - late for look in LOOKS_AGAIN if look > late), PAUSE_SECONDS)
        return PAUSE_SECONDS

    def forget(self, name: str) -> None:
        """Cancel the site's work, and drop its forecast."""
        self.retry.forget(name)
        self._carried.pop(name, None)

    def _shifts(self, members: list[str], unit: str) -> dict[str, Shift]:
        return {
            name: update.shift._replace(factor=WATTS[update.issue.scale.unit] / WATTS[unit])
            for name in members
            if (update := self.state.sites[name].current_update) and update.shift
        }
