"""The demo's sites, and the simulated meters that feed them."""

import asyncio
import logging
from datetime import datetime, timedelta
from typing import Any

from forecasters.simulation import simulate
from morrowatt.clock import Clock
from morrowatt.executors.threads import in_thread
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Points, Store, StoreError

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
