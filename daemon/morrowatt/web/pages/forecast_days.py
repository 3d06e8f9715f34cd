"""A forecast by local day, in the site's unit."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

from forecasters.paths import PathForecast
from forecasters.paths.forecast import CHANCES
from morrowatt.records.daily import DayFigures, Days, figures_of
from morrowatt.records.forecasts import PART
from morrowatt.records.paths import Archived
from morrowatt.settings.site import Site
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
    figures: DayFigures
    """Of these rows, if they do not cover the day."""
    forecast: PathForecast
    """That they are from, in the issue's unit."""
    limits: dict[str, float | None]
    """That the issue was made with, by the name of the chance. A month's peak is None."""

    @property
    def is_whole(self) -> bool:
        return len(self.rows) * self.step == self.end - self.start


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
    days = []
    for day, rows in fields.groupby(fields.index.tz_convert(place.timezone).date):
        start, end = place.moment(day), place.moment(day + timedelta(1))
        figures = (known.get(day) or figures_of(forecast, start, end)).in_unit(*units)
        days.append(Day(day, start, end, forecast.paths.step, rows, figures, forecast, limits))
    return days
