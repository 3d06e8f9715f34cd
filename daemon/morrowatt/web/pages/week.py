"""Charts the last week's readings beside the forecasts that were scored."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

from forecasters.durations import HOUR
from morrowatt.inputs.resample import site_grid
from morrowatt.jobs.score import LEAD_IN_DAYS
from morrowatt.records.actuals import read_actuals
from morrowatt.records.forecasts import read_archive, read_components
from morrowatt.records.issue import Issue, Scale, read_issues
from morrowatt.records.schedule import day_start, judged_issues
from morrowatt.reports.formats import clock_time, number_format
from morrowatt.reports.html import Chart, day_ticks, line_chart, on_time_axis, time_span
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store
from morrowatt.units import convert_power

DAYS = 7
BAND = ("p10", "p50", "p90")
LINES = {"published": "Forecast", "replayed": "Replayed forecast"}
STYLES = {"Measured": "actual", "Forecast": "c0", "Replayed forecast": "c1"}


@dataclass(frozen=True)
class Past:
    actual: pd.Series
    forecasts: list[tuple[str, pd.DataFrame]]
    """For each day that has one, its role and its numbers."""
    components: pd.DataFrame | None


def read_past(store: Store, name: str, status: SiteStatus, now: datetime) -> Past:
    """Read the last week's actuals and scored forecasts, and the latest EMD components."""
    site, scale, latest = status.site, Scale.of(status.site), status.issue
    place, since = site.place, day_start(site, now, -DAYS - LEAD_IN_DAYS)
    issues = [
        issue
        for issue in read_issues(store, since, now, site=name)
        if issue.complete and issue.scale == scale and issue.role in LINES
    ]
    judged: dict[date, Issue] = {}
    for day in (place.date_of(now) - timedelta(n) for n in range(DAYS + 1)):
        if found := judged_issues(issues, place, day):
            judged[day] = min(found, key=lambda issue: issue.role != "published")
    archive = read_archive(store, judged.values(), BAND)
    forecasts: list[tuple[str, pd.DataFrame]] = [
        (issue.role, rows[rows.index.tz_convert(place.timezone).date == day][list(BAND)])
        for day, issue in judged.items()
        if (rows := archive.get(issue)) is not None
    ]
    components = read_components(store, latest) if latest else None
    if latest and components is not None:
        components = convert_power(components, latest.scale.unit, site.unit)
    actual = read_actuals(store, name, scale, day_start(site, now, -DAYS), now)
    return Past(actual, forecasts, components)


def week_chart(past: Past, site: Site, today: date) -> Chart | None:
    if not past.forecasts and past.actual.empty:
        return None
    place = site.place
    start, end = place.moment(today - timedelta(DAYS)), place.moment(today + timedelta(1))
    grid = site_grid(start, end, site.step, site.timezone)
    lines = pd.DataFrame({"Measured": past.actual}, grid, dtype=float)
    band = pd.DataFrame(index=grid, columns=["p10", "p90"], dtype=float)
    for role, label in LINES.items():
        if days := [rows for its_role, rows in past.forecasts if its_role == role]:
            rows = pd.concat(days).reindex(grid)
            lines[label], band = rows["p50"], band.fillna(rows)
    return line_chart(
        "Forecast against measured",
        f"Mean power in {site.unit}. Each day has the median of the last forecast before it began.",
        on_time_axis(lines, site.step, start, end),
        STYLES,
        day_ticks(start, end - HOUR, place),
        band=on_time_axis(band, site.step, start, end) if past.forecasts else None,
        from_zero=False,
        dots=False,
        readouts=_readouts(lines, site),
    )


def _readouts(lines: pd.DataFrame, site: Site) -> dict[tuple[float, float], str]:
    hourly = lines.resample(HOUR, origin="start").mean().dropna(how="all")
    size, readouts = number_format(hourly.abs().max(), 3), {}
    for moment, row in hourly.to_dict("index").items():
        said = [f"{name.lower()} {size(x)}" for name, x in row.items() if not pd.isna(x)]
        hour = f"{site.place.date_of(moment):%a} {clock_time(moment, site.timezone)}"
        readouts[time_span(moment, HOUR)] = f"{hour} · {', '.join(said)} {site.unit}"
    return readouts
