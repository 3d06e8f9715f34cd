"""The resident process: its HTTP server, its ticks, its signals and systemd's watchdog."""

import asyncio
import logging
import os
import signal
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from morrowatt.clock import Clock
from morrowatt.outputs.runner import Outputs
from morrowatt.scheduler.retry import is_expected
from morrowatt.scheduler.scheduler import Scheduler
from morrowatt.scheduler.state import ServiceState
from morrowatt.service.logs import configure_logs
from morrowatt.settings.root import Settings
from morrowatt.sources import refused_tokens
from morrowatt.web.app import build_app, serve_http
from morrowatt.web.view import View

log = logging.getLogger(__name__)
TICK_SECONDS = 5.0
# A tick only plans, but it may wait for a slow store while it does.
MAX_TICK_SECONDS = 900.0


class Service:
    def __init__(
        self,
        settings: Settings,
        reload: Callable[[], Settings],
        clock: Clock,
        simulated: bool = False,
    ) -> None:
        self._reload = reload
        self._scheduler = Scheduler(settings, clock, state := ServiceState())
        self._ticker = Ticker(self._tick)
        self._lock = asyncio.Lock()
        self._resting_until = 0.0
        store = self._scheduler.store
        self._view = View(state, clock, settings, store, self._ticker.is_alive, simulated)
        self._outputs = Outputs(settings, self._view)
        self.address = serve_http(build_app(self._view), settings.http)

    async def run(self) -> None:
        """Run until SIGTERM or Ctrl-C, and reload the settings on SIGHUP."""
        signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
        for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._ticker.run())]
            log.info(
                "serving %s, with the store at %s", self.address, self._view.settings.store.url
            )
            notify_systemd("READY=1")
            while await signals.get() == signal.SIGHUP:
                tasks.append(group.create_task(self._reload_settings()))
            notify_systemd("STOPPING=1")
            for task in tasks:
                task.cancel()
        await self._outputs.close()
        await self._scheduler.close()
        log.info("stopped")

    async def _tick(self) -> None:
        async with self._lock:
            self._outputs.tick()  # Also between a fleet's ticks, so that a retry comes in time.
            if time.monotonic() < self._resting_until:
                return
            began = time.monotonic()
            await self._scheduler.tick()
            self._resting_until = began + self._scheduler.seconds_between_ticks

    async def _reload_settings(self) -> None:
        notify_systemd(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        async with self._lock:  # A new scheduler changes the sites that a tick iterates over.
            await self._replace_scheduler()
        notify_systemd("READY=1")

    async def _replace_scheduler(self) -> None:
        view = self._view
        try:
            settings = self._reload()
            outputs = Outputs(settings, view)
            scheduler = Scheduler(settings, view.clock, view.state)
        except Exception as error:  # Whatever is wrong with the new settings, the old ones work.
            view.state.settings_ok = False
            trace = None if is_expected(error) else error
            log.error("the old settings stay in force: %s", error, exc_info=trace)
            return
        if settings.http != view.settings.http:
            log.warning("http.listen takes effect at the next restart")
        # Work under way is dropped; the new scheduler finds it due and does it.
        await self._outputs.close()
        await self._scheduler.close()
        refused_tokens.forget()
        self._outputs = outputs
        self._scheduler, view.settings, view.store = scheduler, settings, scheduler.store
        view.state.settings_ok = True
        configure_logs(settings.log)
        log.info("reloaded the settings")


class FromNow(BaseTrigger):  # type: ignore[misc]
    """Fires a fixed time from now.

    After a jump of the clock, `IntervalTrigger` would first list every tick that was missed.
    """

    def __init__(self, seconds: float) -> None:
        self._interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self._interval


class Ticker:
    """Calls `tick` through APScheduler, and knows whether that still happens.

    It uses a plain interval, since cron triggers skip or double runs when the clocks change.
    """

    def __init__(self, tick: Callable[[], Awaitable[None]]) -> None:
        self._tick = tick
        self._timer = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._heartbeat_seconds = min(TICK_SECONDS, (watchdog_seconds() or 60) / 3)
        self._last_heartbeat = self._last_tick = time.monotonic()

    async def run(self) -> None:
        """Tick until cancelled."""
        self._schedule()
        self._timer.start()
        try:
            while True:
                # APScheduler plans by the wall clock, and would stall after a jump back in time.
                await asyncio.sleep(self._heartbeat_seconds)
                if time.monotonic() - self._last_heartbeat > 1.5 * self._heartbeat_seconds:
                    self._schedule()
        finally:
            self._timer.shutdown(wait=False)

    def is_alive(self) -> bool:
        now = time.monotonic()
        return (
            now - self._last_heartbeat < 12 * TICK_SECONDS
            and now - self._last_tick < MAX_TICK_SECONDS
        )

    def _schedule(self) -> None:
        for job, seconds in (self._heartbeat, self._heartbeat_seconds), (self._work, TICK_SECONDS):
            self._timer.add_job(
                job, FromNow(seconds), next_run_time=datetime.now(UTC),
                id=job.__name__, replace_existing=True,
            )  # fmt: skip

    async def _heartbeat(self) -> None:
        self._last_heartbeat = time.monotonic()
        if self.is_alive():
            notify_systemd("WATCHDOG=1")

    async def _work(self) -> None:
        with suppress(asyncio.CancelledError):  # APScheduler would log a stop as a failed job.
            await self._tick()
            self._last_tick = time.monotonic()


def notify_systemd(message: str) -> None:
    """Send a status message to systemd. Do nothing if the service does not run under it."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.setblocking(False)
            abstract = address.startswith("@")
            channel.sendto(message.encode(), "\0" + address[1:] if abstract else address)


def watchdog_seconds() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() and int(microseconds) else None
