"""Runs each output's delivery in a thread of its own, so that none delays a forecast or another."""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import datetime

from morrowatt.clock import Clock
from morrowatt.errors import RunError, UserError
from morrowatt.executors.concurrency import in_thread
from morrowatt.outputs.delivery import SECONDS_TO_CLOSE, Delivery
from morrowatt.scheduler.retry import RetryPolicy
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.stores.factory import open_store
from morrowatt.web.view import View

log = logging.getLogger(__name__)

# A turn looks at every site, so a larger fleet's turns are further apart.
SITES_PER_SECOND_OF_PAUSE = 500


class Outputs:
    """The service's outputs. They connect at the first tick."""

    def __init__(self, settings: Settings, view: View) -> None:
        self._view = view
        self._deliveries = {name: Delivery(name, settings, view) for name in settings.outputs}
        self.retry = RetryPolicy(None, view.clock, once=False)

    def tick(self) -> None:
        """Start a turn of each output that is neither busy nor waiting to be tried again."""
        self._view.state.outputs = {name: each.status for name, each in self._deliveries.items()}
        now = self._view.clock()
        for name, delivery in self._deliveries.items():
            if not delivery.is_resting(now):
                self.retry.start(f"output {name}", now, lambda *_: True, self._run)

    async def close(self) -> None:
        for task in self.retry.tasks.values():
            task.cancel()
        closings = asyncio.gather(*(in_thread(each.close) for each in self._deliveries.values()))
        with suppress(TimeoutError):
            await asyncio.wait_for(closings, 2 * SECONDS_TO_CLOSE)

    async def _run(self, title: str, now: datetime) -> float:
        while await in_thread(self._deliveries[title.removeprefix("output ")].turn):
            pass
        return len(self._view.state.sites) // SITES_PER_SECOND_OF_PAUSE


@contextmanager
def sending_afterwards(settings: Settings, clock: Clock, state: ServiceState) -> Iterator[None]:
    """Send all that is due once a single run has ended, even if it failed. Raise if any fails."""
    with closing(open_store(settings.store)) as store:
        view = View(state, clock, settings, store, lambda: True)
        deliveries = {name: Delivery(name, settings, view, once=True) for name in settings.outputs}
        try:
            yield
        except (RunError, UserError):
            for fault in asyncio.run(_send_all(deliveries)):
                log.error("%s", fault)
            raise
        if faults := asyncio.run(_send_all(deliveries)):
            raise RunError("\n".join(faults))


async def _send_all(deliveries: Mapping[str, Delivery]) -> list[str]:
    """Return a line for each output that has failed."""

    def send(name: str) -> str | None:
        try:
            with closing(deliveries[name]) as delivery:
                while delivery.turn():
                    pass
        except (RunError, UserError) as error:
            return f"output {name}: {error}"
        unread = f"output {name}: some forecasts could not be read from the store; run again"
        return unread if delivery.status.waiting_since else None

    lines = await asyncio.gather(*(in_thread(send, name) for name in deliveries))
    return [line for line in lines if line]
