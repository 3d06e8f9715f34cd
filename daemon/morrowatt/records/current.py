"""The current forecast, which consumers read and each issue overwrites."""

from datetime import timedelta

import pandas as pd

from morrowatt.records.issue import Issue
from morrowatt.stores.protocol import Points, Selection, Store

MEASUREMENT = "load_forecast"
FURTHEST_REACH = timedelta(days=10)


def current_points(issue: Issue, fields: pd.DataFrame) -> Points:
    rows = fields[list(issue.columns)].assign(
        model=issue.model, quality=issue.quality, issued_at=issue.issued_at.timestamp()
    )
    return Points(MEASUREMENT, {"site": issue.site}, rows)


def leaves_remains(previous: Issue, issue: Issue) -> bool:
    """Whether overwriting would leave old points or fields among the new ones."""
    differs = previous.scale != issue.scale or not set(previous.columns) <= set(issue.columns)
    return differs and previous.end > issue.issued_at


def delete_future(store: Store, issue: Issue) -> bool:
    selection = Selection(MEASUREMENT, tags={"site": issue.site})
    return store.delete(selection, issue.issued_at, issue.issued_at + FURTHEST_REACH)
