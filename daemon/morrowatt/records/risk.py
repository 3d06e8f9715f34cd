"""The chance of exceeding a site's limit in what is left of a forecast."""

from datetime import datetime
from typing import NamedTuple

import pandas as pd

from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Issue
from morrowatt.stores.protocol import Store

P_EXCEED = "p_exceed"


class Risk(NamedTuple):
    probability: float
    start: datetime | None = None
    """Of the interval that has this probability, if that is known."""


class RiskProfile(NamedTuple):
    """The intervals of an issue that are riskier than all later ones, in order of time."""

    issue: Issue
    peaks: tuple[Risk, ...]

    @classmethod
    def of(cls, issue: Issue, fields: pd.DataFrame) -> "RiskProfile":
        risk = fields[P_EXCEED].dropna()
        later = risk[::-1].cummax()[::-1].shift(-1, fill_value=-1.0)
        peaks = risk[risk > later].items()
        return cls(issue, tuple(Risk(float(p), start.to_pydatetime()) for start, p in peaks))

    def ahead(self, now: datetime) -> Risk | None:
        """Return the highest risk of the intervals that have not ended."""
        ended = now - self.issue.scale.step
        return next((peak for peak in self.peaks if peak.start and peak.start > ended), None)


def read_risk(store: Store, issue: Issue) -> RiskProfile:
    """Return an issue's profile. It has no peaks if the issue has left the archive."""
    fields = read_archive(store, [issue], (P_EXCEED,)).get(issue)
    return RiskProfile(issue, ()) if fields is None else RiskProfile.of(issue, fields)
