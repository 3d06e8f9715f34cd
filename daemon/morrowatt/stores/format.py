"""The version of everything that morrowatt writes, and the mark of a store that has reached it."""

from datetime import UTC, datetime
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
        marks = search_latest(store, Selection(MEASUREMENT, ("format",)), *EVER, _now()).series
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
    mark = pd.DataFrame({"format": str(FORMAT)}, [_now()])
    store.write([Points(MEASUREMENT, {}, mark)])
    _current.add(store)


def _now() -> datetime:
    """Return the real time, by which a store expires points, whatever time a command assumes."""
    return datetime.now(UTC)
