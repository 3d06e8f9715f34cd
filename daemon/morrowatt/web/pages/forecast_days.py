"""A forecast by local day, in the site's unit."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import pandas as pd

from forecasters.exceedance import LIMIT
from forecasters.paths import PathForecast
from forecasters.paths.forecast import CHANCES
from morrowatt.inputs.resample import site_grid
from morrowatt.records.daily import DayFigures, Days, figures_of
from morrowatt.records.forecasts import PART
from morrowatt.records.issue import Issue
from morrowatt.records.paths import Archived
from morrowatt.settings.site import Site
from morrowatt.units import convert_power
from morrowatt.web.today import Today


@dataclass(frozen=True)
class Day:
    """The rows of a forecast that fall on one local day."""

    issue: Issue
    date: date
    start: datetime
    end: datetime
    step: timedelta
    rows: pd.DataFrame
    figures: DayFigures
    """Of these rows, if they do not cover the day and it is not today."""
    forecast: PathForecast
    """That they are from, in the issue's unit."""
    limits: dict[str, float | None]
    """That the issue was made with, by the name of the chance. A month's peak is None."""
    measured: pd.Series | None = None
    """None if the day's readings have not been looked for."""
    earlier: pd.DataFrame | None = None
    """For today as a whole: the night's forecast of the hours before `rows`."""

    @property
    def is_whole(self) -> bool:
        """Whether the figures are those of the whole day."""
        return self.earlier is not None or len(self.rows) * self.step == self.end - self.start

    @property
    def readings(self) -> pd.Series:
        return self.rows["value"][:0] if self.measured is None else self.measured

    @property
    def table(self) -> pd.DataFrame:
        """The issue's columns and `actual`, for each interval that has either."""
        rows = pd.concat([self.earlier, self.rows[list(self.issue.columns)]])
        times = site_grid(self.start, self.end, self.step, self.issue.scale.timezone)
        rows = rows.reindex(times, columns=self.issue.columns).assign(actual=self.readings)
        return rows.dropna(how="all")

    def with_measured(self, load: pd.Series) -> "Day":
        is_own = (load.index >= self.start) & (load.index < self.end)
        return replace(self, measured=load[is_own].dropna())


def with_today(day: Day, today: Today, site: Site) -> Day:
    """Return the day with the figures and the readings of today as a whole."""
    units, night = (day.issue.scale.unit, site.unit), today.night.rows()
    earlier = night[(night.index >= day.start) & (night.index < day.rows.index[0])]
    # The night's chances may be of other limits.
    earlier = convert_power(earlier.drop(columns=[*CHANCES, LIMIT], errors="ignore"), *units)
    day = replace(day, figures=today.figures.in_unit(*units), earlier=earlier)
    return day.with_measured(convert_power(today.measured, *units))


def split_days(
    archived: Archived, site: Site, known: Days, updated: pd.DataFrame | None = None
) -> list[Day]:
    """Return an issue's days, with its `updated` rows and with the figures that are `known`."""
    forecast, place, units = (
        archived.forecast(site, updated),
        site.place,
        (archived.issue.scale.unit, site.unit),
    )
    issued = archived.fields.dropna(axis="columns", how="all")
    fields = issued.assign(**forecast.values)
    if (level := PART + "level") in fields:  # So that the parts still add up.
        fields[level] += fields["value"] - issued["value"]
    powers = [
        c for c in fields if c not in CHANCES and (c in forecast.values or c.startswith(PART))
    ]
    fields = fields.assign(**convert_power(fields[powers], *units))
    limits = {
        name: limit and convert_power(limit, *units)
        for name, limit in zip(CHANCES, (forecast.limit, forecast.lower_limit), strict=True)
        if name in fields
    }
    days, step = [], forecast.paths.step
    for day, rows in fields.groupby(fields.index.tz_convert(place.timezone).date):
        start, end = place.moment(day), place.moment(day + timedelta(1))
        figures = (known.get(day) or figures_of(forecast, start, end)).in_unit(*units)
        days.append(Day(archived.issue, day, start, end, step, rows, figures, forecast, limits))
    return days
