"""A total's actual load: on each day, the measured sum of the members that it was forecast for."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd

from forecasters.config import MAX_HORIZON_DAYS
from forecasters.portfolio.roster import (
    ALWAYS,
    Period,
    Roster,
    counted,
    measured_total,
    roster_of,
    within,
)
from morrowatt.inputs.selecting import listed
from morrowatt.inputs.series import Readings
from morrowatt.inputs.spans import Values
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.members import intervals, read_member, read_portfolio
from morrowatt.records.actuals import read_actuals_as
from morrowatt.records.issue import Issue, Scale, in_order, read_issues
from morrowatt.records.rosters import defining_issue

# The issue that a day is scored by was made at most so long before it.
EARLIEST_ISSUE = timedelta(MAX_HORIZON_DAYS + 2)
# Before a total's first issue, the readings of this time tell who its members are.
RECENT = timedelta(weeks=6)


def read_total_load(
    context: SiteContext, start: datetime, end: datetime, brief: bool = False
) -> Readings:
    """Return the total's actuals. `brief` is for an update, and goes by the standing issue."""
    since, until = start - EARLIEST_ISSUE, end + timedelta(seconds=1)
    issues = read_issues(context.store, since, until, site=context.name, state="complete")
    published = in_order(i for i in issues if i.role == "published" and i.roster)
    recorded = published or in_order(i for i in issues if i.role == "replayed" and i.roster)
    if recorded:
        latest = roster_of(recorded[-1].roster)
    else:
        latest = read_portfolio(context, min(start, end - RECENT), end, end).roster
    if brief:
        periods = [Period(start - context.site.step, end, latest)]
    else:
        periods = list(_days(context, issues, recorded, latest, start, end))
    return read_periods(context, periods, start, end, brief)


def _days(
    context: SiteContext,
    issues: list[Issue],
    recorded: list[Issue],
    latest: Roster,
    start: datetime,
    end: datetime,
) -> Iterator[Period]:
    """Yield each day with the roster that it was forecast for, or else that of the next issue."""
    place, decoded = context.site.place, cache(roster_of)
    day: date
    for day in pd.date_range(place.date_of(start), place.date_of(end)).date:
        edges = place.moment(day), place.moment(day + timedelta(1))
        issue = defining_issue(issues, place, day)
        nearest = next((each.roster for each in recorded if each.end > edges[0]), "")
        text = (issue and issue.roster) or nearest
        roster = decoded(text) if text else latest
        # An issue of format 1 only kept how many members it had.
        if not issue or issue.roster or issue.members in (0, len(counted(roster, *edges))):
            yield Period(*edges, roster)


def read_periods(
    context: SiteContext,
    periods: Sequence[Period],
    start: datetime,
    end: datetime,
    brief: bool = False,
    keeps_past: bool = True,
) -> Readings:
    """Return the measured sum of each period's members, as it is known at `end`.

    With `keeps_past`, the total's stored actuals stand in on the days whose members are not known,
    or can no longer all be read.
    """
    site, terms = context.site, context.terms
    times = intervals(site, start, end)
    is_settled, changed = np.ones(len(times), bool), set[str]()
    for first, stop, roster in periods:
        own = {
            name
            for name, spans in counted(roster, first, stop).items()
            if name not in terms or within(terms[name].spans, first, stop) != spans
        }
        is_settled[slice(*times.searchsorted([first, stop]))] = bool(own)
        changed |= own

    def stored(name: str) -> Values:
        return read_actuals_as(context.store, name, Scale.of(site), times)

    def read(name: str) -> Values:
        load = read_member(context, times, end, name, brief)
        if name in changed or name not in terms:
            load = np.where(np.isnan(load), stored(name), load)
        return load

    load, silent = measured_total(periods, times, read)
    if keeps_past and (is_settled := is_settled & load.isna().to_numpy()).any():
        load = load.mask(is_settled, stored(context.name))
    for period in site.exclude:
        first, stop = period.span(site.place)
        load[(times + site.step > first) & (times < stop)] = np.nan
    notes = notes_on(context, periods[-1].roster, silent) if periods else []
    filled = pd.Series(False, times)
    return Readings(load, filled, pd.Timedelta(site.step), site.unit, notes)


def read_load_for(context: SiteContext, issue: Issue, day: date) -> pd.Series:
    """Return the load of the issue's own members, for the day and the week before it."""
    place = context.site.place
    start, end = place.moment(day - timedelta(8)), place.moment(day + timedelta(1))
    # Skill compares with last week's load of the same members, whether they counted then or not.
    roster = roster_of(issue.roster)
    members = counted(roster, place.moment(day), end)
    before = {name: roster[name]._replace(spans=ALWAYS) for name in members}
    periods = [Period(start, place.moment(day), before), Period(place.moment(day), end, roster)]
    return read_periods(context, periods, start, end, keeps_past=False).load


def notes_on(
    context: SiteContext, roster: Roster, silent: Sequence[str] = (), announced: Sequence[str] = ()
) -> list[str]:
    """Name the members that are left out, replaced, silent, or announced but without readings."""
    swaps = [f"{old} by {name}" for name, each in roster.items() for old in each.replaces]
    known = {*roster, *announced, *(old for each in roster.values() for old in each.replaces)}
    noted: dict[str, Sequence[str]] = {
        "members left out": [n for n in (*context.members, *context.absent) if n not in known],
        "members without readings yet, whose load is assumed": announced,
        "meters taken to be replaced, whose load counts once": swaps,
        "members whose missing readings leave intervals unscored": silent,
    }
    return [f"{what}: {listed(names)}" for what, names in noted.items() if names]
