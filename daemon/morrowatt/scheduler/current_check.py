"""Checks that consumers read each site's standing issue: after a start, and when it changes.

A clock that ran ahead leaves points in `load_forecast` that no later issue overwrites for days.
"""

from collections.abc import Container
from dataclasses import dataclass, field
from datetime import datetime

from morrowatt.executors.concurrency import in_thread
from morrowatt.records.current import CURRENT, FAR_FUTURE, repair
from morrowatt.records.issue import Issue
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState
from morrowatt.stores.protocol import Store

Tokens = tuple[int, int]
"""Of a site's standing issue, and of its last one by any clock."""


@dataclass
class CurrentCheck:
    state: ServiceState
    store: Store
    publishing: Container[str]
    """The sites whose issue may be about to change."""
    retry: RetryPolicy
    _checked: dict[str, Tokens] = field(default_factory=dict)

    def start_if_due(self, now: datetime) -> None:
        """Start one check for all the sites that need it."""
        self.retry.start(CURRENT, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> frozenset[Tokens] | None:
        return frozenset(self._unchecked().values()) or None

    async def run(self, name: str, now: datetime) -> float:
        unchecked = self._unchecked()
        await in_thread(repair, self.store, list(unchecked), now)
        self._checked |= {issue.site: tokens for issue, tokens in unchecked.items()}
        return 0.0

    def _unchecked(self) -> dict[Issue, Tokens]:
        found = {}
        for name, status in self.state.sites.items():
            if (issue := status.issue) and name not in self.publishing:
                last = self.state.issues.last_published(name, issue.slot, FAR_FUTURE) or issue
                if self._checked.get(name) != (tokens := (issue.token, last.token)):
                    found[issue] = tokens
        return found
