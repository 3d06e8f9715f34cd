"""A forecast's coming days in a few figures, which the issue log keeps as text.

So the list of sites needs no query, also after a restart.
"""

import json
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.place import Place
from morrowatt.records.issue import Issue
from morrowatt.records.risk import P_EXCEED
from morrowatt.stores.protocol import nanoseconds

LEVELS = "abcdefghijklmnopqrstuvwxyz"
HOUR = timedelta(hours=1)


class Outlook(NamedTuple):
    """One local day, in the issue's unit."""

    day: date
    energy: float
    peak: float
    p_exceed: float | None
    curve: str
    """One of `LEVELS` for each hour, from the day's lowest to its highest."""


def outlook_text(issue: Issue, values: pd.DataFrame) -> str:
    """Return the outlook of each day that the values cover whole, for `Issue.outlook`."""
    place, step = Place(issue.scale.timezone), issue.scale.step
    times, days = values.index.as_unit("ns").asi8, {}
    for n in range((place.date_of(issue.end) - issue.slot.day).days):
        day = issue.slot.day + timedelta(n)
        start, end = place.moment(day), place.moment(day + timedelta(1))
        own = slice(*times.searchsorted([nanoseconds(start), nanoseconds(end)]))
        if start >= issue.start and len(value := values["value"].to_numpy()[own]):
            risk = values[P_EXCEED].to_numpy()[own].max() if P_EXCEED in values else None
            figures = value.sum() * (step / HOUR), value.max(), risk
            rounded = [x if x is None else float(f"{x:.7g}") for x in figures]
            days[day.isoformat()] = [*rounded, _curve(value, HOUR // step)]
    return json.dumps(days, separators=(",", ":"))


def _curve(value: np.ndarray, per_hour: int) -> str:
    hours = np.arange(len(value)) // per_hour
    hourly = np.bincount(hours, value) / np.bincount(hours)
    is_flat = np.ptp(hourly) <= 1e-9 * np.abs(hourly).max()
    heights = np.full(len(hourly), 0.5) if is_flat else (hourly - hourly.min()) / np.ptp(hourly)
    return "".join(LEVELS[level] for level in (heights * (len(LEVELS) - 1)).round().astype(int))


def outlook_on(issue: Issue | None, *days: date) -> Outlook | None:
    """Return the outlook of the first of the days that the issue has one for."""
    known = json.loads(issue.outlook) if issue and issue.outlook else {}
    return next((Outlook(day, *known[str(day)]) for day in days if str(day) in known), None)
