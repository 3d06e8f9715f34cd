"""Intraday updates as points. They overwrite the current forecast, and nothing else keeps them.

No update rewrites an interval that has ended, so a past point is the last word on its interval.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import pandas as pd

from forecasters.intraday import REACH
from morrowatt.records.forecasts import CURRENT, current_points
from morrowatt.records.issue import Issue, last_of, read_issues
from morrowatt.records.risk import RiskProfile
from morrowatt.stores.protocol import Points, Selection, Store, read_whole, to_frame


@dataclass(frozen=True, eq=False)
class SiteUpdate:
    """The latest update of a site's standing issue."""

    issue: Issue
    updated_at: datetime
    values: pd.DataFrame
    """The issue's columns, from the interval in progress to the issue's end."""
    last_reading: datetime | None
    """The end of the newest reading that it follows. Without one, the values are as issued."""
    risk: RiskProfile | None


def update_points(update: SiteUpdate) -> Points:
    """Return the points as far ahead as this or an earlier update can have moved them."""
    count = update.values.index.searchsorted(update.updated_at + REACH, "right")
    rows = update.values.iloc[:count]
    return current_points(update.issue, rows, updated_at=update.updated_at.timestamp())


def write_updates(store: Store, updates: list[SiteUpdate]) -> list[Issue]:
    """Write the updates, except where another process has issued anew. Return those new issues."""
    if not updates:
        return []
    latest = {update.issue.site: update.issue for update in updates}
    start = min(issue.issued_at for issue in latest.values())
    end = max(update.updated_at for update in updates) + timedelta(seconds=1)
    newer: dict[str, Issue] = {}
    for logged in read_issues(store, start, end, (*latest,), role="published", state="complete"):
        known = latest[logged.site]
        if last_of([known, logged]) is logged and logged.token != known.token:
            latest[logged.site] = newer[logged.site] = logged
    store.write(update_points(update) for update in updates if update.issue.site not in newer)
    return [*newer.values()]


def read_updated(
    store: Store, site: str, columns: tuple[str, ...], start: datetime, end: datetime
) -> pd.DataFrame:
    """Return the points of the current forecast that an update wrote last."""
    selection = Selection(CURRENT, (*columns, "issued_at", "updated_at"), {"site": site})
    for points in read_whole(store, selection, start, end):
        rows = points.fields.reindex(columns=list(selection.fields))
        # Fields merge, so a later issue leaves an earlier update's time in place.
        return rows.loc[rows["updated_at"] >= rows["issued_at"], list(columns)]
    return to_frame([], {name: [] for name in columns})
