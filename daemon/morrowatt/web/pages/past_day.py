"""A day that is over: the forecast that it is scored by, beside what was measured."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import pandas as pd

from morrowatt.records.actuals import read_actuals
from morrowatt.records.daily import issued_days
from morrowatt.records.forecasts import MAX_HORIZON
from morrowatt.records.issue import Issue, last_of, read_issues
from morrowatt.records.paths import read_archived
from morrowatt.records.schedule import judged_issues
from morrowatt.reports.formats import TextTable, day_and_time, energy_unit, number_format, percent
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store
from morrowatt.units import convert_power
from morrowatt.web.pages import day as day_section
from morrowatt.web.pages.day import DaySection, KeyFigure
from morrowatt.web.pages.forecast_days import HOUR, Day, split_days

EARLIEST = date(1971, 1, 1)


@dataclass(frozen=True)
class PastDay:
    """In the site's unit."""

    issue: Issue
    forecast: Day
    actual: pd.Series
    is_scored: bool


def read_past_day(store: Store, name: str, site: Site, day: date) -> PastDay | None:
    """Return the day's published forecast, else its replayed one, else one that came late."""
    place = site.place
    start, end = place.moment(day), place.moment(day + timedelta(1))
    issues = read_issues(store, start - MAX_HORIZON, end, site=name, state="complete")
    issues = [issue for issue in issues if issue.role != "challenger" and issue.end > start]
    judged = sorted(judged_issues(issues, place, day), key=lambda i: i.role != "published")
    published = [issue for issue in issues if issue.role == "published"]
    first = min(published, key=lambda issue: issue.issued_at, default=None)
    late = last_of(issue for issue in published if first and issue.slot == first.slot)
    for issue in filter(None, (*judged, late)):
        if found := read_archived(store, [issue]).get(issue):
            known = issued_days(issue) if issue.scale.timezone == site.timezone else {}
            days = split_days(found, site, known)
            actual = read_actuals(store, name, issue.scale, start, end)
            actual = convert_power(actual, issue.scale.unit, site.unit)
            if forecast := next((each for each in days if each.date == day), None):
                return PastDay(issue, forecast, actual, issue in judged)
    return None


def describe(past: PastDay, site: Site, now: datetime) -> DaySection:
    """Return the day's section, with what was measured beside each figure."""
    issue, day = past.issue, past.forecast
    made = day_and_time(issue.issued_at, now, site.timezone)
    origin = f"Forecast by {issue.model}, made {made}"
    if issue.role == "replayed":
        origin = f"Replayed afterwards by {issue.model}, as of {made}"
    origin += f", with the quality {issue.quality}" * (issue.quality != "ok")
    origin += "." if past.is_scored else ". It came after the day had begun, and is not scored."
    section = day_section.describe(day, site, now, past.actual, origin=origin)
    actual = past.actual.reindex(day.rows.index)
    size, numbers = number_format(day.rows["p90"]), section.numbers
    cells = [size(value) if math.isfinite(value) else "–" for value in actual]
    rows = [[*row, cell] for row, cell in zip(numbers.rows, cells, strict=True)]
    return replace(
        section,
        figures=[*section.figures, *_outcome(day, actual, site)],
        numbers=TextTable(numbers.title, [*numbers.header, "Measured"], rows),
    )


def _outcome(day: Day, actual: pd.Series, site: Site) -> list[KeyFigure]:
    if not actual.count():
        return [KeyFigure("Measured", "–", "", "no readings of this day are stored")]
    energy, peak = actual.sum() * (day.step / HOUR), actual.max()
    label = "Measured, with gaps" if actual.isna().any() else "Measured"
    remark = f"a peak of {number_format([peak], 3)(peak)} {site.unit}"
    load, errors = actual.abs().sum(), (day.rows["p50"] - actual).abs().sum()
    inside = actual.between(day.rows["p10"], day.rows["p90"]).sum() / actual.count()
    wape = percent(errors / load if load else math.nan)
    return [
        KeyFigure(label, number_format([energy])(energy), energy_unit(site.unit), remark),
        KeyFigure("Error on this day", wape, "", f"{percent(inside, 0)} inside the band"),
    ]
