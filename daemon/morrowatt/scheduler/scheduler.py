"""The scheduler: each tick asks which work is due and not yet in the store, and starts it."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from functools import partial

from morrowatt.clock import Clock
from morrowatt.errors import RunError, UserError
from morrowatt.executors.choice import start_executors
from morrowatt.executors.concurrency import in_thread
from morrowatt.records.migration import migrate
from morrowatt.scheduler.batch_writer import BatchWriter
from morrowatt.scheduler.challengers import Challengers
from morrowatt.scheduler.connection_health import ConnectionHealth, SourceDownError
from morrowatt.scheduler.current_check import CurrentCheck
from morrowatt.scheduler.dispatch import Dispatcher
from morrowatt.scheduler.fleet_search import FleetSearch
from morrowatt.scheduler.new_issues import NewIssues
from morrowatt.scheduler.outlooks import Outlooks
from morrowatt.scheduler.publish import Publisher
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.scoring import Scorer
from morrowatt.scheduler.state import IssueCache, ServiceState
from morrowatt.scheduler.statement_watch import StatementWatch
from morrowatt.scheduler.updates import Updater
from morrowatt.scheduler.weather_fetch import WeatherFetcher
from morrowatt.settings.root import Settings
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import StoreError

SECONDS_FOR_LAST_WRITE = 3.0
MAX_FAILURES_SHOWN = 20
# A tick looks at every site, and a larger fleet's night has more ticks. So that their cost does not
# grow with the square of the sites, they are at least this far apart.
TICK_SECONDS_PER_SITE = 0.005


class Scheduler:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        state: ServiceState,
        *,
        once: bool = False,
        only: list[str] | None = None,
    ) -> None:
        """With `once`, nothing is tried twice, and the caller reports the failures."""
        self.store = store = open_store(settings.store)
        self._is_migrated, self._is_served = False, not once or bool(settings.outputs)
        self.health = health = ConnectionHealth(settings, store, state, once)
        self.search = search = FleetSearch(settings, store, health, once)
        executor, challenger_executor = start_executors(settings, state.set_cluster_up)
        self.issues = issues = IssueCache()
        self.registry = registry = SiteRegistry(
            settings, store, search, issues, state, only, clock(), once
        )
        deadline = settings.execution.deadline.total_seconds()
        fetcher = WeatherFetcher(store, settings.open_meteo)
        self.dispatcher = dispatcher = Dispatcher(executor, deadline, health, fetcher, state)
        self.writer = writer = BatchWriter(
            store, issues, state, health, clock, dispatcher.is_forecasting
        )
        retry = partial(RetryPolicy, health, clock, once)
        self.watch = watch = StatementWatch(registry.statements, store, state, health)
        self.publisher = Publisher(
            registry, issues, state, store, dispatcher, writer, watch, retry()
        )
        self.challengers = Challengers(
            registry, issues, state, dispatcher, challenger_executor, writer, retry()
        )
        self.scorer = Scorer(registry, state, dispatcher, retry(), settings.execution.score_every)
        self.outlooks = Outlooks(registry, state, dispatcher, retry(), self.scorer.loads)
        self.updater = Updater(registry, state, dispatcher, writer, retry())
        self.check = CurrentCheck(state, store, self.publisher.retry.tasks, retry())
        works = (
            self.publisher,
            self.updater,
            self.challengers,
            self.scorer,
            self.outlooks,
            self.check,
        )
        self._retries = [work.retry for work in works]
        self.new_issues = NewIssues(store, state, health, settings.execution.score_every)
        self._clock, self._state = clock, state
        state.issues = issues  # Last, since the old scheduler goes on if a reload fails here.

    async def tick(self) -> None:
        """Start the work that is due, without waiting for it: publishing first, then the rest."""
        if not await self.prepare():
            return
        now, sites = self._now(), self._state.sites
        waiting = self.registry.unconfirmed
        for name in sites:
            if name not in waiting and not self.registry.awaits_members(name):
                self.publisher.start_if_due(name, now)
        self.check.start_if_due(now)
        publishing = self.publisher.retry.tasks
        # Challengers wait for the publications, but not for those of another, perhaps slow, source.
        pending_sources = {sites[name].sources for name in publishing if sites[name].pending}
        ready = [name for name in sites if name not in publishing and name not in waiting]
        # Totals come last, so that they see which of their members' updates are under way.
        for name in sorted(ready, key=lambda name: bool(sites[name].site.sum_of)):
            self.updater.start_if_due(name, now)
            self.scorer.start_if_due(name, now)
            if self._is_served:
                self.outlooks.start_if_due(name, now)
            if sites[name].sources not in pending_sources:
                self.challengers.start_if_due(name, now)
        if not self.challengers.retry.tasks:
            self.challengers.executor.close()  # Frees their memory until the next issue.

    async def prepare(self) -> bool:
        """Bring the sites and the state up to date. Return whether the store can be used."""
        usable = await self.health.check()
        if usable:
            try:
                for retired in await self.registry.refresh(self._now()):
                    self.forget(retired)
                if not self._is_migrated:
                    await in_thread(migrate, self.store)
                    self._is_migrated = True
            except StoreError as error:
                await self.health.report(error, serious=True)
                usable = False
            else:
                await self.new_issues.look_if_due(self._now())
                await self.watch.look_if_due(self._now())
        now = self._now()
        for name, status in self._state.sites.items():
            self.registry.update_times(name, now)
            is_queued = status.pending and name in self.publisher.retry.tasks
            # Not before the store has answered once, and a queued site's task will do it.
            if name in self.registry.sites and not is_queued:
                self.publisher.update_status(name, now)
        return usable and not self.health.store.error

    async def run_until_idle(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Tick until nothing is left to do right now."""
        while True:
            await self.tick()
            on_progress()
            if not (tasks := self._tasks()):
                return
            await asyncio.wait(tasks, timeout=max(2, self.seconds_between_ticks))

    @property
    def seconds_between_ticks(self) -> float:
        """The least pause between two ticks that the number of sites calls for."""
        return TICK_SECONDS_PER_SITE * len(self._state.sites)

    def forget(self, name: str) -> None:
        """Cancel the site's work, and drop its failures and pauses."""
        self.publisher.forget(name)
        self.updater.forget(name)
        self.scorer.forget(name)
        self.outlooks.forget(name)
        for retry in self._retries:
            retry.forget(name)

    @property
    def failures(self) -> dict[str, Exception]:
        """The last error of each site that failed; that of publishing hides the others."""
        return (
            self.check.retry.failures
            | self.scorer.retry.failures
            | self.challengers.retry.failures
            | self.updater.retry.failures
            | self.publisher.retry.failures
        )

    async def close(self) -> None:
        """Cancel all work but the write under way, and release the workers and the store."""
        for task in (tasks := self._tasks()):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.writer.close(SECONDS_FOR_LAST_WRITE)
        self.dispatcher.executor.close()
        self.challengers.executor.close()
        self.watch.close()
        self.health.close()
        self.store.close()

    def _tasks(self) -> list[asyncio.Task[None]]:
        running = self.search.tasks, *(retry.tasks for retry in self._retries)
        return [*self.health.probes, *(task for tasks in running for task in tasks.values())]

    def _now(self) -> datetime:
        return self._clock().replace(microsecond=0)


