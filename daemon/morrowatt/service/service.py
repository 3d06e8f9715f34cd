"""The service: HTTP, the ticking cycle, and the signals that stop and reload it."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable

from morrowatt.clock import Clock
from morrowatt.scheduler.retry import is_expected
from morrowatt.scheduler.scheduler import Scheduler
from morrowatt.scheduler.state import ServiceState
from morrowatt.service import systemd
from morrowatt.service.logs import configure_logs
from morrowatt.service.ticker import Ticker
from morrowatt.settings.root import Settings
from morrowatt.web.app import build_app
from morrowatt.web.server import serve_http
from morrowatt.web.view import View

log = logging.getLogger(__name__)


class Service:
    def __init__(
        self,
        settings: Settings,
        reload: Callable[[], Settings],
        clock: Clock,
        simulated: bool = False,
    ) -> None:
        self._reload = reload
        self._cycle = Scheduler(settings, clock, state := ServiceState())
        self._ticker = Ticker(self._tick)
        self._turn = asyncio.Lock()
        store = self._cycle.shop.store
        self._view = View(state, clock, settings, store, self._ticker.is_alive, simulated)
        self.address = serve_http(build_app(self._view), settings.http)

    async def run(self) -> None:
        """Until SIGTERM or Ctrl-C."""
        signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
        for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._ticker.run())]
            log.info(
                "serving %s, with the store at %s", self.address, self._view.settings.store.url
            )
            systemd.notify("READY=1")
            while await signals.get() == signal.SIGHUP:
                tasks.append(group.create_task(self._take_new_settings()))
            systemd.notify("STOPPING=1")
            for task in tasks:
                task.cancel()
        await self._cycle.close()
        log.info("stopped")

    async def _tick(self) -> None:
        async with self._turn:
            await self._cycle.tick()

    async def _take_new_settings(self) -> None:
        systemd.notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        async with self._turn:  # A new cycle puts its sites on the state that a tick walks.
            await self._replace_cycle()
        systemd.notify("READY=1")

    async def _replace_cycle(self) -> None:
        view = self._view
        try:
            settings = self._reload()
            cycle = Scheduler(settings, view.clock, view.state)
        except Exception as error:  # Whatever is wrong with the new settings, the old ones work.
            view.state.settings_ok = False
            trace = None if is_expected(error) else error
            log.error("the old settings stay in force: %s", error, exc_info=trace)
            return
        if settings.http != view.settings.http:
            log.warning("http.listen takes effect at the next restart")
        # Work under way is dropped; the new cycle finds it due and does it.
        await self._cycle.close()
        self._cycle, view.settings, view.store = cycle, settings, cycle.shop.store
        view.state.settings_ok = True
        configure_logs(settings.log)
        log.info("reloaded the settings")
