"""Finds out whether what is written to a store can be read back."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import pandas as pd

from morrowatt.stores.protocol import Points, Selection, Store, StoreError, read_whole

T = TypeVar("T")

MEASUREMENT = "morrowatt_check"
# InfluxDB Cloud acknowledges a write before it shows it.
READ_BACK_PAUSES = (0.25, 0.5, 1.0, 2.0, 4.0)


def read_back(read: Callable[[], T], has_write: Callable[[T], bool]) -> T:
    """Return the first result of `read` that shows a write just made, or raise `StoreError`."""
    pauses = iter(READ_BACK_PAUSES)
    while not has_write(found := read()):
        if (pause := next(pauses, None)) is None:
            raise StoreError(
                "the store takes writes but does not show them; on InfluxDB 3 remove "
                "store.retention_policy, and elsewhere check the retention, the DBRP mapping "
                "and any proxy",
                "missing_database",
            )
        time.sleep(pause)
    return found


def check_writing(store: Store) -> None:
    """Write one point, read it back, and delete it if the store can. Raises `StoreError`."""
    now, selection = datetime.now(UTC), Selection(MEASUREMENT)
    span = now, now + timedelta(milliseconds=1)
    # Text, so that it never shows among the numeric fields.
    store.write([Points(MEASUREMENT, {}, pd.DataFrame({"note": "write test"}, [now]))])
    read_back(lambda: read_whole(store, selection, *span), bool)
    store.delete(selection, *span)
