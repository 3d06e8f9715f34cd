"""Sets a site's standing forecast beside its newest readings: see records/outlook.py.

An update does so with the readings that it has read, and any other site with those of its scoring.
So it costs no query but those for the forecast, once.
"""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import pandas as pd

from forecasters.evaluation.backtest import without_ignored
from forecasters.events.stated import share_of
from forecasters.intraday import REACH
from forecasters.paths import PathForecast, departure
from morrowatt.errors import RunError
from morrowatt.jobs.context import SiteContext
from morrowatt.records.daily import Days, figures_of, issued_days, whole_days
from morrowatt.records.events import events_of
from morrowatt.records.issue import Issue, Scale
from morrowatt.records.outlook import (
    Outlook,
    from_midnight,
    read_night,
    risk_profiles,
    with_today,
)
from morrowatt.records.paths import Archived, read_archived
from morrowatt.records.schedule import day_start
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import to_frame


class Standing(NamedTuple):
    """What each job hands on to the next, so that only the first reads it."""

    latest: Archived
    night: Archived
    """What `read_night` gives on `day`."""
    day: date


class RecentLoad(NamedTuple):
    """The load since midnight or earlier, on the site's step and in its unit."""

    measured: pd.Series
    screened: pd.Series
    """Without the readings that look like faults."""


NO_LOAD = RecentLoad(*2 * [to_frame([], {"value": []})["value"]])


def make_outlook(
    context: SiteContext, issue: Issue, standing: Standing | None, load: RecentLoad, now: datetime
) -> tuple[Outlook, Standing] | None:
    """Return the outlook of a site without updates; None if its issue has left the archive."""
    try:
        standing = read_standing(context, issue, standing, now)
    except NotArchivedError:
        return None
    load = load if issue.scale == Scale.of(context.site) else NO_LOAD
    return outlook_of(standing, context.site, load, now), standing


class NotArchivedError(RunError):
    """The store's retention has dropped an issue's numbers."""


def read_standing(
    context: SiteContext, issue: Issue, known: Standing | None, now: datetime
) -> Standing:
    """Return the issue's forecast and the night's. What is `known` is not read again."""
    store, today = context.store, context.site.place.date_of(now)
    if known and known.latest.issue == issue:
        latest = known.latest
    elif (found := read_archived(store, [issue], issue.columns).get(issue)) is not None:
        latest = found._replace(fields=found.rows())
    else:
        raise NotArchivedError(
            "its forecast is no longer in the archive, and cannot be updated; "
            "wait for the next run, or use `morrowatt run --once --reissue`"
        )
    if known and known.day == today and known.night.issue.scale == issue.scale:
        is_own_night = issue.start <= day_start(context.site, now)
        return Standing(latest, latest if is_own_night else known.night, today)
    return Standing(latest, read_night(store, context.site, latest, now), today)


def _days(issue: Issue, forecast: PathForecast, site: Site, updated_at: datetime | None) -> Days:
    """Return the figures of the whole days. Those that no update has moved are as issued."""
    place, days = site.place, issued_days(issue)
    if not days or issue.scale.timezone != site.timezone:
        return whole_days(forecast, place)
    if updated_at:  # Today's own figures come from `with_today`.
        tomorrow = place.date_of(updated_at) + timedelta(1)
        if tomorrow in days and (start := place.moment(tomorrow)) <= updated_at + REACH:
            days[tomorrow] = figures_of(forecast, start, place.moment(tomorrow + timedelta(1)))
    return days


def _comparable(standing: Standing, site: Site, load: RecentLoad) -> pd.Series:
    """Return the readings without those that the user has explained since the night.

    They are not screened, since that may set a real outage or surge aside.
    """
    measured, latest, night = load.measured, standing.latest.issue, standing.night.issue
    if latest.stated != night.stated:
        known = events_of(night, site.unit)
        for event in events_of(latest, site.unit):
            if event.stated and event not in known:
                measured = measured[share_of(event, measured.index, pd.Timedelta(site.step)) == 0]
    return without_ignored(measured, site.ignore_above)


def outlook_of(
    standing: Standing,
    site: Site,
    load: RecentLoad,
    now: datetime,
    updated: pd.DataFrame | None = None,
) -> Outlook:
    """Return the outlook of the forecast, with its `updated` rows if it has any."""
    latest, night = standing.latest, standing.night
    forecast = latest.forecast(site, updated)
    outlook = Outlook(
        latest.issue,
        days=_days(latest.issue, forecast, site, now if updated is not None else None),
        today={},
        measured=load.screened,
        risks=risk_profiles(forecast),
        departure=departure(
            night.stored_paths or night.forecast(site).paths, _comparable(standing, site, load)
        ),
        is_updated=updated is not None,
    )
    whole = from_midnight(forecast, night, site, load.screened, now)
    today = figures_of(whole, day_start(site, now), day_start(site, now, 1)) if whole else None
    return with_today(outlook, today, site, load.screened, now)
