"""Sizes a total's interval by its own archived errors, since quantiles do not add.

A model of the summed load gives the interval its shape. But that model's errors are not those of
the members' sum, which may know each member's weather, so the width is corrected.
"""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.totals import MODEL
from morrowatt.records.archive import read_archive
from morrowatt.records.issue import Scale
from morrowatt.records.issue_log import read_issues

MEMORY = timedelta(days=42)
MIN_DAYS = 5
COVERAGE = 0.8
STRETCH_LIMITS = (0.2, 5.0)
# With other members than now, a past forecast was of another load.
MAX_CHURN = 0.05


def stretch_from_errors(
    subject: SiteContext, load: pd.Series, members: int, now: datetime
) -> float:
    """The factor with which p10 to p90 would have covered 80 % lately; 1 until that is known."""
    past = read_issues(subject.store, now - MEMORY, now, site=subject.name, state="complete")
    last_of_each_night = {
        issue.slot: issue
        for issue in sorted(past, key=lambda issue: (issue.role == "published", issue.revision))
        if (issue.model, issue.scale) == (MODEL, Scale.of(subject.site))
        and abs(issue.members - members) <= MAX_CHURN * members
    }
    archive = read_archive(subject.store, last_of_each_night.values(), ("value", "p10", "p90"))
    if not archive:
        return 1.0
    rows = pd.concat(rows.assign(stretch=issue.stretch) for issue, rows in archive.items())
    error = load.reindex(rows.index) - rows["value"]
    reach = (rows["p90"] - rows["value"]).where(error > 0, rows["value"] - rows["p10"])
    needed = (rows["stretch"] * error.abs() / reach.where(reach > 0)).dropna()
    if needed.index.nunique() * subject.site.step < timedelta(MIN_DAYS):
        return 1.0
    return float(np.clip(needed.quantile(COVERAGE), *STRETCH_LIMITS))
