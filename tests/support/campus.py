"""Three buildings and their total: the real scheduler and pages, on a clock that the test sets."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta

from forecasters import simulate
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support.nights import Nights, berlin, cheap_site
from tests.support.service import write_meter
from tests.support.web import served

SIZES = {"hall": 1.0, "lab": 0.5, "school": 0.3}


class Campus:
    """The hall has updates, and wastes energy on 7 February."""

    def __init__(self, nights, thread):
        self.nights, self._thread, self._written = nights, thread, berlin("2023-12-31")
        self.load = {
            name: simulate("2024-01-01", 42, seed=seed)[["load"]] * size
            for seed, (name, size) in enumerate(SIZES.items())
        }
        self.load["hall"].loc[berlin("2024-02-07 03:00") : berlin("2024-02-07 16:00")] *= 1.8

    def start(self, **hall):
        """Starts, or restarts, with these changes to the hall's settings."""
        sites = {
            "hall": cheap_site("hall", **{"limit": 400, "update_every": "1h"} | hall),
            "lab": cheap_site("lab", limit="monthly_peak", lower_limit=45),
            "school": cheap_site("school"),
            "campus": cheap_site(load=[], sum_of=list(SIZES)),
        }
        self._thread.submit(self.nights.start, sites).result()
        return self

    def at(self, *moments):
        """Does what is due at each moment, on the readings that have arrived by then."""
        for moment in moments:
            last = berlin(moment) - timedelta(hours=1)
            for name, load in self.load.items():
                write_meter(self.nights.store, name, load[self._written : last])
            self._written = last
            self._thread.submit(self.nights.at, moment).result()
        return self

    def served(self):
        nights = self.nights
        view = View(nights.state, nights.now.to_pydatetime, nights.settings, nights.store, bool)
        return served(build_app(view))


@contextmanager
def campus_on(store_settings):
    # Playwright keeps an event loop running in the test's own thread.
    with ThreadPoolExecutor(1) as thread:
        nights = Nights(store_settings).__enter__()
        try:
            yield Campus(nights, thread)
        finally:
            thread.submit(nights.__exit__).result()
