"""The demo: the real service on simulated meters, with a week of nights already behind it."""

import asyncio
import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from forecasters.simulation import simulate
from morrowatt.clock import Clock
from morrowatt.executors.concurrency import in_thread
from morrowatt.records.schedule import next_run
from morrowatt.scheduler.scheduler import Scheduler, raise_failures
from morrowatt.scheduler.state import ServiceState
from morrowatt.service.service import Service
from morrowatt.settings.root import ExecutionSettings, Settings
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Points, Store, StoreError
from morrowatt.web.app import listen

PAST = timedelta(days=8, hours=2)
log = logging.getLogger(__name__)
METER, WEATHER = "simulated_meter", "simulated_weather"
HISTORY = timedelta(days=150)
WEATHER_AHEAD = timedelta(days=3)
CHOICES: dict[str, dict[str, Any]] = {
    "simulated-office": {
        "timezone": "Europe/Berlin",
        "country": "DE",
        "step": "15min",
        "limit": 235,
    },
    "simulated-depot": {"timezone": "America/New_York", "country": "US", "step": "1h"},
}


async def run_past_nights(
    settings: Settings, store: Store, now: datetime, on_progress: Callable[[int, int], None]
) -> ServiceState:
    """Step the scheduler's clock through each site's last nights, up to now."""
    write_readings(store, now)
    moments = [now - PAST]
    while moments[-1] < now:
        moments.append(min(now, *(next_run(s, moments[-1]) for s in settings.sites.values())))
    moment = moments[0]
    # The nights come one after another, and a second worker would only compile everything again.
    settings = settings.model_copy(update={"execution": ExecutionSettings(workers=1)})
    scheduler = Scheduler(settings, lambda: moment, state := ServiceState(), once=True)
    try:
        for done, moment in enumerate(moments):
            if moment == now:
                # As after a first start, so that tomorrow is covered whatever the hour.
                scheduler.publisher.reissue = set(settings.sites)
                for name in settings.sites:
                    scheduler.publisher.forget(name)
                    scheduler.scorer.forget(name)
            await scheduler.run_until_idle()
            on_progress(done + 1, len(moments))
    finally:
        await scheduler.close()
    raise_failures(scheduler, scheduler.publisher.retry.failures | scheduler.scorer.retry.failures)
    return state


def for_serving(settings: Settings, port: int | None) -> Settings:
    """Return the settings with this port, and with scoring each minute, to show readings arrive.

    A port that is in use is refused here, before the user has waited for the past nights.
    """
    http = settings.http
    if port is not None:
        http = http.model_copy(update={"listen": f"{http.listen.rpartition(':')[0]}:{port}"})
    listen(http, remedy="--port").close()
    execution = settings.execution.model_copy(update={"score_every": timedelta(minutes=1)})
    return settings.model_copy(update={"execution": execution, "http": http})


async def serve(service: Service, store: Store, clock: Clock) -> None:
    meters = asyncio.create_task(keep_writing(store, clock))
    await service.run()
    meters.cancel()


def simulated_sites() -> dict[str, Site]:
    def site(name: str) -> Site:
        tags = {"id": name}
        load = {"measurement": METER, "field": "power", "tags": tags, "kind": "power", "unit": "kW"}
        weather = {"temperature": {"measurement": WEATHER, "field": "temperature", "tags": tags}}
        shared = {"unit": "kW", "load": load, "weather": weather}
        return Site.model_validate(CHOICES[name] | shared)

    return {name: site(name) for name in CHOICES}


def write_readings(store: Store, now: datetime, span: timedelta = HISTORY) -> None:
    # Always from the same first day, so that a restart continues the same series.
    first_day = "2020-01-01"
    days = (now.year - 2019) * 366 + WEATHER_AHEAD.days
    for seed, (name, site) in enumerate(simulated_sites().items()):
        step, zone = CHOICES[name]["step"], site.timezone
        data = simulate(first_day, days, step=step, timezone=zone, country=site.country, seed=seed)
        data = data.rename(columns={"load": "power"}).loc[now - span :]
        store.write([
            Points(METER, {"id": name}, data.loc[: now - site.step, ["power"]]),
            Points(WEATHER, {"id": name}, data.loc[: now + WEATHER_AHEAD, ["temperature"]]),
        ])  # fmt: skip


async def keep_writing(store: Store, clock: Clock) -> None:
    while True:
        await asyncio.sleep(300)
        try:
            await in_thread(write_readings, store, clock(), timedelta(days=2))
        except StoreError as error:
            log.warning("the simulated readings were not written: %s", error)
