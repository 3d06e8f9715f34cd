"""The adjustments that `morrowatt adjust` keeps, as a log to which records are only added.

A removal is a further record, so it works on a store that cannot delete or overwrite. All sites
share one series, so one query finds what is new for any of them.

A record's time is its place in the log, a few seconds after the one before, and no clock sets it.
The log thus has no gaps, and a reader needs only a short span, which every server accepts. It lies
in the far future, since a retention policy would otherwise drop an adjustment that lasts.
"""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from forecasters.durations import SECOND_NS
from morrowatt.settings.statements import Adjustment
from morrowatt.stores.protocol import Selection, Store, nanoseconds, one_point
from morrowatt.units import convert_power

MEASUREMENT = "load_adjustment"
LOG_START = datetime(2200, 1, 1, tzinfo=UTC)
# InfluxDB 3 Core may make a file for each write, and ten minutes must stay under its file limit.
SPACING = timedelta(seconds=10)
READ_AHEAD = timedelta(days=1)
# A record may show only after a later one, so this much is read again.
OVERLAP = 60 * SPACING
AMOUNTS = ("add", "scale", "set")


@dataclass(frozen=True)
class StoredAdjustment:
    id: str
    site: str
    """The name of a site or of a fleet."""
    adjustment: Adjustment
    """With moments as `start` and `end`."""
    unit: str

    def in_unit(self, unit: str) -> Adjustment:
        powers = {name: getattr(self.adjustment, name) for name in ("add", "set")}
        converted = {n: convert_power(x, self.unit, unit) for n, x in powers.items() if x}
        return self.adjustment.model_copy(update=converted)


class AdjustmentLog:
    """What has been read of the log so far."""

    def __init__(self, store: Store) -> None:
        self._store, self._since = store, LOG_START
        self._added: dict[str, StoredAdjustment] = {}
        self._removed: set[str] = set()

    def read(self) -> list[StoredAdjustment]:
        """Read what is new, and return the adjustments that are not removed, by their start."""
        self._catch_up()
        kept = (each for each in self._added.values() if each.id not in self._removed)
        return sorted(kept, key=lambda each: (each.adjustment.start, each.id))

    def add(self, site: str, adjustment: Adjustment, unit: str) -> StoredAdjustment:
        stored = StoredAdjustment(secrets.token_hex(4), site, adjustment, unit)
        self._append([_encode(stored)])
        return stored

    def remove(self, ids: Iterable[str]) -> None:
        self._append([{"id": each, "removed": 1} for each in set(ids)])

    def _catch_up(self) -> None:
        """Read on until a span's records stop well before its end."""
        while True:
            end = self._since + READ_AHEAD
            self._read_until(end)
            if self._since < end - READ_AHEAD / 2:
                return

    def _read_until(self, end: datetime) -> None:
        for points in self._store.read(Selection(MEASUREMENT), self._since - OVERLAP, end):
            for row in points.rows():
                if row.get("removed"):
                    self._removed.add(row["id"])
                elif row["id"] not in self._added:
                    self._added[row["id"]] = _decode(row)
            self._since = max(self._since, points.fields.index[-1].floor("s").to_pydatetime())

    def _append(self, records: list[dict[str, Any]]) -> None:
        self._catch_up()
        # Two writers may choose the same second, and the random part keeps their records apart.
        second = self._since + SPACING
        self._store.write(
            one_point(MEASUREMENT, {}, nanoseconds(second) + secrets.randbelow(SECOND_NS), record)
            for record in records
        )


def _encode(stored: StoredAdjustment) -> dict[str, Any]:
    given = stored.adjustment
    edges = {"start": given.start, "end": given.end}
    return {
        "id": stored.id,
        "name": stored.site,
        "unit": stored.unit,
        "note": given.note or None,
        **{name: edge.timestamp() for name, edge in edges.items() if isinstance(edge, datetime)},
        **{name: getattr(given, name) for name in AMOUNTS},
    }


def _decode(row: dict[str, Any]) -> StoredAdjustment:
    given = {name: row[name] for name in (*AMOUNTS, "note") if name in row}
    given |= {n: datetime.fromtimestamp(row[n], UTC) for n in ("start", "end") if n in row}
    return StoredAdjustment(row["id"], row["name"], Adjustment(**given), row["unit"])
