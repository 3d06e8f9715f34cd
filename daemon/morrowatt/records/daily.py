"""A day's figures, as text in the issue log and as points of `load_forecast_daily`.

The log keeps them as they were issued, so that neither the list of sites nor a score needs the
paths. The points are what consumers read, and follow the updates.
"""

import json
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from forecasters.durations import HOUR
from forecasters.paths import PathForecast
from forecasters.place import Place
from morrowatt.records.forecasts import issue_labels
from morrowatt.records.issue import Issue
from morrowatt.stores.protocol import Points, nanoseconds, one_point
from morrowatt.units import convert_power

DAILY = "load_forecast_daily"
LEVELS = "abcdefghijklmnopqrstuvwxyz"


class DayFigures(NamedTuple):
    """What `span_figures` gives for a local day. The issue log keeps them in this order."""

    energy: float
    energy_p10: float
    energy_p50: float
    energy_p90: float
    peak: float
    peak_p10: float
    peak_p50: float
    peak_p90: float
    peak_time: datetime
    low: float
    low_p10: float
    low_p50: float
    low_p90: float
    low_time: datetime
    p_exceed: float | None = None
    p_below: float | None = None
    curve: str = ""
    """One of `LEVELS` for each hour of the mean curve, from its lowest to its highest."""

    def in_unit(self, unit: str, to_unit: str) -> "DayFigures":
        if unit == to_unit:
            return self
        changes: dict[str, Any] = {
            name: convert_power(getattr(self, name), unit, to_unit) for name in AMOUNTS
        }
        return self._replace(**changes)


Days = Mapping[date, DayFigures]
FIGURES = DayFigures._fields[:-1]
TIMES = "peak_time", "low_time"
AMOUNTS = tuple(name for name in FIGURES if name not in (*TIMES, "p_exceed", "p_below"))


def figures_of(forecast: PathForecast, start: datetime, end: datetime) -> DayFigures:
    """Return the figures of what the forecast covers of a span."""
    found, step = forecast.figures(start, end), forecast.paths.step
    found |= {name: found[name].to_pydatetime() for name in TIMES}
    own = slice(*forecast.paths.times.searchsorted([start - step + timedelta(seconds=1), end]))
    return DayFigures(**found, curve=_curve(forecast.values["value"].to_numpy()[own], HOUR // step))


def whole_days(forecast: PathForecast, place: Place) -> dict[date, DayFigures]:
    """Return the figures of each local day that the forecast covers whole."""
    first, days = place.date_of(forecast.start), {}
    for offset in range((place.date_of(forecast.end) - first).days):
        day = first + timedelta(offset)
        if forecast.start <= (start := place.moment(day)):
            days[day] = figures_of(forecast, start, place.moment(day + timedelta(1)))
    return days


def _curve(value: np.ndarray, per_hour: int) -> str:
    hours = np.arange(len(value)) // per_hour
    hourly = np.bincount(hours, value) / np.bincount(hours)
    is_flat = np.ptp(hourly) <= 1e-9 * np.abs(hourly).max()
    heights = np.full(len(hourly), 0.5) if is_flat else (hourly - hourly.min()) / np.ptp(hourly)
    return "".join(LEVELS[level] for level in (heights * (len(LEVELS) - 1)).round().astype(int))


def days_text(days: Days) -> str:
    """Return the figures for `Issue.days`."""
    by_text = {day.isoformat(): figures for day, figures in days.items()}
    return json.dumps(by_text, separators=(",", ":"), default=datetime.timestamp)


def issued_days(issue: Issue) -> dict[date, DayFigures]:
    """Return the figures of the issue's whole days as issued. An issue of format 1 has none."""
    days = {}
    for day, cells in json.loads(issue.days or "{}").items():
        for place in map(FIGURES.index, TIMES):
            cells[place] = datetime.fromtimestamp(cells[place], UTC)
        days[date.fromisoformat(day)] = DayFigures(*cells)
    return days


def daily_points(
    issue: Issue, days: Days, start: datetime, end: datetime, **labels: float
) -> list[Points]:
    """Return a point at local midnight for each of the days that the span touches."""
    place, points = Place(issue.scale.timezone), []
    shared = issue_labels(issue) | {"model": issue.model, "unit": issue.scale.unit} | labels
    for day, figures in days.items():
        if (midnight := place.moment(day)) < end and place.moment(day + timedelta(1)) > start:
            fields = {name: getattr(figures, name) for name in FIGURES}
            fields |= {name: fields[name].timestamp() for name in TIMES} | {"day": day.isoformat()}
            tags = {"site": issue.site}
            points.append(one_point(DAILY, tags, nanoseconds(midnight), fields | shared))
    return points
