"""The real service on simulated meters, with a week of nights already behind it."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

from morrowatt.clock import Clock
from morrowatt.records.schedule import next_run
from morrowatt.scheduler.once import raise_failures
from morrowatt.scheduler.scheduler import Scheduler
from morrowatt.scheduler.state import ServiceState
from morrowatt.service.service import Service
from morrowatt.service.simulated_meters import keep_writing, write_readings
from morrowatt.settings.root import ExecutionSettings, Settings
from morrowatt.stores.protocol import Store

PAST = timedelta(days=8, hours=2)


async def run_past_nights(
    settings: Settings, store: Store, now: datetime, on_progress: Callable[[int, int], None]
) -> ServiceState:
    """Steps the cycle's clock through each site's last nights, up to now."""
    write_readings(store, now)
    moments = [now - PAST]
    while moments[-1] < now:
        moments.append(min(now, *(next_run(s, moments[-1]) for s in settings.sites.values())))
    shown = moments[0]
    # The nights come one after another, and a second worker would only compile everything again.
    settings = settings.model_copy(update={"execution": ExecutionSettings(workers=1)})
    cycle = Scheduler(settings, lambda: shown, state := ServiceState(), once=True)
    try:
        for done, shown in enumerate(moments):
            if shown == now:
                # As after a first start, so that tomorrow is covered whatever the hour.
                cycle.publication.reissue = set(settings.sites)
                for name in settings.sites:
                    cycle.publication.forget(name)
                    cycle.scoring.forget(name)
            await cycle.settle()
            on_progress(done + 1, len(moments))
    finally:
        await cycle.close()
    raise_failures(cycle, cycle.publication.failures | cycle.scoring.failures)
    return state


async def serve(service: Service, store: Store, clock: Clock) -> None:
    meters = asyncio.create_task(keep_writing(store, clock))
    await service.run()
    meters.cancel()
