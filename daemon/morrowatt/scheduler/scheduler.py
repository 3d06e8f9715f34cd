"""Each tick asks which work is due and not yet in the store, and starts it."""

import asyncio
from collections.abc import Callable
from datetime import datetime

from morrowatt.clock import Clock
from morrowatt.errors import RunError, UserError
from morrowatt.executors.choice import start_executors
from morrowatt.scheduler.challengers import Challengers
from morrowatt.scheduler.publish import Publication
from morrowatt.scheduler.registry import SiteRegistry
from morrowatt.scheduler.scoring import Scoring
from morrowatt.scheduler.state import ServiceState
from morrowatt.scheduler.workshop import Workshop
from morrowatt.settings.root import Settings
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import StoreError

SECONDS_FOR_LAST_WRITE = 3.0
MAX_FAILURES_SHOWN = 20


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
        """With `once` nothing is tried twice, and failures are left to the caller to tell."""
        main, aside = start_executors(settings, state.set_cluster_up)
        self.shop = shop = Workshop(settings, open_store(settings.store), state, main, quiet=once)
        self.roster = SiteRegistry(shop, only, clock(), quiet=once)
        self.publication = Publication(shop, clock, once)
        self.challengers = Challengers(shop, clock, once, aside)
        self.scoring = Scoring(shop, clock, once)
        self.duties = self.publication, self.challengers, self.scoring
        self._clock = clock

    async def tick(self) -> None:
        """Returns once the work is started."""
        if not await self.prepare():
            return
        now, state = self._now(), self.shop.state
        for name in state.sites:
            self.publication.plan(name, now)
        waiting = any(state.sites[name].pending for name in self.publication.tasks)
        for name in [name for name in state.sites if name not in self.publication.tasks]:
            self.scoring.plan(name, now)
            if not waiting:
                self.challengers.plan(name, now)
        if not self.challengers.tasks:
            self.challengers.executor.close()  # Their memory is not needed until the next issue.

    async def prepare(self) -> bool:
        """Brings the sites and the state up to date. False if the store cannot be used."""
        watch = self.shop.watch
        usable = await watch.check()
        if usable:
            try:
                for name in await self.roster.refresh(self._now()):
                    for duty in self.duties:
                        duty.forget(name)
            except StoreError as error:
                await watch.report(error, serious=True)
                usable = False
        now = self._now()
        for name in self.shop.state.sites:
            self.roster.keep_time(name, now)
            if name in self.shop.sites:  # Not before the store has answered once.
                self.publication.show(name, now)
        return usable

    async def settle(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Ticks until nothing is left to do right now."""
        while True:
            await self.tick()
            on_progress()
            if not (tasks := self._tasks()):
                return
            await asyncio.wait(tasks, timeout=2)

    async def close(self) -> None:
        for task in (tasks := self._tasks()):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.shop.outbox.close(SECONDS_FOR_LAST_WRITE)
        self.shop.executor.close()
        self.challengers.executor.close()
        self.shop.store.close()

    def _tasks(self) -> list[asyncio.Task[None]]:
        return [task for duty in self.duties for task in duty.tasks.values()]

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
    """Raises if any of it failed."""
    cycle = Scheduler(settings, clock, state, once=True, only=only)
    try:
        if await cycle.prepare():
            cycle.publication.reissue = set(state.sites) if reissue else set()
            await cycle.settle(on_progress)
    finally:
        await cycle.close()
    failures = {name: error for duty in cycle.duties[::-1] for name, error in duty.failures.items()}
    raise_failures(cycle, failures)


def raise_failures(cycle: Scheduler, failures: dict[str, Exception]) -> None:
    """One message for all that went wrong."""
    if error := cycle.shop.watch.error:
        raise error
    lines = [f"{fleet}: {why}" for fleet, why in cycle.roster.empty_fleets.items()]
    lines += dict.fromkeys(
        str(error)
        if isinstance(error, StoreError)
        else f"{name}: {str(error).removeprefix(f'{name}: ')}"
        for name, error in failures.items()
    )
    if len(lines) > MAX_FAILURES_SHOWN:
        lines[MAX_FAILURES_SHOWN:] = [f"and {len(lines) - MAX_FAILURES_SHOWN} more"]
    if lines:
        settings_at_fault = all(isinstance(error, UserError) for error in failures.values())
        raise (UserError if settings_at_fault else RunError)("\n".join(lines))
