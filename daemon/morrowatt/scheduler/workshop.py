"""Turns an order into a written issue: a worker fits it, the outbox writes it."""

import asyncio
import random
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import replace
from datetime import datetime
from typing import Any

from forecasters import quality
from forecasters.models.table import BASELINE
from morrowatt.errors import RunError
from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.executors.protocol import Executor, Result, WorkerLostError
from morrowatt.inputs.site_weather import Weather, weather_key
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastRequest, ForecastResult, make_forecast
from morrowatt.jobs.inputs import read_site_weather
from morrowatt.records.issue import Issue
from morrowatt.records.publishing import Draft
from morrowatt.scheduler.batch_writer import BatchWriter
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.state import IssueCache, ServiceState
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store

# A deadline is meant for models. Reading, and the fallback, get at least this many seconds.
MIN_PATIENCE = 300.0
TRIES_AGAINST_RIVAL = 5


class Workshop:
    def __init__(
        self, settings: Settings, store: Store, state: ServiceState, executor: Executor, quiet: bool
    ) -> None:
        self.settings, self.store, self.state, self.executor = settings, store, state, executor
        self.watch = ConnectionHealth(store, state, quiet)
        self.outbox = BatchWriter(store, state, self.watch)
        self.book = IssueCache()
        self.sites: dict[str, Site] = {}
        self.deadline = settings.execution.deadline.total_seconds()
        self.patience = max(self.deadline, MIN_PATIENCE)
        self._gates: dict[Executor, ConcurrencyLimit] = {}
        self._weather: dict[Hashable, asyncio.Future[Weather]] = {}
        self._wanting: Counter[Hashable] = Counter()

    def subject(self, name: str) -> SiteContext:
        return SiteContext.of(self.settings, self.sites, name)

    async def run(
        self, executor: Executor, deadline: float, job: Callable[..., Result], *arguments: Any
    ) -> Result:
        """Keeps the executor's own queue short, so that an outage stops the jobs still to come."""
        if executor not in self._gates:
            self._gates[executor] = ConcurrencyLimit(lambda: 2 * executor.capacity)
        async with self._gates[executor].turn():
            if self.watch.error:
                raise self.watch.error.with_traceback(None)
            return await executor.run(deadline, job, *arguments)

    async def fit(
        self, order: ForecastRequest, executor: Executor | None = None
    ) -> ForecastResult | None:
        site = order.subject.site
        key = weather_key(site), site.window_days, order.issued_at, order.end
        self._wanting[key] += 1
        try:
            await asyncio.sleep(0)  # The other sites of this tick announce their weather too.
            if self._wanting[key] > 1 or key in self._weather:
                order = replace(order, weather=await self._shared_weather(key, order))
            outcome = await self.run(executor or self.executor, self.deadline, make_forecast, order)
        finally:
            self._wanting[key] -= 1
            if not self._wanting[key]:
                del self._wanting[key]
                self._weather.pop(key, None)
        if outcome:
            self.state.spent("read", outcome.read_seconds)
            self.state.spent("fit", outcome.fit_seconds)
        return outcome

    async def fit_or_fall_back(self, order: ForecastRequest) -> ForecastResult | None:
        """A worker handles a model that raises; one that hangs or takes it down ends up here."""
        try:
            return await self.fit(order)
        except WorkerLostError as lost:
            if order.only_if_better_than:
                raise
            failure = f"{order.model} failed: {lost}"
        order = replace(order, model=BASELINE)
        outcome = await self.run(self.executor, self.patience, make_forecast, order)
        assert outcome
        flags = quality.flags_of(outcome.forecast.quality) | {quality.FALLBACK}
        forecast = replace(outcome.forecast, quality=quality.label(flags), failure=failure)
        return replace(outcome, forecast=forecast)

    async def write(self, draft: Draft) -> Issue | None:
        """The issue as written, or None if another instance has done it meanwhile."""
        for _ in range(TRIES_AGAINST_RIVAL):
            found = await self.outbox.send(draft)
            self.book.add(found)
            marks = [i for i in found if i.complete and i.revision > draft.revises]
            if marks:
                return next((i for i in marks if i.token == draft.issue.token), None)
            await asyncio.sleep(random.uniform(0.1, 2.0))
            draft = replace(draft, issue=self.book.numbered(draft.issue))
        raise RunError("another instance keeps claiming this issue; run only one per site")

    async def _shared_weather(self, key: Hashable, order: ForecastRequest) -> Weather:
        if key not in self._weather:
            span: tuple[datetime, datetime] = order.issued_at, order.end
            job = read_site_weather, order.subject, *span, order.live
            self._weather[key] = asyncio.ensure_future(self.run(self.executor, self.patience, *job))
        # Shielded, so that a site that is retired meanwhile does not cancel the others' read.
        return await asyncio.shield(self._weather[key])
