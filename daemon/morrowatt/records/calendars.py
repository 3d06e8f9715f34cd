"""The last content of each calendar, for when it cannot be read. Its address is not kept."""

import hashlib
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

from morrowatt.settings.statements import Calendar
from morrowatt.sources.calendars import Entry
from morrowatt.stores.protocol import Points, Selection, Store, nanoseconds, to_frame

MEASUREMENT = "calendar_copy"
KEPT = timedelta(days=400)
# InfluxDB's texts hold 64 kB, so a large calendar takes several points, a nanosecond apart.
ENTRIES_PER_POINT = 1000


def write_entries(
    store: Store, calendar: Calendar, entries: Sequence[Entry], now: datetime
) -> None:
    spans = [f"{start.isoformat()}/{end.isoformat()}" for start, end in entries]
    starts = range(0, len(spans) or 1, ENTRIES_PER_POINT)
    texts = [" ".join(spans[first : first + ENTRIES_PER_POINT]) or "-" for first in starts]
    first = nanoseconds(now.replace(microsecond=0))
    columns: dict[str, list[Any]] = {"entries": texts, "points": [len(texts)] * len(texts)}
    fields = to_frame(range(first, first + len(texts)), columns)
    store.write([Points(MEASUREMENT, _tags(calendar), fields)])


def read_entries(store: Store, calendar: Calendar, now: datetime) -> list[Entry] | None:
    """Return what was last written, or None if nothing was."""
    tags, second = _tags(calendar), timedelta(seconds=1)
    for last in store.latest(Selection(MEASUREMENT, ("points",), tags), now - KEPT, now + KEPT):
        written, count = last.fields.index[0].floor("s"), int(last.rows()[0]["points"])
        found = store.read(Selection(MEASUREMENT, ("entries",), tags), written, written + second)
        texts = [row["entries"] for points in found for row in points.rows()][:count]
        spans = (span.split("/") for text in texts if text != "-" for span in text.split())
        return [Entry(*map(_edge, span)) for span in spans]
    return None


def _edge(text: str) -> date | datetime:
    return datetime.fromisoformat(text) if "T" in text else date.fromisoformat(text)


def _tags(calendar: Calendar) -> dict[str, str]:
    url = calendar.url and calendar.url.get_secret_value()
    identity = repr((str(calendar.file), url, calendar.source, calendar.calendar))
    return {"calendar": hashlib.sha256(identity.encode()).hexdigest()[:16]}
