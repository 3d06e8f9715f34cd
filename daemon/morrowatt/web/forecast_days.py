"""A published forecast by local day, in the unit that is asked for."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

from forecasters.place import Place
from morrowatt.records.forecasts import PART
from morrowatt.records.issue import Issue
from morrowatt.records.risk import P_EXCEED
from morrowatt.records.updates import SiteUpdate
from morrowatt.units import convert_power

HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Day:
    """The rows of a forecast that fall on one local day."""

    date: date
    start: datetime
    end: datetime
    step: timedelta
    rows: pd.DataFrame

    @property
    def is_whole(self) -> bool:
        return len(self.rows) * self.step == self.end - self.start

    @property
    def energy(self) -> float:
        return float(self.rows["value"].sum() * (self.step / HOUR))

    @property
    def peak(self) -> float:
        return float(self.rows["value"].max())

    @property
    def peak_time(self) -> datetime:
        moment: datetime = self.rows["value"].idxmax()
        return moment

    @property
    def p_exceed(self) -> float | None:
        """The highest probability of exceeding the limit in any interval."""
        return float(self.rows[P_EXCEED].max()) if P_EXCEED in self.rows else None


def in_unit(issue: Issue, fields: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Convert the archived fields that are powers to `unit`, and drop the empty ones."""
    fields = fields.dropna(axis="columns", how="all")
    powers = [c for c in fields if c != P_EXCEED and (c in issue.columns or c.startswith(PART))]
    return fields.assign(**convert_power(fields[powers], issue.scale.unit, unit))


def as_updated(fields: pd.DataFrame, update: SiteUpdate | None) -> pd.DataFrame:
    """Return an issue's archived fields with the values of its latest intraday update."""
    if update is None or update.last_reading is None:
        return fields
    issued = fields[update.values.columns]
    updated = fields.assign(**update.values.reindex(fields.index).fillna(issued))
    if (level := PART + "level") in fields:  # So that the parts still add up.
        updated[level] += updated["value"] - fields["value"]
    return updated


def split_days(issue: Issue, fields: pd.DataFrame, place: Place) -> list[Day]:
    return [
        Day(day, place.moment(day), place.moment(day + timedelta(1)), issue.scale.step, rows)
        for day, rows in fields.groupby(fields.index.tz_convert(place.timezone).date)
    ]
