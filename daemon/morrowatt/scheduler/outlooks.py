"""Keeps each site's outlook up to date, after each issue and each scoring.

A site with intraday updates gets its outlook from them, and from here only until the first.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from forecasters.durations import DAY_SECONDS
from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.jobs.outlook import NO_LOAD, RecentLoad, Standing, make_outlook
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState

# Longer than a day: whatever changes an outlook gives a new key, which ends the pause.
PAUSE_SECONDS = 2 * DAY_SECONDS


@dataclass
class Outlooks:
    registry: SiteRegistry
    state: ServiceState
    dispatcher: Dispatcher
    retry: RetryPolicy
    loads: Mapping[str, tuple[datetime, RecentLoad]]
    """When each site was last scored, and the readings that this read."""
    _standing: dict[str, Standing] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Few at a time, so that an issue falling due never queues behind a whole fleet.
        self._limit = ConcurrencyLimit(lambda: self.dispatcher.executor.capacity + 1)

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> Hashable:
        """Return a key that changes with the issue, the day and the readings."""
        status = self.state.sites[name]
        if status.issue is None or self._is_updated(name):
            return None
        return status.issue.token, status.today, name in self.loads and self.loads[name][0]

    async def run(self, name: str, now: datetime) -> float:
        async with self._limit.slot():
            context, issue = self.registry.context(name), self.state.sites[name].issue
            _, load = self.loads.get(name, (now, NO_LOAD))
            # It reads only the store, so a source that is down must not hold it up.
            context = replace(context, source_settings={}, load_sources=frozenset(), members={})
            standing = self._standing.pop(name, None)
            found = await self.dispatcher.run(make_outlook, context, issue, standing, load, now)
        if found and not self._is_updated(name):
            self.state.set_outlook(name, found[0])
            if not context.site.update_every:
                self._standing[name] = found[1]
        return PAUSE_SECONDS

    def forget(self, name: str) -> None:
        """Cancel the site's work, and drop its forecast."""
        self.retry.forget(name)
        self._standing.pop(name, None)

    def _is_updated(self, name: str) -> bool:
        status = self.state.sites[name]
        takes_updates = status.site.update_every or self.registry.followed_members(name)
        return bool(takes_updates and status.current_update)
