"""Keeps within Open-Meteo's limits. The ledger is in the store, so all workers share it."""

import math
from datetime import timedelta

import pandas as pd

from morrowatt.sources.open_meteo.client import FeedError
from morrowatt.stores.protocol import Points, Selection, Store, read_whole

MEASUREMENT = "open_meteo_calls"
# The free service allows 600, 5,000 and 10,000. The margin is for workers that ask at once.
LIMITS = {timedelta(minutes=1): 400, timedelta(hours=1): 4000, timedelta(days=1): 8000}
# Backfilling stops earlier, which leaves room for every place's forecast.
BACKFILL_SHARE = 0.75
DAYS_PER_CALL = 14


def spend(store: Store, now: pd.Timestamp, days: int, is_backfill: bool, is_paid: bool) -> None:
    """Book a request for so many days, or raise `FeedError` if it has to wait."""
    calls = float(math.ceil(days / DAYS_PER_CALL))
    day = timedelta(days=1)
    for points in read_whole(store, Selection(MEASUREMENT), now - day, now + timedelta(minutes=1)):
        ledger = points.fields.reindex(columns=["calls", "paused_until"]).astype(float)
        if (wait := ledger["paused_until"].max() - now.timestamp()) > 0:
            raise FeedError(f"not asking for another {wait:.0f} s, after a failure", pause=0)
        for period, limit in LIMITS.items():
            used = ledger["calls"][ledger.index > now - period].sum()
            if not is_paid and used + calls > limit * (BACKFILL_SHARE if is_backfill else 1):
                raise FeedError("the free calls are used up for now; a later run goes on", pause=0)
    _book(store, now, calls=calls)


def pause(store: Store, now: pd.Timestamp, seconds: float) -> None:
    if seconds:
        _book(store, now, paused_until=now.timestamp() + seconds)


def _book(store: Store, now: pd.Timestamp, **fields: float) -> None:
    store.write([Points(MEASUREMENT, {}, pd.DataFrame(fields, pd.DatetimeIndex([now])))])
