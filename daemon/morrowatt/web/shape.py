"""The shape in which a request wants its intervals: their step, their unit, and their clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecasters.durations import HOUR
from forecasters.paths.forecast import CHANCES
from forecasters.paths.steps import means_between, places_of
from forecasters.place import Place
from morrowatt.inputs.resample import site_grid
from morrowatt.records.daily import FIGURES, TIMES, DayFigures
from morrowatt.records.issue import Issue
from morrowatt.records.paths import Archived
from morrowatt.settings.site import Site
from morrowatt.units import WATT_HOURS, convert_power, power_unit

Span = tuple[datetime | None, datetime | None]


@dataclass(frozen=True)
class Shape:
    site: Site
    unit: str
    """Of power, or of energy per interval."""
    step: timedelta | None = None
    """By default each issue's own."""
    is_local: bool = False

    def needs_paths(self, issue: Issue) -> bool:
        """Return whether an interval of this shape can reach over several of the issue's."""
        return bool(self.step and issue.scale.step % self.step)

    def edges(self, issue: Issue, span: Span) -> pd.DatetimeIndex:
        """Return the edges of the intervals that touch the span, and lie within the issue."""
        step, place = self.step or issue.scale.step, Place(issue.scale.timezone)
        if step <= HOUR:
            edges = site_grid(issue.start, issue.end + step, step, place.timezone)
        else:  # They follow the local clock, so one is shorter or longer when that changes.
            first = place.date_of(issue.start)
            days = [
                first + timedelta(n) for n in range((place.date_of(issue.end) - first).days + 1)
            ]
            moments = {place.moment(d, time(h)) for d in days for h in range(0, 24, step // HOUR)}
            edges = pd.DatetimeIndex(sorted(moments), name="time").as_unit("ns")
        edges = edges[(edges >= issue.start) & (edges <= issue.end)]
        start, end = span
        low = max(0, edges.searchsorted(start, "right") - 1) if start else 0
        return edges[low : edges.searchsorted(end) + 1 if end else None]

    def table(
        self, archived: Archived, edges: pd.DatetimeIndex, updated: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Return the issue's columns, as updated, for the intervals between the edges."""
        issue = archived.issue
        if self.needs_paths(issue) and len(edges) > 1:
            rows = archived.forecast(self.site, updated).between_edges(edges)
            return self._converted(rows, issue, edges)
        return self.means(archived.rows(updated), issue, edges)

    def means(self, rows: pd.DataFrame, issue: Issue, edges: pd.DatetimeIndex) -> pd.DataFrame:
        """Return the means between the edges, of rows for each of the issue's intervals."""
        places = places_of(edges, rows.index[0], issue.scale.step)
        means = means_between(rows.to_numpy(float).T, places).T
        return self._converted(pd.DataFrame(means, edges[:-1], rows.columns), issue, edges)

    def _converted(self, rows: pd.DataFrame, issue: Issue, edges: pd.DatetimeIndex) -> pd.DataFrame:
        if self.unit == issue.scale.unit:
            return rows
        amounts = convert_power(rows.to_numpy(), issue.scale.unit, power_unit(self.unit))
        if self.unit in WATT_HOURS:
            amounts = amounts * np.asarray((edges[1:] - edges[:-1]) / HOUR)[:, None]
        numbers = np.where(rows.columns.isin(CHANCES), rows.to_numpy(), amounts)
        return pd.DataFrame(numbers, rows.index, rows.columns)

    def figures(self, figures: DayFigures, issue: Issue) -> dict[str, Any]:
        """Return a span's figures as a record. The peak and the low stay power."""
        converted = figures.in_unit(issue.scale.unit, power_unit(self.unit))
        record = {name: getattr(converted, name) for name in FIGURES}
        return record | {name: self.time(record[name]) for name in TIMES}

    def time(self, moment: datetime | None) -> str | None:
        if moment is None:
            return None
        if self.is_local:
            return moment.astimezone(ZoneInfo(self.site.timezone)).isoformat(timespec="seconds")
        return in_utc(moment)

    def times(self, times: pd.DatetimeIndex) -> list[str]:
        """Return what `time` does for each, many times faster."""
        plain = times.tz_convert(None).to_numpy()
        if not self.is_local:
            in_z: list[str] = np.datetime_as_string(plain, "s", "UTC").tolist()
            return in_z
        clock = times.tz_convert(self.site.timezone).tz_localize(None).to_numpy()
        minutes = ((clock - plain) // np.timedelta64(1, "m")).tolist()
        offsets = {m: f"{'-+'[m >= 0]}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(minutes)}
        texts = np.datetime_as_string(clock, "s").tolist()
        return [text + offsets[m] for text, m in zip(texts, minutes, strict=True)]


def in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
