"""Runs the other models after the publication, on workers of their own."""

import logging
from collections.abc import Hashable
from datetime import datetime, timedelta

from morrowatt.clock import Clock
from morrowatt.executors.protocol import Executor, WorkerLostError
from morrowatt.jobs.forecast import ForecastRequest
from morrowatt.records.issue import Issue, Scale
from morrowatt.records.schedule import day_start
from morrowatt.scheduler.drafting import draft_issue
from morrowatt.scheduler.retry import Duty
from morrowatt.scheduler.workshop import Workshop

log = logging.getLogger(__name__)

GRACE = timedelta(hours=1)
UNTIL_NEXT_ISSUE = 2 * 86400.0


class Challengers(Duty):
    def __init__(self, shop: Workshop, clock: Clock, once: bool, executor: Executor) -> None:
        super().__init__(shop, clock, once)
        self.executor = executor

    def matter(self, name: str, now: datetime) -> Hashable | None:
        site, status = self.shop.sites[name], self.shop.state.sites[name]
        issue = status.issue
        if (
            status.pending
            or issue is None
            or issue.scale != Scale.of(site)
            or not self._owed(issue)
        ):
            return None
        # Much later, the weather forecast would have turned into observations.
        in_time = now < max(day_start(site, issue.issued_at, 1), issue.issued_at + GRACE)
        return issue if in_time else None

    async def attend(self, name: str, now: datetime) -> float:
        shop, issue = self.shop, self.shop.state.sites[name].issue
        assert issue
        for model in self._owed(issue):
            order = ForecastRequest(
                shop.subject(name), model, issue.issued_at, issue.end, live=False
            )
            try:
                outcome = await shop.fit(order, self.executor)
            except WorkerLostError as lost:
                self._give_up(name, f"{model} failed: {lost}")
                continue
            assert outcome
            if outcome.forecast.failure:
                self._give_up(name, outcome.forecast.failure)
            else:
                await shop.write(draft_issue(shop.book, order, outcome, issue.slot, "challenger"))
                log.info(
                    "%s: archived the challenger %s, fitted in %.2f s",
                    name,
                    model,
                    outcome.fit_seconds,
                )
        return UNTIL_NEXT_ISSUE

    def _owed(self, issue: Issue) -> list[str]:
        def has_run(model: str) -> bool:
            done = self.shop.book.done(issue.site, issue.slot, "challenger", model)
            return done is not None and (done.issued_at, done.scale) == (
                issue.issued_at,
                issue.scale,
            )

        models = self.shop.sites[issue.site].models
        return [model for model in models if model != issue.intended_model and not has_run(model)]

    def _give_up(self, name: str, failure: str) -> None:
        self.shop.state.runs[name, "challenger_failure"] += 1
        log.warning("%s: the challenger %s", name, failure)
