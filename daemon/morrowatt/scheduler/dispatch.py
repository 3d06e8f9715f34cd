"""Sends jobs to an executor: few at a time, with a timeout, and reading shared weather once."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Hashable
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.executors.protocol import Executor, Result
from morrowatt.inputs.open_meteo_fetch import WeatherSpan
from morrowatt.inputs.open_meteo_weather import Fetched
from morrowatt.inputs.site_weather import Weather, weather_key
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastJob, ForecastResult, make_forecast
from morrowatt.jobs.inputs import read_shared_weather, weather_span
from morrowatt.jobs.update import update_site
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.state import ServiceState
from morrowatt.scheduler.weather_fetch import WeatherFetcher
from morrowatt.settings.secrets import without_secrets
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.batch import run_in_batch

log = logging.getLogger(__name__)

# The configured deadline is meant for models. Reading, scoring and the fallback get at least this.
MIN_TIMEOUT_SECONDS = 300.0
SAME_NIGHT = timedelta(hours=12)
# When this many forecasts wait at once, what they share is read from the store only once.
MIN_BATCH = 10

Group = tuple[Executor, frozenset[str]]
"""The jobs on one executor that read the same sources."""


class Dispatcher:
    def __init__(
        self,
        executor: Executor,
        deadline: float,
        health: ConnectionHealth,
        fetcher: WeatherFetcher,
        state: ServiceState,
    ) -> None:
        """`deadline` is the time that a model gets, in seconds."""
        self.executor, self._fetcher = executor, fetcher
        self._deadline, self._health, self._state = deadline, health, state
        self._limits: dict[Executor, ConcurrencyLimit] = {}
        self._shares: dict[Group, ConcurrencyLimit] = {}
        self._jobs: Counter[Group] = Counter()
        """How many are waiting or running."""
        self._job_kinds: Counter[Callable[..., Any]] = Counter()
        self._weather: dict[Hashable, asyncio.Future[Weather]] = {}
        self._weather_users: Counter[Hashable] = Counter()
        self._batch = uuid4()
        self._logged_failures: dict[Hashable, datetime] = {}

    def is_forecasting(self) -> bool:
        """Return whether any forecast or update is waiting or running."""
        return bool(self._weather_users or self._job_kinds[update_site])

    async def run(
        self, job: Callable[..., Result], *arguments: Any, fetch: WeatherSpan | None = None
    ) -> Result:
        """Run a job that fits no costly model, and return its result.

        If the site uses Open-Meteo, the weather of `fetch` is brought up to date first.
        """
        timeout = max(self._deadline, MIN_TIMEOUT_SECONDS)
        self._job_kinds[job] += 1
        try:
            return await self._submit(self.executor, timeout, fetch, job, *arguments)
        finally:
            self._job_kinds[job] -= 1

    async def forecast(
        self, request: ForecastJob, executor: Executor | None = None
    ) -> ForecastResult | None:
        """Run `make_forecast` within the deadline, by default on the main executor."""
        site = request.context.site
        key = weather_key(site), site.window_days, request.issued_at, request.end
        if not self._weather_users:
            self._batch = uuid4()
        self._weather_users[key] += 1
        try:
            await asyncio.sleep(0)  # Lets the other sites of this tick be counted first.
            job: Callable[[ForecastJob], ForecastResult | None] = make_forecast
            if sum(islice(self._weather_users.values(), MIN_BATCH)) >= MIN_BATCH:
                job = partial(run_in_batch, (self._batch, request.issued_at), job)
            if self._weather_users[key] > 1 or key in self._weather:
                request = replace(request, weather=await self._shared_weather(key, request))
            executor = executor or self.executor
            fetch = None if request.weather else _to_fetch(request)
            result = await self._submit(executor, self._deadline, fetch, job, request)
        finally:
            self._weather_users[key] -= 1
            if not self._weather_users[key]:
                del self._weather_users[key]
                self._weather.pop(key, None)
        if result:
            self._state.add_stage_time("read", result.read_seconds)
            self._state.add_stage_time("fit", result.fit_seconds)
            if result.forecast.traceback:
                self._log_traceback(request, result.forecast.traceback)
        return result

    def _log_traceback(self, request: ForecastJob, traceback: str) -> None:
        """Log where a model failed, once a night however many sites it fails for in that place."""
        key = request.model, *(line for line in traceback.splitlines() if line.startswith("  File"))
        now, logged = request.issued_at, self._logged_failures
        if key not in logged or now - logged[key] > SAME_NIGHT:
            logged[key] = now
            details = without_secrets(traceback).rstrip()
            log.warning("%s: %s failed here:\n%s", request.context.name, request.model, details)

    async def _submit(
        self,
        executor: Executor,
        timeout: float,
        fetch: WeatherSpan | None,
        job: Callable[..., Result],
        *arguments: Any,
    ) -> Result:
        """Run the job. The executor's queue stays short, so an outage stops the jobs to come.

        A job's first argument is its site's context, or a request that has one.
        """
        context: SiteContext = getattr(arguments[0], "context", arguments[0])
        if executor not in self._limits:
            self._limits[executor] = ConcurrencyLimit(lambda: 2 * executor.capacity)
        await self._health.require(context.load_sources)
        try:
            async with self._share(executor, context), self._limits[executor].slot():
                await self._health.require(context.load_sources)
                # Within the slot, so that only a few jobs' weather is in memory at once.
                if fetch and context.site.open_meteo:
                    fetched = await self._fetcher.fetch(context.site, fetch)
                    arguments = _with_fetched(arguments[0], fetched), *arguments[1:]
                return await executor.run(timeout, job, *arguments)
        except SourceError as error:
            await self._health.report(error)
            await self._health.require([error.source])
            raise

    @asynccontextmanager
    async def _share(self, executor: Executor, context: SiteContext) -> AsyncIterator[None]:
        """Hold a slot in the share of the workers that the jobs with these sources may use.

        The workers are divided evenly while other jobs wait, so a slow source cannot take them all.
        """
        key = executor, frozenset(context.source_settings)

        def limit() -> int:
            groups = sum(other is executor for other, _ in self._jobs)
            return max(1, executor.capacity // groups) if key[1] else 2 * executor.capacity

        self._jobs[key] += 1
        try:
            await asyncio.sleep(0)  # Lets the other jobs of this tick be counted first.
            async with self._shares.setdefault(key, ConcurrencyLimit(limit)).slot():
                yield
        finally:
            self._jobs -= Counter([key])

    async def _shared_weather(self, key: Hashable, request: ForecastJob) -> Weather:
        if key not in self._weather:
            arguments = request.context.for_weather(), request.issued_at, request.end, request.live
            read = self.run(read_shared_weather, *arguments, fetch=_to_fetch(request))
            self._weather[key] = asyncio.ensure_future(read)
        # Shielded, so that a site that is retired meanwhile does not cancel the others' read.
        return await asyncio.shield(self._weather[key])


def _to_fetch(job: ForecastJob) -> WeatherSpan | None:
    return weather_span(job.context.site, job.issued_at, job.end) if job.live else None


def _with_fetched(first: SiteContext | ForecastJob, fetched: Fetched) -> SiteContext | ForecastJob:
    """Return a job's first argument, with the fetched weather in its context."""
    if isinstance(first, SiteContext):
        return replace(first, fetched=fetched)
    return replace(first, context=replace(first.context, fetched=fetched))
