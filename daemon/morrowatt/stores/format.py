"""The version of everything that morrowatt writes, and the mark of a store that has reached it."""

from datetime import UTC, datetime, timedelta
from weakref import WeakSet

import pandas as pd

from morrowatt.stores.protocol import EVER, Points, Selection, Store, StoreError, search_latest

FORMAT = 2
"""docs/storage.md describes it."""
MEASUREMENT = "morrowatt_format"

_current: WeakSet[Store] = WeakSet()


def is_current(store: Store) -> bool:
    """Return whether the store has been migrated to this format. Raise if it has a newer one."""
    if store not in _current:
        marks = last_points(store, Selection(MEASUREMENT, ("format",)))
        found = max((int(row["format"]) for points in marks for row in points.rows()), default=1)
        refuse_newer(found)
        if found == FORMAT:
            _current.add(store)
    return store in _current


def refuse_newer(found: float) -> None:
    if found > FORMAT:
        raise StoreError(f"the store has the newer format {found:g}; upgrade morrowatt", "format")


def mark_current(store: Store) -> None:
    """Record that the migration is complete. If the mark expires, it merely runs again."""
    # Text, so that it never shows among the numeric fields.
    mark = pd.DataFrame({"format": str(FORMAT)}, [datetime.now(UTC)])
    store.write([Points(MEASUREMENT, {}, mark)])
    _current.add(store)


def last_points(store: Store, selection: Selection) -> list[Points]:
    """Return the newest series' last points, in a few queries even where spans are limited.

    This goes by the real time, as a store's retention does, whatever time a command assumes.
    """
    now = datetime.now(UTC)
    return search_latest(store, selection, EVER[0], now + timedelta(days=1), now).series
