"""Runs a site's other models after its publication, on workers of their own."""

import logging
from dataclasses import dataclass
from datetime import datetime, timedelta

from forecasters.durations import DAY_SECONDS
from morrowatt.executors.protocol import Executor, WorkerLostError
from morrowatt.jobs.forecast import ForecastJob
from morrowatt.records.issue import Issue, Scale
from morrowatt.records.schedule import before_cutoff
from morrowatt.scheduler.batch_writer import BatchWriter
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.publish import draft_issue
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import IssueCache, ServiceState

log = logging.getLogger(__name__)

# The challengers of an issue made just before the cutoff may still run for this long.
GRACE = timedelta(hours=1)
# Longer than any issue lasts, so that a challenger that failed waits for the next issue.
PAUSE_SECONDS = 2 * DAY_SECONDS


@dataclass
class Challengers:
    registry: SiteRegistry
    issues: IssueCache
    state: ServiceState
    dispatcher: Dispatcher
    executor: Executor
    writer: BatchWriter
    retry: RetryPolicy

    def start_if_due(self, name: str, now: datetime) -> None:
        self.retry.start(name, now, self.due, self.run)

    def due(self, name: str, now: datetime) -> Issue | None:
        """Return the published issue if some of its challengers have yet to run."""
        site, status = self.registry.sites[name], self.state.sites[name]
        issue = status.issue
        if status.pending or issue is None or issue.scale != Scale.of(site):
            return None
        # Much later, the weather forecast would have turned into observations.
        is_due = self._models_to_run(issue) and before_cutoff(site, issue.issued_at, now, GRACE)
        return issue if is_due else None

    async def run(self, name: str, now: datetime) -> float:
        """Fit and archive each challenger as of the published issue's time."""
        issue = self.state.sites[name].issue
        assert issue
        for model in self._models_to_run(issue):
            context = self.registry.with_peers(self.registry.context(name))
            request = ForecastJob(context, model, issue.issued_at, issue.end, live=False)
            try:
                result = await self.dispatcher.forecast(request, self.executor)
            except WorkerLostError as lost:
                self._record_failure(name, f"{model} failed: {lost}")
                continue
            assert result
            if result.forecast.failure:
                self._record_failure(name, result.forecast.failure)
                continue
            draft = draft_issue(self.issues, request, result, issue.slot, "challenger")
            await self.writer.write(draft)
            seconds = result.fit_seconds
            log.info("%s: archived the challenger %s, fitted in %.2f s", name, model, seconds)
        return PAUSE_SECONDS

    def _models_to_run(self, issue: Issue) -> list[str]:
        def has_run(model: str) -> bool:
            done = self.issues.done(issue.site, issue.slot, "challenger", model)
            return bool(done and done.issued_at == issue.issued_at and done.scale == issue.scale)

        models = self.registry.sites[issue.site].models
        return [model for model in models if model != issue.intended_model and not has_run(model)]

    def _record_failure(self, name: str, failure: str) -> None:
        self.state.runs[name, "challenger_failure"] += 1
        log.warning("%s: the challenger %s", name, failure)
