"""Keeps the calls to Open-Meteo within the free limits, and pauses them after a failure.

The limits hold for an address, so the calls are counted in the store: a command beside the service
and a restart both see what has been spent.
"""

import threading
import time
from collections.abc import Callable
from datetime import timedelta

import pandas as pd

from morrowatt.sources.open_meteo import VARIABLES, Endpoint, FeedError
from morrowatt.stores.protocol import Points, Selection, Store, read_whole

MEASUREMENT = "open_meteo_calls"
# The free service allows 600, 5,000 and 10,000. The margin is for processes that ask at once.
MAX_CALLS_PER_PERIOD = {
    timedelta(days=1): 8000,
    timedelta(hours=1): 4000,
    timedelta(minutes=1): 400,
}
# The less urgent stop earlier, which leaves room for every place's forecast.
SHARES: dict[Endpoint, float] = {
    "forecast": 1.0,
    "archive": 0.75,
    "recent": 0.75,
    "previous_runs": 0.5,
}
# One call covers this many days and variables. A request counts in proportion, and at least 1.
DAYS_PER_CALL, VARIABLES_PER_CALL = 14, 10
# A forecast waits for the next minute's calls, and looks this often whether they have begun.
WAIT_SECONDS = 5.0


def calls_for(days: int) -> float:
    """Return how many calls Open-Meteo counts for a request of so many days."""
    return max(1.0, days / DAYS_PER_CALL * len(VARIABLES) / VARIABLES_PER_CALL)


class CallBudget:
    """Decides whether Open-Meteo may be asked now. It is safe to share between threads."""

    def __init__(self, store: Store, clock: Callable[[], int] = time.time_ns) -> None:
        """`clock` is the real time in nanoseconds, even when an issue is in the past."""
        self._store, self._clock = store, clock
        self._lock = threading.Lock()
        self._paused_until: dict[Endpoint, float] = {}

    def reserve(self, days: int, endpoint: Endpoint, is_paid: bool) -> None:
        """Count a request for so many days, or raise `FeedError` if it may not be made."""
        # A failed forecast pauses every endpoint, and any other failure only its own.
        until = max(self._paused_until.get("forecast", 0), self._paused_until.get(endpoint, 0))
        if (wait := until - time.monotonic()) > 0:
            raise FeedError(f"not asking for another {wait:.0f} s, after a failure", pause=0)
        while not is_paid and (period := self._spend(calls_for(days), SHARES[endpoint])):
            if endpoint != "forecast" or period > timedelta(minutes=1):
                raise FeedError("the free calls are used up for now; a later run goes on", 0, 429)
            time.sleep(WAIT_SECONDS)

    def pause(self, endpoint: Endpoint, seconds: float) -> None:
        """Refuse calls to the endpoint for so many seconds."""
        if seconds:
            self._paused_until[endpoint] = time.monotonic() + seconds

    def _spend(self, calls: float, share: float) -> timedelta | None:
        """Count the calls, or else return the longest period whose limit they would exceed."""
        with self._lock:
            now = pd.Timestamp(self._clock(), tz="UTC")
            span = now - timedelta(days=1), now + timedelta(minutes=1)
            found = read_whole(self._store, Selection(MEASUREMENT, ("calls",)), *span)
            for period, limit in MAX_CALLS_PER_PERIOD.items():
                used = sum(p.fields["calls"][p.fields.index > now - period].sum() for p in found)
                if used + calls > limit * share:
                    return period
            row = pd.DataFrame({"calls": calls}, pd.DatetimeIndex([now]))
            self._store.write([Points(MEASUREMENT, {}, row)])
        return None
