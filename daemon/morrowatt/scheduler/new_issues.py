"""Learns of the issues that another process has published, such as with `--reissue`.

An idle service hardly queries its store. It looks when a request asks for a forecast, and from time
to time for the sake of the gauges. What it finds goes into the `IssueCache`, like its own issues.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta

from morrowatt.executors.concurrency import in_thread
from morrowatt.records.issue import read_issues
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.retry import Pause
from morrowatt.scheduler.state import RECENT, IssueCache, ServiceState, SiteStatus
from morrowatt.stores.protocol import Store, StoreError

LOOK_EVERY = timedelta(hours=1)
# A larger fleet's look costs more, so the pause between two is at least this long.
PAUSE_SECONDS_PER_SITE = 0.1


def read_new_issues(
    store: Store, issues: IssueCache, sites: Mapping[str, SiteStatus], now: datetime
) -> None:
    """Add to `issues` what has been published for the sites since their latest issue fell due."""
    if sites:
        start, end = min(status.due_at for status in sites.values()), now + RECENT
        issues.add(read_issues(store, start, end, (*sites,), role="published", state="complete"))


class NewIssues:
    """Looks for new issues of all sites, in one query."""

    def __init__(
        self, store: Store, state: ServiceState, health: ConnectionHealth, every: timedelta | None
    ) -> None:
        self._store, self._state, self._health = store, state, health
        self._every = every or LOOK_EVERY
        self._pause: Pause | None = None

    async def look_if_due(self, now: datetime) -> None:
        if self._pause and self._pause.lasts(now):
            return
        is_first, sites = self._pause is None, dict(self._state.sites)
        seconds = max(self._every.total_seconds(), PAUSE_SECONDS_PER_SITE * len(sites))
        self._pause = Pause(None, now, seconds)
        if is_first:
            return  # The registry has just read the issue log.
        try:
            await in_thread(read_new_issues, self._store, self._state.issues, sites, now)
        except StoreError as error:
            await self._health.report(error)
