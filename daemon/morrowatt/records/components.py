"""The EMD bands of the last week, as the latest published forecast saw them."""

from datetime import timedelta

import pandas as pd

from morrowatt.records.issue import Issue
from morrowatt.stores.protocol import Points, Selection, Store, read_whole

MEASUREMENT = "load_components"


def component_points(issue: Issue, components: pd.DataFrame) -> Points:
    rows = components.assign(issued_at=issue.issued_at.timestamp())
    return Points(MEASUREMENT, {"site": issue.site}, rows)


def read_components(store: Store, issue: Issue) -> pd.DataFrame | None:
    selection = Selection(MEASUREMENT, tags={"site": issue.site})
    for points in read_whole(store, selection, issue.last_reading - timedelta(9), issue.end):
        rows = points.fields[points.fields["issued_at"] == issue.issued_at.timestamp()]
        if len(rows):
            return rows.drop(columns="issued_at").dropna(axis="columns", how="all")
    return None
