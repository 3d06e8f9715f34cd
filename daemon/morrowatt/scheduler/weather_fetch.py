"""Fetches Open-Meteo's weather for the jobs, so that its limits are kept in one process."""

import asyncio
from collections import defaultdict

from morrowatt.executors.concurrency import ConcurrencyLimit, in_thread
from morrowatt.inputs.open_meteo_fetch import WeatherSpan, fetch_missing
from morrowatt.inputs.open_meteo_weather import Fetched, place_of
from morrowatt.settings.site import Site
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.sources.open_meteo_calls import CallBudget
from morrowatt.stores.protocol import Store

# The free service refuses the sixth request under way from one address, which a command may share.
FREE_AT_ONCE, PAID_AT_ONCE = 2, 16
# Each request has its own timeout, which comes first unless the server answers drop by drop.
TIMEOUT_SECONDS = 300.0


class WeatherFetcher:
    def __init__(self, store: Store, settings: OpenMeteoSettings) -> None:
        self._store, self._settings, self._budget = store, settings, CallBudget(store)
        is_paid = settings.api_key or settings.api_key_file
        self._limit = ConcurrencyLimit(lambda: PAID_AT_ONCE if is_paid else FREE_AT_ONCE)
        self._places: defaultdict[tuple[float, float], asyncio.Lock] = defaultdict(asyncio.Lock)

    async def fetch(self, site: Site, span: WeatherSpan) -> Fetched:
        """Fetch what the store lacks. Sites of one place take turns, so only the first asks."""
        async with self._places[place_of(site)], self._limit.slot():
            work = in_thread(fetch_missing, self._store, self._settings, self._budget, site, span)
            try:
                return await asyncio.wait_for(work, TIMEOUT_SECONDS)
            except TimeoutError:
                self._budget.pause("forecast", TIMEOUT_SECONDS)
                return Fetched(notes=["Open-Meteo: it did not answer in time"])
