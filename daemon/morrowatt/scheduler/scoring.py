"""Scores each site when a day ends, and again from time to time, since actuals change."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.inputs.selecting import FILE_FAULT
from morrowatt.jobs.outlook import RecentLoad
from morrowatt.jobs.score import Seen, score_site
from morrowatt.records.accuracy import PUBLISHED, SCORED_DAYS
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState

log = logging.getLogger(__name__)

# Unless the settings give a pause: five queries an hour, which are 3,700 a month for a site.
PAUSE_PER_QUERY = timedelta(minutes=12)
MIN_PAUSE, MAX_PAUSE = timedelta(hours=1), timedelta(hours=3)
# The pause also grows with the fleet, so that scoring takes no more than this share of one core.
MAX_CORE_SHARE = 0.02


@dataclass
class Scorer:
    registry: SiteRegistry
    state: ServiceState
    dispatcher: Dispatcher
    retry: RetryPolicy
    every: timedelta | None
    loads: dict[str, tuple[datetime, RecentLoad]] = field(default_factory=dict)
    """When each site was last scored, and its newest readings then."""
    _seen: dict[str, Seen] = field(default_factory=dict)
    _logged: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        # Few at a time, so that an issue falling due never queues behind a whole fleet's scores.
        # Each set of sources has its own few, so that a slow one delays no other's scores.
        self._limits: defaultdict[frozenset[str], ConcurrencyLimit] = defaultdict(
            lambda: ConcurrencyLimit(lambda: self.dispatcher.executor.capacity + 1)
        )

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> tuple[date, bool]:
        """Return a key, since scoring is always due. A new day or a first issue ends its pause."""
        status = self.state.sites[name]
        return status.today, status.issue is None

    async def run(self, name: str, now: datetime) -> float:
        """Score the site, update its status, and return the seconds until the next scoring."""
        state, context = self.state, self.registry.context(name)
        async with self._limits[context.load_sources].slot():
            seen = self._seen.pop(name, None)
            scored = await self.dispatcher.run(score_site, context, now, SCORED_DAYS, seen)
        self._seen[name], self.loads[name] = scored.seen, (now, scored.recent)
        state.add_stage_time("score", scored.seconds)
        before = state.sites[name].live.get((PUBLISHED, "1d"))
        scores = state.sites[name].scores if scored.scores is None else tuple(scored.scores)
        state.update(name, scores=scores, load_notes=tuple(scored.notes))
        self._log_broken_files(scored.notes)
        if scored.last_reading:
            state.update(name, last_reading=scored.last_reading)
        state.update(name, is_scored=True)
        day = state.sites[name].live.get((PUBLISHED, "1d"), {})
        if "wape" in day and not before:
            log.info(
                "%s: scored yesterday in %.2f s: WAPE %.2f%%, %.0f%% inside p10-p90",
                name, scored.seconds, 100 * day["wape"], 100 * day["coverage"],
            )  # fmt: skip
        # InfluxDB 3 answers a write only at its next flush, and that wait takes no core.
        seconds_per_meter = (scored.seconds - scored.write_seconds) / max(1, len(context.members))
        paced = seconds_per_meter * len(self.registry.sites) / MAX_CORE_SHARE
        pause = self.every or min(max(MIN_PAUSE, scored.queries * PAUSE_PER_QUERY), MAX_PAUSE)
        return max(pause.total_seconds(), paced)

    def _log_broken_files(self, notes: list[str]) -> None:
        faults = {note[note.index(FILE_FAULT) :] for note in notes if FILE_FAULT in note}
        for fault in faults - self._logged:
            log.warning("%s", fault)
        self._logged |= faults

    def forget(self, name: str) -> None:
        """Cancel the site's work, so that its next scoring is a full one."""
        self.retry.forget(name)
        self.loads.pop(name, None)
        self._seen.pop(name, None)