async def run_once(
    settings: Settings,
    clock: Clock,
    state: ServiceState,
    only: list[str] | None = None,
    reissue: bool = False,
    on_progress: Callable[[], None] = lambda: None,
) -> None:
    """Do all that is due now, then raise if any of it failed."""
    scheduler = Scheduler(settings, clock, state, once=True, only=only)
    try:
        if await scheduler.prepare():
            scheduler.publisher.reissue = set(state.sites) if reissue else set()
            await scheduler.run_until_idle(on_progress)
    finally:
        await scheduler.close()
    raise_failures(scheduler, scheduler.failures)


def raise_failures(scheduler: Scheduler, failures: dict[str, Exception]) -> None:
    """Raise one error that lists all that went wrong, if anything did."""
    if error := scheduler.health.store.error:
        raise error
    lines = [f"{fleet}: {why}" for fleet, why in scheduler.registry.empty_fleets.items()]
    lines += dict.fromkeys(
        str(error)
        if isinstance(error, StoreError | SourceDownError)
        else f"{name}: {str(error).removeprefix(f'{name}: ')}"
        for name, error in failures.items()
    )
    if len(lines) > MAX_FAILURES_SHOWN:
        lines[MAX_FAILURES_SHOWN:] = [f"and {len(lines) - MAX_FAILURES_SHOWN} more"]
    if lines:
        errors = *failures.values(), *scheduler.registry.empty_fleets.values()
        settings_at_fault = all(_is_users(error) for error in errors)
        raise (UserError if settings_at_fault else RunError)("\n".join(lines))


def _is_users(error: Exception) -> bool:
    """Return whether the settings are at fault, rather than something that may pass."""
    return isinstance(error, UserError) or (isinstance(error, SourceError) and error.exit_code == 2)
