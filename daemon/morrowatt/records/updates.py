"""Intraday updates as points. They overwrite the current forecast, and nothing else keeps them.

No update rewrites an interval that has ended, so a past point is the last word on its interval.
"""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from forecasters.evaluation.table import SCORED_COLUMNS, Issued, forecast_table
from forecasters.intraday import REACH
from forecasters.total import Shift
from morrowatt.records.accuracy import PUBLISHED
from morrowatt.records.current import CURRENT, Span, current_points, newer_issues, settle
from morrowatt.records.daily import daily_points
from morrowatt.records.issue import Issue
from morrowatt.records.outlook import Outlook
from morrowatt.stores.protocol import Points, Selection, Store, read_whole


@dataclass(frozen=True, eq=False)
class SiteUpdate:
    """The latest update of a site's standing issue."""

    issue: Issue
    updated_at: datetime
    values: pd.DataFrame
    """The issue's columns, from the interval in progress to the issue's end."""
    last_reading: datetime | None
    """The end of the newest reading that it follows. Without one, the values are as issued."""
    outlook: Outlook
    shift: Shift | None = None
    """What its totals move by, in its own unit."""


def update_points(update: SiteUpdate) -> list[Points]:
    """Return the points as far ahead as this or an earlier update can have moved them."""
    count = update.values.index.searchsorted(update.updated_at + REACH, "right")
    issue, now, outlook = update.issue, update.updated_at, update.outlook
    days, label = {**outlook.days, **outlook.today}, now.timestamp()
    return [
        current_points(issue, update.values.iloc[:count], updated_at=label),
        *daily_points(issue, days, now, _span_of(update).end, updated_at=label),
    ]


def write_updates(store: Store, updates: list[SiteUpdate]) -> list[Issue]:
    """Write the updates, except where another process has issued anew. Return those new issues."""
    if not updates:
        return []
    now = max(update.updated_at for update in updates)
    # `settle` alone would do, but consumers would see the old issue until it has.
    newer = newer_issues(store, [_span_of(update) for update in updates], now)
    replaced = {issue.site for issue in newer}
    written = {u.issue.site: u for u in updates if u.issue.site not in replaced}
    store.write(points for update in written.values() for points in update_points(update))
    return newer + settle(store, [_span_of(update) for update in written.values()], now)


def _span_of(update: SiteUpdate) -> Span:
    issue, step = update.issue, update.issue.scale.step
    start = issue.end - len(update.values) * step
    return Span(issue, start, min(issue.end, update.updated_at + REACH + step))


def read_updated(
    store: Store, site: str, timezone: str, start: datetime, end: datetime
) -> pd.DataFrame:
    """Return the table of forecasts with the last update of each interval that had one.

    `issued_at` is the moment of that update, and the model is `PUBLISHED`.
    """
    selection = Selection(CURRENT, (*SCORED_COLUMNS, "issued_at", "updated_at"), {"site": site})
    for points in read_whole(store, selection, start, end):
        rows = points.fields.reindex(columns=list(selection.fields))
        # Fields merge, so a later issue leaves an earlier update's time in place.
        rows = rows[rows["updated_at"] >= rows["issued_at"]]
        table = forecast_table([Issued(site, start, PUBLISHED, rows)], timezone)
        table["issued_at"] = pd.to_datetime(table.pop("updated_at"), unit="s", utc=True)
        return table
    return forecast_table([], timezone)
