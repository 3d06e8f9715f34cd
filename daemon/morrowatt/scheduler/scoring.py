"""Scores each site when a day ends, and again from time to time, since actuals change."""

import logging
from collections.abc import Hashable
from datetime import datetime

from morrowatt.clock import Clock
from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.jobs.score import score_site
from morrowatt.records.accuracy import PUBLISHED
from morrowatt.scheduler.retry import Duty
from morrowatt.scheduler.workshop import Workshop

log = logging.getLogger(__name__)

MIN_REST = 55.0
SHARE_OF_A_CORE = 0.02


class Scoring(Duty):
    def __init__(self, shop: Workshop, clock: Clock, once: bool) -> None:
        super().__init__(shop, clock, once)
        # Few at a time, so that an issue falling due never queues behind a whole fleet's scores.
        self._gate = ConcurrencyLimit(lambda: shop.executor.capacity + 1)

    def matter(self, name: str, now: datetime) -> Hashable | None:
        return self.shop.state.sites[name].today

    async def attend(self, name: str, now: datetime) -> float:
        shop, subject = self.shop, self.shop.subject(name)
        async with self._gate.turn():
            scored = await shop.run(shop.executor, shop.patience, score_site, subject, now)
        shop.state.spent("score", scored.seconds)
        before = shop.state.sites[name].live.get((PUBLISHED, "1d"))
        shop.state.update(name, scores=tuple(scored.scores), load_notes=tuple(scored.notes))
        shop.book.add(scored.recent_issues)
        if scored.last_reading:
            shop.state.update(name, last_reading=scored.last_reading)
        day = shop.state.sites[name].live.get((PUBLISHED, "1d"), {})
        if "wape" in day and not before:
            log.info(
                "%s: scored yesterday in %.2f s: WAPE %.2f%%, %.0f%% inside p10-p90",
                name, scored.seconds, 100 * day["wape"], 100 * day["coverage"],
            )  # fmt: skip
        seconds_a_meter = scored.seconds / max(1, len(subject.members))
        return max(MIN_REST, seconds_a_meter * len(shop.sites) / SHARE_OF_A_CORE)
