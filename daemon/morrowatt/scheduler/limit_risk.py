"""Reads the chances of exceeding the limit for issues that this process did not make."""

from dataclasses import dataclass, field
from datetime import datetime

from morrowatt.executors.concurrency import ConcurrencyLimit, in_thread
from morrowatt.records.issue import Issue
from morrowatt.records.risk import P_EXCEED, read_risk
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState
from morrowatt.stores.protocol import Store

READS_AT_ONCE = 2


@dataclass
class RiskReader:
    state: ServiceState
    store: Store
    retry: RetryPolicy
    _limit: ConcurrencyLimit = field(
        default_factory=lambda: ConcurrencyLimit(lambda: READS_AT_ONCE)
    )

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> Issue | None:
        """Return the published issue if it has a limit, and its profile is not in memory."""
        status = self.state.sites[name]
        issue, known = status.issue, status.risk and status.risk.issue
        return issue if issue and P_EXCEED in issue.columns and known != issue else None

    async def run(self, name: str, now: datetime) -> float:
        async with self._limit.slot():
            if issue := self.due(name, now):
                self.state.update(name, risk=await in_thread(read_risk, self.store, issue))
        return 0.0
