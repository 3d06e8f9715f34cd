"""Reads the weather that was fetched from Open-Meteo, as it was known at an issue time."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.durations import HOUR_NS, SECOND_NS
from morrowatt.inputs.weather_series import UNKNOWN, latest_known, versions
from morrowatt.settings.site import Site
from morrowatt.sources.open_meteo import (
    STAMPED_AT_END,
    VARIABLES,
)
from morrowatt.stores.protocol import Points, Selection, Store, read_whole

MEASUREMENT = "open_meteo"
PAST, DAY_BEFORE = "past", "day_before"


@dataclass
class Fetched:
    """What was just fetched for a site.

    It is handed to the reader, since InfluxDB Cloud may not show a write at once.
    """

    points: list[Points] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_long_ago: bool = False
    """Whether the issue is older than the forecast endpoint reaches."""


@dataclass(frozen=True)
class Feed:
    """Version tables of observed and forecast weather, by variable."""

    observed: dict[str, pd.DataFrame]
    forecast: dict[str, pd.DataFrame]
    day_before: dict[str, pd.Series]
    """What Open-Meteo had forecast 24 hours earlier, for the hours before the issue."""
    notes: list[str]


def place_of(site: Site) -> tuple[float, float]:
    """Return the site's latitude and longitude to a hundredth of a degree.

    That is finer than Open-Meteo's models, and lets neighbours share their weather.
    """
    return round(site.latitude or 0, 2), round(site.longitude or 0, 2)


def place_tags(site: Site) -> dict[str, str]:
    return {"place": "{:.2f}/{:.2f}".format(*place_of(site))}


def read_feed(
    store: Store,
    site: Site,
    fetched: Fetched | None,
    start: datetime,
    issue: pd.Timestamp,
    end: datetime,
    live: bool,
) -> Feed:
    """Return the site's Open-Meteo weather as known at `issue`: what is stored, and `fetched`."""
    fetched, until = fetched or Fetched(), end + timedelta(hours=1)
    points = read_whole(store, Selection(MEASUREMENT, (), place_tags(site)), start, until)
    points += [
        replace(p, fields=p.fields[(p.fields.index >= start) & (p.fields.index < until)])
        for p in fetched.points
    ]
    notes = list(dict.fromkeys(fetched.notes))
    return _as_feed(points, issue, notes, allow_observed=not live or fetched.is_long_ago)


def _as_feed(
    stored: list[Points], issue: pd.Timestamp, notes: list[str], allow_observed: bool
) -> Feed:
    """Sort stored points into observations and forecasts.

    With `allow_observed`, later observations replace a forecast that was never stored.
    """
    observed, forecast, day_before, substituted = {}, {}, {}, False
    for name in VARIABLES:
        past, ahead, archived = [], [], []
        for points in stored:
            fields = points.fields.reindex(columns=[name, "fetched_at"]).dropna()
            stamps, values = fields.index.asi8, fields[name].to_numpy(float)
            times = stamps - (HOUR_NS if name in STAMPED_AT_END else 0)
            if points.tags.get("lead") == PAST:
                past.append((times, values, np.where(stamps > issue.value, stamps, UNKNOWN)))
            elif points.tags.get("lead") == DAY_BEFORE:
                archived.append((times, values, times))
            else:
                ahead.append((times, values, fields["fetched_at"].to_numpy(np.int64) * SECOND_NS))
        day_before[name] = latest_known(versions(archived), issue.value - 1)["value"]
        seen, table = versions(past), versions(ahead)
        later = seen["known_at"] != UNKNOWN
        known = (table["known_at"] <= issue.value) & (table["time"] > issue.value)
        if allow_observed and later.any() and not known.any():
            table, substituted = seen[later].assign(known_at=UNKNOWN), True
        observed[name], forecast[name] = seen[~later], table
    if substituted:
        notes.append("Open-Meteo: no forecast was kept then, so observed weather stands in for it")
    return Feed(observed, forecast, day_before, notes)
