"""Drives the cycle with APScheduler, and knows whether that still happens."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.interval import IntervalTrigger

from morrowatt.service import systemd

TICK_SECONDS = 5.0
# A tick only plans, but it may wait for a slow store while it does.
MAX_TICK = 900.0


class FromNow(IntervalTrigger):  # type: ignore[misc]
    """After a jump of the clock, APScheduler's own would first list every tick that was missed."""

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + timedelta(seconds=self.interval_length)


class Ticker:
    """Ticks on a plain interval: cron triggers skip or double runs when the clocks change."""

    def __init__(self, tick: Callable[[], Awaitable[None]]) -> None:
        self._tick = tick
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._pulse_seconds = min(TICK_SECONDS, (systemd.watchdog_seconds() or 60) / 3)
        self._last_pulse = self._last_tick = time.monotonic()

    async def run(self) -> None:
        """Until cancelled."""
        self._schedule()
        self._scheduler.start()
        try:
            while True:
                # APScheduler plans by the wall clock, and would sit out a jump back in time.
                await asyncio.sleep(self._pulse_seconds)
                if time.monotonic() - self._last_pulse > 1.5 * self._pulse_seconds:
                    self._schedule()
        finally:
            self._scheduler.shutdown(wait=False)

    def is_alive(self) -> bool:
        now = time.monotonic()
        return now - self._last_pulse < 12 * TICK_SECONDS and now - self._last_tick < MAX_TICK

    def _schedule(self) -> None:
        for job, seconds in (self._pulse, self._pulse_seconds), (self._work, TICK_SECONDS):
            self._scheduler.add_job(
                job, FromNow(seconds=seconds, timezone=UTC), next_run_time=datetime.now(UTC),
                id=job.__name__, replace_existing=True,
            )  # fmt: skip

    async def _pulse(self) -> None:
        self._last_pulse = time.monotonic()
        if self.is_alive():
            systemd.notify("WATCHDOG=1")

    async def _work(self) -> None:
        with suppress(asyncio.CancelledError):  # APScheduler would log a stop as a failed job.
            await self._tick()
            self._last_tick = time.monotonic()
