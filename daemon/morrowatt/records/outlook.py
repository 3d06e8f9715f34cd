"""How a site's standing forecast looks now: its days, today so far, its risks, and a departure.

The list of sites, the gauges and the routes all show this, so they give one value for a figure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.paths import Departure, PathForecast
from morrowatt.inputs.resample import site_grid
from morrowatt.records.daily import DayFigures, Days
from morrowatt.records.forecasts import MAX_HORIZON
from morrowatt.records.issue import Issue, last_of, read_issues
from morrowatt.records.paths import Archived, read_archived
from morrowatt.records.schedule import day_start
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store

# A gap up to this long, with neither a reading nor a forecast, is interpolated.
MAX_GAP = timedelta(hours=1)


class Risk(NamedTuple):
    """The chance of passing a limit at any time in what is left of a forecast."""

    probability: float
    start: datetime | None = None
    """Of the riskiest interval, if that is known."""


class RiskProfile(NamedTuple):
    """A limit's chances, each shaped (intervals,)."""

    ahead: np.ndarray
    """From each interval on."""
    own: np.ndarray


@dataclass(frozen=True, eq=False)
class Outlook:
    """In the issue's unit."""

    issue: Issue
    days: Days
    """Those that the forecast covers whole, as it was last issued or updated."""
    today: Days
    """The day on which this was made, with its readings so far; empty if it has a gap."""
    measured: pd.Series
    """Those readings."""
    risks: Mapping[str, RiskProfile]
    """By the name of the chance."""
    departure: Departure | None = None
    is_updated: bool = False

    def risk_ahead(self, chance: str, now: datetime) -> Risk | None:
        """Return the risk of the intervals that have not ended."""
        issue, profile = self.issue, self.risks.get(chance)
        first = max(0, (now - issue.start) // issue.scale.step)
        if profile is None or first >= issue.intervals:
            return None
        riskiest = first + int(profile.own[first:].argmax())
        return Risk(float(profile.ahead[first]), issue.start + riskiest * issue.scale.step)


def risk_profiles(forecast: PathForecast) -> dict[str, RiskProfile]:
    return {
        name: RiskProfile(ahead, forecast.values[name].to_numpy(float, copy=True))
        for name, ahead in forecast.chances_ahead().items()
    }


def read_night(store: Store, site: Site, latest: Archived, now: datetime) -> Archived:
    """Return the last issue made before today began, or else today's first.

    Only issues on the scale of the `latest` count. That is itself the answer for most of a day.
    """
    issue, midnight = latest.issue, day_start(site, now)
    if issue.start <= midnight:
        return latest
    tags = {"site": issue.site, "role": "published", "state": "complete"}
    logged = [
        other
        for other in read_issues(store, midnight - MAX_HORIZON, issue.issued_at, **tags)
        if other.scale == issue.scale and other.end > midnight
    ]
    begun = max(midnight, min((other.start for other in logged), default=midnight))
    night = last_of(other for other in logged if other.start <= begun)
    return read_archived(store, [night], night.columns).get(night, latest) if night else latest


def from_midnight(
    forecast: PathForecast, night: Archived, site: Site, measured: pd.Series, now: datetime
) -> PathForecast | None:
    """Return the forecast from today's start on, with the readings so far; None if it has a gap.

    The `night`'s forecast stands in where there is no reading and this one has not begun.
    """
    if forecast.end < day_start(site, now, 1):
        return None
    times = site_grid(day_start(site, now), forecast.end, forecast.paths.step, site.timezone)
    earlier = night.forecast(site) if night.issue.start < forecast.start else None
    return forecast.with_readings(times, measured, earlier).interpolated(MAX_GAP)


def with_today(
    outlook: Outlook, figures: DayFigures | None, site: Site, measured: pd.Series, now: datetime
) -> Outlook:
    """Return the outlook with the figures of today, and the readings that they rest on."""
    today = {site.place.date_of(now): figures} if figures else {}
    days = outlook.days
    if outlook.is_updated:  # An update follows today's readings, and so does that day.
        days = {day: today.get(day, figures) for day, figures in days.items()}
    measured = measured[measured.index >= day_start(site, now)].dropna()
    return replace(outlook, days=days, today=today, measured=measured)
