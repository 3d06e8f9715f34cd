"""Looks for issues that another process has published, when a request asks for them.

An idle service hardly queries its store, so it would learn of a `--reissue` only much later.
"""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from morrowatt.records.issue import Issue, last_of, read_issues
from morrowatt.scheduler.state import RECENT, SiteStatus
from morrowatt.stores.protocol import StoreError
from morrowatt.web.urls import status_of
from morrowatt.web.view import View

# A look's answer serves for this long, and for longer the more sites it covers.
FRESH_SECONDS = 2.0
FRESH_SECONDS_PER_SITE = 0.01
# After this long, requests are answered from memory while the look goes on.
WAIT_SECONDS = 1.0
MAX_LOOKS = 4


class Look(NamedTuple):
    thread: threading.Thread
    started: float


class FreshStatus:
    """The sites' status, with any issue that is newer than the one that the scheduler knows."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._lock = threading.Lock()
        self._looks: dict[str | None, Look] = {}
        self._found: dict[str, Issue] = {}

    def of(self, name: str) -> SiteStatus:
        self._look(name, {name: status_of(self._view.state, name)})
        return self._with_found(name, status_of(self._view.state, name))

    def of_all(self) -> dict[str, SiteStatus]:
        self._look(None, dict(self._view.state.sites))
        return {n: self._with_found(n, s) for n, s in dict(self._view.state.sites).items()}

    def _with_found(self, name: str, status: SiteStatus) -> SiteStatus:
        found = self._found.get(name)
        is_news = found and self._is_newer(found, status)
        return replace(status, issue=found, pending=False) if is_news else status

    def _look(self, name: str | None, sites: dict[str, SiteStatus]) -> None:
        """Read the issue log of one site or of all, unless that was just done."""
        if not sites or not self._view.state.store_up:
            return
        fresh_for = max(FRESH_SECONDS, FRESH_SECONDS_PER_SITE * len(sites))
        with self._lock:
            now = time.monotonic()
            running = {key for key, look in self._looks.items() if look.thread.is_alive()}
            look = self._looks.get(name)
            is_old = look is None or (name not in running and now - look.started >= fresh_for)
            if is_old and len(running) < MAX_LOOKS:
                self._looks = {
                    key: look
                    for key, look in self._looks.items()
                    if key is None or key in running or now - look.started < FRESH_SECONDS
                }
                thread = threading.Thread(
                    target=self._read, args=(sites,), name="http-read", daemon=True
                )
                look = self._looks[name] = Look(thread, now)
                thread.start()
        if look:
            look.thread.join(max(0.0, look.started + WAIT_SECONDS - now))

    def _read(self, sites: dict[str, SiteStatus]) -> None:
        view, state = self._view, self._view.state
        start, end = min(status.due_at for status in sites.values()), view.clock() + RECENT
        with suppress(StoreError):  # What is in memory is served, and the scheduler reports it.
            found = read_issues(
                view.store, start, end, (*sites,), role="published", state="complete"
            )
            for issue in sorted(found, key=lambda issue: issue.revision):
                if (status := state.sites.get(issue.site)) and self._is_newer(issue, status):
                    self._found[issue.site] = issue
                    state.foreign_issues.append(issue)

    @staticmethod
    def _is_newer(issue: Issue, status: SiteStatus) -> bool:
        """Return whether the issue is the one that is due, and follows the known one."""
        known = status.issue
        if known and last_of([known, issue]) is known:
            return False
        return status.site.place.moment(*issue.slot) == status.due_at
