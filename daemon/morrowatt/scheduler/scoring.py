"""Scores each site when a day ends, and again from time to time, since actuals change."""

import logging
from dataclasses import dataclass
from datetime import date, datetime

from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.jobs.score import score_site
from morrowatt.records.accuracy import PUBLISHED
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import IssueCache, ServiceState

log = logging.getLogger(__name__)

MIN_PAUSE_SECONDS = 55.0
# The pause grows with the fleet, so that scoring takes no more than this share of one core.
MAX_CORE_SHARE = 0.02


@dataclass
class Scorer:
    registry: SiteRegistry
    issues: IssueCache
    state: ServiceState
    dispatcher: Dispatcher
    retry: RetryPolicy

    def __post_init__(self) -> None:
        # Few at a time, so that an issue falling due never queues behind a whole fleet's scores.
        self._limit = ConcurrencyLimit(lambda: self.dispatcher.executor.capacity + 1)

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> date:
        """Return the site's local date: scoring is always due, and a new day ends its pause."""
        return self.state.sites[name].today

    async def run(self, name: str, now: datetime) -> float:
        """Score the site, update its status, and return the seconds until the next scoring."""
        state, context = self.state, self.registry.context(name)
        async with self._limit.slot():
            scored = await self.dispatcher.run(score_site, context, now)
        state.add_stage_time("score", scored.seconds)
        before = state.sites[name].live.get((PUBLISHED, "1d"))
        state.update(name, scores=tuple(scored.scores), load_notes=tuple(scored.notes))
        self.issues.add(scored.recent_issues)
        if scored.last_reading:
            state.update(name, last_reading=scored.last_reading)
        day = state.sites[name].live.get((PUBLISHED, "1d"), {})
        if "wape" in day and not before:
            log.info(
                "%s: scored yesterday in %.2f s: WAPE %.2f%%, %.0f%% inside p10-p90",
                name, scored.seconds, 100 * day["wape"], 100 * day["coverage"],
            )  # fmt: skip
        seconds_per_meter = scored.seconds / max(1, len(context.members))
        return max(MIN_PAUSE_SECONDS, seconds_per_meter * len(self.registry.sites) / MAX_CORE_SHARE)
