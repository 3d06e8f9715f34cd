"""Says how large the store is, and how fast the sites will make it grow."""

from collections.abc import Iterable
from datetime import timedelta

from rich.filesize import decimal

from morrowatt.settings.site import Site
from morrowatt.stores.protocol import TellsSize

# The fields that stay in the store, as docs/scaling.md has measured them.
FIELDS_PER_ARCHIVED_INTERVAL, FIELDS_PER_ISSUE, FIELDS_PER_INTERVAL = 17, 280, 9


def describe_size(store: TellsSize, sites: Iterable[Site]) -> str:
    size, growth = store.size(), 365 * store.bytes_per_field * sum(map(_fields_per_day, sites))
    now = "does not tell its size" if size is None else f"takes {decimal(size)}"
    return f"The store {now}. Unless points expire, forecasts add about {decimal(growth)} a year."


def _fields_per_day(site: Site) -> int:
    intervals, issues = timedelta(days=1) // site.step, len(site.run_times) * len(site.models)
    per_issue = FIELDS_PER_ISSUE + FIELDS_PER_ARCHIVED_INTERVAL * intervals * site.horizon_days
    return issues * per_issue + FIELDS_PER_INTERVAL * intervals
