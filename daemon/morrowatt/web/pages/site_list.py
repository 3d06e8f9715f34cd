"""The rows of the list of sites, and their order."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

from morrowatt.records.daily import LEVELS, DayFigures, Days
from morrowatt.reports.formats import chance, day_name, energy_unit, number_format
from morrowatt.units import WATTS
from morrowatt.web.health import LIKELY, Health


@dataclass
class Row:
    """A site's row. Its cells are worked out on demand, since a fleet has many pages."""

    health: Health
    now: datetime
    day: date | None = None
    """By default tomorrow, or today once the forecast reaches no further."""
    past: Days | None = None
    """For a day that is over: its figures, in the site's unit."""

    @cached_property
    def _shown(self) -> tuple[date, DayFigures] | None:
        today = self.health.status.today
        known = self.health.status.days if self.past is None else self.past
        days = [self.day] if self.day else [today + timedelta(1), today]
        return next(((day, known[day]) for day in days if day in known), None)

    @property
    def outlook(self) -> DayFigures | None:
        return self._shown[1] if self._shown else None

    @property
    def unit(self) -> str:
        status = self.health.status
        return status.issue.scale.unit if status.issue and self.past is None else status.site.unit

    @property
    def watt_hours(self) -> float | None:
        return self.outlook.energy * WATTS[self.unit] if self.outlook else None

    @property
    def risk(self) -> float | None:
        return self.outlook.p_exceed if self.outlook else None

    @property
    def is_risky(self) -> bool:
        return (self.risk or 0) > LIKELY

    @property
    def other_risks(self) -> list[str]:
        """What `risk` does not say: that the danger is on another day or over, and `p_below`."""
        status, found = self.health.status, []
        ahead = status.risk_ahead(self.now) if self.past is None else None
        if ahead and ahead.start and ahead.probability > LIKELY and not self.is_risky:
            day = day_name(status.site.place.date_of(ahead.start), status.today)
            found.append(f"{chance(ahead.probability)} {day}")
        elif ahead and self.is_risky and ahead.probability <= LIKELY and len(status.days) == 1:
            found.append(f"{chance(ahead.probability)} from now on")
        if self.outlook and self.outlook.p_below is not None:
            found.append(f"{chance(self.outlook.p_below)} under")
        return found

    @property
    def is_replayed(self) -> bool:
        return not self.health.week and bool(self.health.replayed_week)

    @property
    def scores(self) -> dict[str, float]:
        return self.health.week or self.health.replayed_week

    @property
    def is_today(self) -> bool:
        return self._shown is not None and self._shown[0] == self.health.status.today

    @property
    def day_name(self) -> str:
        return day_name(self._shown[0], self.health.status.today) if self._shown else ""

    @property
    def figures(self) -> tuple[str, str, str]:
        """The energy, the peak and the risk as text."""
        if self.outlook is None:
            return "–", "–", "–"
        energy, peak = self.outlook.energy, self.outlook.peak
        return (
            f"{number_format([energy])(energy)} {energy_unit(self.unit)}",
            f"{number_format([peak], 3)(peak)} {self.unit}",
            "–" if self.risk is None else chance(self.risk),
        )

    @property
    def curve(self) -> str:
        """The points of a polyline, with the hour as x, and y from 0 at the top to 25."""
        letters = self.outlook.curve if self.outlook else ""
        return " ".join(f"{x},{len(LEVELS) - 1 - LEVELS.index(y)}" for x, y in enumerate(letters))


class Column(NamedTuple):
    title: str
    key: Callable[[Row], Any]
    """None sorts last in either direction."""
    descending: bool = True
    """The direction of the first click, which puts first what needs a look."""


COLUMNS = {
    "name": Column("Site", lambda row: _natural(row.health.name), False),
    "state": Column("State", lambda row: row.health.level),
    "energy": Column("Energy", lambda row: row.watt_hours),
    "peak": Column("Peak", lambda row: row.outlook and row.outlook.peak * WATTS[row.unit]),
    "risk": Column("Over limit", lambda row: row.risk),
    "error": Column("Error, 7 days", lambda row: row.scores.get("wape")),
    "skill": Column("Against repeating last week", lambda row: row.scores.get("skill"), False),
    "made": Column(
        "Forecast made", lambda row: (i := row.health.status.issue) and i.issued_at, False
    ),
    "next": Column("Next run", lambda row: row.health.status.next_run, False),
}


def in_order(rows: Iterable[Row], column: str, descending: bool) -> list[Row]:
    """Sort the rows by one of `COLUMNS`. Equal ones keep their order."""
    keyed = [(COLUMNS[column].key(row), row) for row in rows]
    known = sorted((p for p in keyed if p[0] is not None), key=lambda p: p[0], reverse=descending)
    return [row for _, row in known] + [row for key, row in keyed if key is None]


def _natural(name: str) -> str:
    """Return a key by which feeder-2 comes before feeder-10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold())
