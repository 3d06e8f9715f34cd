"""A day that is over: the forecast that it is scored by, beside what was measured."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta

from forecasters.durations import HOUR
from forecasters.exceedance import LIMIT, P_EXCEED
from forecasters.place import Place
from morrowatt.records.actuals import read_actuals
from morrowatt.records.daily import issued_days
from morrowatt.records.forecasts import MAX_HORIZON
from morrowatt.records.issue import Issue, last_of, read_issues
from morrowatt.records.paths import read_archived
from morrowatt.records.schedule import judged_issues
from morrowatt.reports.formats import (
    chance,
    clock_time,
    day_and_time,
    energy_unit,
    number_format,
    percent,
)
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Store
from morrowatt.units import convert_power
from morrowatt.web.health import flag_titles
from morrowatt.web.pages import day as day_section
from morrowatt.web.pages.day import DaySection, KeyFigure
from morrowatt.web.pages.forecast_days import Day, split_days


def issues_for(issues: list[Issue], place: Place, day: date) -> list[Issue]:
    """Return the day's published issue, then its replayed one, then one that came late."""
    issues = [i for i in issues if i.role != "challenger" and i.end > place.moment(day)]
    judged = sorted(judged_issues(issues, place, day), key=lambda i: i.role != "published")
    published = [issue for issue in issues if issue.role == "published"]
    first = min(published, key=lambda issue: issue.issued_at, default=None)
    late = last_of(issue for issue in published if first and issue.slot == first.slot)
    return [*judged, late] if late else judged


def read_past_day(store: Store, name: str, site: Site, day: date) -> Day | None:
    """Return the day as the first of its `issues_for` that is still archived has it."""
    place = site.place
    start, end = place.moment(day), place.moment(day + timedelta(1))
    issues = read_issues(store, start - MAX_HORIZON, end, site=name, state="complete")
    for issue in issues_for(issues, place, day):
        if found := read_archived(store, [issue]).get(issue):
            known = issued_days(issue) if issue.scale.timezone == site.timezone else {}
            for each in split_days(found, site, known):
                if each.date == day:
                    actual = read_actuals(store, name, issue.scale, start, end)
                    return each.with_measured(convert_power(actual, issue.scale.unit, site.unit))
    return None


def describe(day: Day, site: Site, now: datetime) -> DaySection:
    """Return the day's section, with what was measured beside each figure."""
    issue = day.issue
    if issue.limit is None and LIMIT not in issue.columns:  # Format 1 did not keep its limit.
        day = replace(day, limits={n: x for n, x in day.limits.items() if n != P_EXCEED})
    made = day_and_time(issue.issued_at, now, site.timezone)
    origin = f"Forecast by {issue.model}, made {made}."
    if issue.role == "replayed":
        origin = f"Replayed afterwards by {issue.model}, as of {made}."
    if not judged_issues([issue], site.place, day.date):
        origin += " It came after the day had begun, and is not scored."
    if flags := flag_titles(issue):
        origin += f" Its warnings: {', '.join(flags).lower()}."
    section = day_section.describe(day, site, now, origin)
    said = [
        figure._replace(label=f"Forecast {figure.label.lower()}")
        for figure in day_section.amounts(day, site)
    ]
    pairs = zip(said, _measured(day, site), strict=True)
    figures = [figure for pair in pairs for figure in pair]
    return replace(section, figures=[*figures, *_chances(day, site), _error(day)])


def _measured(day: Day, site: Site) -> Iterator[KeyFigure]:
    """Yield the measured energy, peak and low of the intervals that were forecast."""
    actual = day.readings.reindex(day.rows.index)
    if not actual.count():
        for name in "energy", "peak", "low":
            yield KeyFigure(f"Measured {name}", "–", "", "no readings are stored")
        return
    energy = actual.sum() * (day.step / HOUR)
    gaps = f"{actual.isna().sum() * (day.step / HOUR):.3g} h without readings"
    remark = gaps if actual.isna().any() else "in the hours forecast" * (not day.is_whole)
    yield KeyFigure(
        "Measured energy", number_format([energy])(energy), energy_unit(site.unit), remark
    )
    for name, moment in ("peak", actual.idxmax()), ("low", actual.idxmin()):
        size, when = day_section.power_format(day, name), f"at {clock_time(moment, site.timezone)}"
        yield KeyFigure(f"Measured {name}", size(actual[moment]), site.unit, when)


def _chances(day: Day, site: Site) -> Iterator[KeyFigure]:
    for name in day.limits:
        if (risk := getattr(day.figures, name)) is not None:
            passed = day_section.passed(day, site, name)
            outcome = passed or ("no reading passed it" if day.readings.count() else "")
            label = f"Forecast {day_section.chance_label(day, site, name)}"
            yield KeyFigure(label, chance(risk), "", outcome)


def _error(day: Day) -> KeyFigure:
    actual = day.readings.reindex(day.rows.index)
    if not actual.count():
        return KeyFigure("Error on this day", "–", "", "no readings of this day are stored")
    load, errors = actual.abs().sum(), (day.rows["p50"] - actual).abs().sum()
    inside = actual.between(day.rows["p10"], day.rows["p90"]).sum() / actual.count()
    wape = percent(errors / load if load else math.nan)
    return KeyFigure("Error on this day", wape, "", f"{percent(inside, 0)} inside the band")
