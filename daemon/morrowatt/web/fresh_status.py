"""Gives a request the sites' status, with any issue that another process has just published."""

import time
from contextlib import suppress
from dataclasses import replace

from morrowatt.records.issue import last_of
from morrowatt.scheduler.new_issues import read_new_issues
from morrowatt.scheduler.state import SiteStatus
from morrowatt.stores.protocol import Store
from morrowatt.web.urls import status_of
from morrowatt.web.view import StoreReads, UnavailableError, View

# The issue log is not read again for this long, or for longer the more sites the read covered.
FRESH_SECONDS = 2.0
FRESH_SECONDS_PER_SITE = 0.01


class FreshStatus:
    def __init__(self, view: View, reads: StoreReads) -> None:
        self._view, self._reads = view, reads
        self._fresh_until: dict[str | None, float] = {}
        """By site, or under None for all of them."""

    def of(self, name: str) -> SiteStatus:
        self._look(name, {name: status_of(self._view.state, name)})
        return self._with_newest(name, status_of(self._view.state, name))

    def of_all(self) -> dict[str, SiteStatus]:
        self._look(None, dict(self._view.state.sites))
        return {n: self._with_newest(n, s) for n, s in dict(self._view.state.sites).items()}

    def _look(self, key: str | None, sites: dict[str, SiteStatus]) -> None:
        """Read the issue log, unless that was just done. If the store fails, memory serves."""
        view, started = self._view, time.monotonic()

        def read(store: Store) -> None:
            try:
                read_new_issues(store, view.state.issues, sites, view.clock())
            finally:
                seconds = max(FRESH_SECONDS, FRESH_SECONDS_PER_SITE * len(sites))
                self._fresh_until[key] = started + seconds

        if started >= self._fresh_until.get(key, 0):
            with suppress(UnavailableError):
                self._reads.read(("new issues", key), read, is_optional=True)

    def _with_newest(self, name: str, status: SiteStatus) -> SiteStatus:
        """Return the status with the issue that is due, if the next tick has yet to put it in."""
        known = status.issue
        newer = last_of(
            issue
            for issue in self._view.state.issues.published(name)
            if (known is None or last_of([known, issue]) is not known)
            and status.site.place.moment(*issue.slot) == status.due_at
        )
        return replace(status, issue=newer, pending=False) if newer else status
