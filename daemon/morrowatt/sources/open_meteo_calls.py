"""Keeps all workers within Open-Meteo's limits, through a log of calls in the store."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import pandas as pd

from morrowatt.sources.open_meteo import Endpoint, FeedError
from morrowatt.stores.protocol import Points, Selection, Store, read_whole

MEASUREMENT = "open_meteo_calls"
# The free service allows 600, 5,000 and 10,000. The margin is for workers that ask at once.
MAX_CALLS_PER_PERIOD = {
    timedelta(minutes=1): 400,
    timedelta(hours=1): 4000,
    timedelta(days=1): 8000,
}
# The less urgent stop earlier, which leaves room for every place's forecast.
SHARES: dict[Endpoint, float] = {
    "forecast": 1.0,
    "archive": 0.75,
    "recent": 0.75,
    "previous_runs": 0.5,
}
DAYS_PER_CALL = 14
# The free service refuses the sixth request that is under way from one address.
MAX_UNDER_WAY = 3
# A request whose end is not logged by then was a killed worker's.
LONGEST_REQUEST = timedelta(seconds=30)
WAIT_SECONDS = 1.0
# What follows from a call is logged just after it, since no store may have to merge two writes.
ENDED_AT, PAUSED_AT = pd.Timedelta(1, "ns"), pd.Timedelta(2, "ns")


def reserve_calls(
    store: Store, now: pd.Timestamp, days: int, endpoint: Endpoint, is_paid: bool
) -> None:
    """Log a request for so many days, or raise `FeedError` if it has to wait."""
    calls = float(math.ceil(days / DAYS_PER_CALL))
    # A failed forecast pauses every endpoint, and any other failure only its own.
    pauses = list({_pause_field("forecast"), _pause_field(endpoint)})
    call_log = _read(store, now - timedelta(days=1), now + timedelta(minutes=1), "calls", *pauses)
    if (wait := call_log[pauses].max().max() - now.timestamp()) > 0:
        raise FeedError(f"not asking for another {wait:.0f} s, after a failure", pause=0)
    for period, limit in MAX_CALLS_PER_PERIOD.items():
        used = call_log["calls"][call_log.index > now - period].sum()
        if not is_paid and used + calls > limit * SHARES[endpoint]:
            raise FeedError("the free calls are used up for now; a later run goes on", 0, 429)
    _log(store, now, calls=calls)


@contextmanager
def turn(store: Store, reserved_at: pd.Timestamp) -> Iterator[None]:
    """Wait until few earlier requests are under way, and log the end of this one."""
    for _ in range(int(LONGEST_REQUEST.total_seconds() / WAIT_SECONDS)):
        earlier = _read(store, reserved_at - LONGEST_REQUEST, reserved_at, "calls", "ended").count()
        if earlier["calls"] - earlier["ended"] < MAX_UNDER_WAY:
            break
        time.sleep(WAIT_SECONDS)
    try:
        yield
    finally:
        _log(store, reserved_at + ENDED_AT, ended=1.0)


def pause_calls(store: Store, now: pd.Timestamp, endpoint: Endpoint, seconds: float) -> None:
    """Keep all workers from calling the endpoint for so many seconds."""
    if seconds:
        _log(store, now + PAUSED_AT, **{_pause_field(endpoint): now.timestamp() + seconds})


def _pause_field(endpoint: Endpoint) -> str:
    return "paused_until" if endpoint == "forecast" else f"{endpoint}_paused_until"


def _read(store: Store, start: pd.Timestamp, end: pd.Timestamp, *fields: str) -> pd.DataFrame:
    found = read_whole(store, Selection(MEASUREMENT), start, end)
    rows = found[0].fields if found else pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC"))
    return rows.reindex(columns=list(fields)).astype(float)


def _log(store: Store, moment: pd.Timestamp, **fields: float) -> None:
    store.write([Points(MEASUREMENT, {}, pd.DataFrame(fields, pd.DatetimeIndex([moment])))])
