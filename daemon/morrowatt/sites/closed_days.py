"""Turns a calendar's entries into a site's closures."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from morrowatt.settings.site import Site
from morrowatt.settings.statements import Closure
from morrowatt.sources.calendars import HALF_DAY, Entry

FIRST_DAY, LAST_DAY = date(1700, 1, 1), date(2200, 1, 1)
INSTANT = timedelta(microseconds=1)


def whole_years(first: date, last: date) -> tuple[date, date]:
    """Return the span in which to read a calendar for these days, and a year beyond them.

    It moves only once a year, so an unchanged calendar gives the same closures from day to day.
    """
    return date(first.year, 1, 1), date(last.year + 2, 1, 1)


def closed_days(entries: Iterable[Entry], timezone: str) -> tuple[Closure, ...]:
    """Return the local days of which an entry covers over half, with adjoining ones joined."""
    zone, spans = ZoneInfo(timezone), list[list[date]]()

    def clock(edge: date) -> datetime:
        if not FIRST_DAY.year <= edge.year < LAST_DAY.year:
            edge = FIRST_DAY if edge.year < FIRST_DAY.year else LAST_DAY
        if not isinstance(edge, datetime):
            return datetime.combine(edge, time())
        return edge.astimezone(zone).replace(tzinfo=None) if edge.tzinfo else edge

    for first, last in sorted(
        ((clock(start) + HALF_DAY).date(), (clock(end) - HALF_DAY - INSTANT).date())
        for start, end in entries
    ):
        if spans and first <= spans[-1][1] + timedelta(1):
            spans[-1][1] = max(spans[-1][1], last)
        elif first <= last:
            spans.append([first, last])
    return tuple(Closure(start=first, end=last) for first, last in spans)


def with_closed_days(site: Site, closures: Iterable[Closure]) -> Site:
    """Return the site with these closures in place of its calendars."""
    own = (each for each in site.closures if isinstance(each, Closure))
    return site.model_copy(update={"closures": (*own, *closures)})
