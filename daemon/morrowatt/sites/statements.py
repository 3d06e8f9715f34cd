"""Completes a site's settings with what is stated elsewhere: in the store, and in calendars."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from morrowatt.records.adjustments import AdjustmentLog, StoredAdjustment
from morrowatt.records.calendars import read_entries, write_entries
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.statements import Calendar, Closure
from morrowatt.sites.closed_days import closed_days, whole_years, with_closed_days
from morrowatt.sites.fleets import fleet_of
from morrowatt.sources.calendars import CalendarError, Entry, read_calendar
from morrowatt.stores.protocol import Store

LONGEST_BACKFILL = timedelta(days=368)


@dataclass
class Content:
    """A calendar as it was last read."""

    entries: list[Entry]
    problem: str | None = None
    """Why these are only its last known entries, if they are."""
    closures: dict[str, tuple[Closure, ...]] = field(default_factory=dict)
    """By time zone, since a fleet shares them."""


class Statements:
    """The stored adjustments and the calendars of all sites, as far as they have been read."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.version = 0
        """Grows whenever something else is stated than before."""
        self.contents: dict[Calendar, Content] = {}
        self._settings, self._store, self._log = settings, store, AdjustmentLog(store)
        self._stored: dict[str, list[StoredAdjustment]] = {}

    def read_adjustments(self) -> None:
        stored: dict[str, list[StoredAdjustment]] = {}
        for each in self._log.read():
            stored.setdefault(each.site, []).append(each)
        if stored != self._stored:
            self._stored, self.version = stored, self.version + 1

    def read_calendar(
        self, calendar: Calendar, now: datetime, since: date | None = None, keep: bool = False
    ) -> None:
        """Read it for forecasts from `since` to `now`. With `keep`, store it for when it fails."""
        sites = (variant for site in self._settings.sites.values() for variant in site.variants)
        window = timedelta(max(site.window_days for site in sites))
        span = whole_years(min(since or date.max, now.date() - LONGEST_BACKFILL) - window, now)
        known = self.contents.get(calendar)
        try:
            content = Content(read_calendar(calendar, self._settings.sources, *span))
        except CalendarError as error:
            last = known.entries if known else read_entries(self._store, calendar, now)
            instead = "its last content stands in" if last else "no closures are taken from it"
            content = Content(last or [], f"{error}. Until then {instead}")
        else:
            if keep:
                write_entries(self._store, calendar, content.entries, now)
        self.contents[calendar] = content
        self.version += known is None or known.entries != content.entries

    def read_for(self, sites: Mapping[str, Site], now: datetime, since: date | None = None) -> None:
        """Read all that these sites need, for a command that writes nothing."""
        self.read_adjustments()
        for calendar in dict.fromkeys(c for site in sites.values() for c in site.calendars):
            self.read_calendar(calendar, now, since)

    def applied(self, name: str, site: Site) -> Site:
        """Return the site with its stored adjustments, and with its calendars' days as closures."""
        if self._stored:
            owners = fleet_of(name, self._settings.sites) or "", name
            stored = (each for owner in owners for each in self._stored.get(owner, ()))
            site = site.with_adjustments([each.in_unit(site.unit) for each in stored])
        if calendars := site.calendars:
            closures = (self._closures(calendar, site.timezone) for calendar in calendars)
            site = with_closed_days(site, (each for own in closures for each in own))
        return site

    def problems(self, site: Site) -> list[str]:
        """Return a message for each of the site's calendars that could not be read."""
        contents = (self.contents.get(calendar) for calendar in site.calendars)
        return [content.problem for content in contents if content and content.problem]

    def _closures(self, calendar: Calendar, timezone: str) -> tuple[Closure, ...]:
        if (content := self.contents.get(calendar)) is None:
            return ()
        if timezone not in content.closures:
            content.closures[timezone] = closed_days(content.entries, timezone)
        return content.closures[timezone]
