import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from apscheduler.schedulers import base

from morrowatt.service import service


@pytest.mark.parametrize("days", [-1, 20 * 365])
def test_ticks_go_on_after_the_wall_clock_jumps(monkeypatch, days):
    ticks = []

    class Jumped(datetime):
        @classmethod
        def now(cls, tz=UTC):
            return datetime.now(tz) + timedelta(days=days if ticks else 0)

    async def tick():
        ticks.append(None)

    async def five_ticks():
        task = asyncio.create_task(service.Ticker(tick).run())
        async with asyncio.timeout(30):
            while len(ticks) < 5:
                await asyncio.sleep(0.01)
        task.cancel()

    monkeypatch.setattr(service, "TICK_SECONDS", 0.02)
    for module in service, base:
        monkeypatch.setattr(module, "datetime", Jumped)
    asyncio.run(five_ticks())


def test_a_tick_that_never_ends_stops_the_watchdog(monkeypatch):
    heard = []
    monkeypatch.setattr(service, "notify_systemd", heard.append)
    monkeypatch.setattr(service, "TICK_SECONDS", 0.1)

    async def watch():
        stuck = service.Ticker(asyncio.Event().wait)
        task = asyncio.create_task(stuck.run())
        while not heard:
            await asyncio.sleep(0.01)
        monkeypatch.setattr(service, "MAX_TICK_SECONDS", 0)
        heard.clear()
        await asyncio.sleep(0.4)
        assert (heard, stuck.is_alive()) == ([], False)
        task.cancel()

    asyncio.run(watch())
