"""Keeps the list of sites current, and restores from the store what is known about each."""

import logging
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from forecasters import quality
from forecasters.total import MODEL
from morrowatt.executors.concurrency import in_thread
from morrowatt.jobs.context import SiteContext
from morrowatt.records.accuracy import MEASUREMENT, SCORED_DAYS, DayScore, read_scores
from morrowatt.records.events import is_restated, stated_fingerprint
from morrowatt.records.issue import Issue, Scale, last_published, read_issues
from morrowatt.records.schedule import due_slot, next_run
from morrowatt.scheduler.fleet_search import FleetSearch
from morrowatt.scheduler.state import RECENT, IssueCache, ServiceState, SiteStatus
from morrowatt.settings.root import Settings
from morrowatt.settings.site import AUTO, Site
from morrowatt.sites.fleets import belongs_to
from morrowatt.sites.membership import peers_of
from morrowatt.sites.resolve import member_names, members_of, resolve_all
from morrowatt.sites.statements import Statements
from morrowatt.sources.protocol import NO_SOURCES
from morrowatt.stores.protocol import Store

log = logging.getLogger(__name__)


class SiteRegistry:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        search: FleetSearch,
        issues: IssueCache,
        state: ServiceState,
        only: list[str] | None,
        now: datetime,
        once: bool,
    ) -> None:
        self.sites: dict[str, Site] = {}
        """All resolved sites, also those that `only` leaves out."""
        self.empty_fleets: dict[str, Exception] = {}
        """The fleets without a meter, each with the reason."""
        self.unconfirmed: set[str] = set()
        """Sites that are shown, but wait until their fleet's source has named its meters."""
        self.statements = Statements(settings, store)
        self._fingerprints: dict[str, tuple[Site, str]] = {}
        self._fingerprints_for = 0
        self._published: dict[str, str] = {}
        """Each site's fingerprint, from when an issue with it was seen until it changes."""
        self._settings, self._store, self._issues, self._state = settings, store, issues, state
        self._search, self._only, self._once = search, only, once
        self._remarks: list[str] = []
        self._unknown_fleets: dict[str, Exception] = {}
        self._resolved_for: int | None = None
        # Shown from the start, even if the store is down; after a reload the old status stays.
        for name, site in settings.sites.items():
            if not site.each and (not only or name in only):
                state.sites.setdefault(name, _initial_status(site, now))

    def context(self, name: str) -> SiteContext:
        """Return what a worker needs to know about the site.

        Raises for a total whose fleet is not known yet, since its sum would be too low.
        """
        context = SiteContext.of(self._settings, self.sites, name)
        for fleet, why in self._unknown_fleets.items():
            open_members = *context.absent, *(self.unconfirmed & context.members.keys())
            if any(belongs_to(member, fleet) for member in open_members):
                raise why.with_traceback(None)
        return context.with_stated(self.statements)

    def awaits_members(self, name: str) -> bool:
        """Tell whether this is a total of a fleet that is being searched, and may be changing."""
        searched = self._search.tasks
        members = member_names(self.sites, name) if searched and name in self.sites else ()
        return any(belongs_to(member, fleet) for fleet in searched for member in members)

    def followed_members(self, name: str) -> list[str]:
        """Return the members whose intraday updates this site takes on, if it is a total.

        There are none unless its issue is their sum, and this process updates them all.
        """
        issue = self._state.sites[name].issue
        if not (issue and issue.model == MODEL and issue.roster and name in self.sites):
            return []
        updated = [n for n, member in members_of(self.sites, name).items() if member.update_every]
        return updated if all(member in self._state.sites for member in updated) else []

    def with_peers(self, context: SiteContext, is_replay: bool = False) -> SiteContext:
        """Return a forecast's context with its peers, unless its last issue had history enough."""
        if self._is_young(context.name) is False and not is_replay:
            return context
        peers = peers_of(context.name, self.sites, self._settings.sites, self._is_young)
        return context.with_peers(self._settings, peers)

    def _is_young(self, name: str) -> bool | None:
        issue = status.issue if (status := self._state.sites.get(name)) else None
        return quality.SHORT_HISTORY in quality.flags_of(issue.quality) if issue else None

    def restatement(self, issue: Issue) -> str | None:
        """Return a fingerprint of what is stated now, if the issue may have been told otherwise.

        Once it has been published, this stays None. A later issue of another process may know more,
        and two instances with different settings must not take turns at revising.
        """
        name, statements = issue.site, self.statements
        if self._fingerprints_for != statements.version:
            self._fingerprints, self._fingerprints_for = {}, statements.version
        if name not in self._fingerprints:
            if any(each not in statements.contents for each in self.sites[name].calendars):
                return "unread"
            members = members_of(self.sites, name)
            members = {member: statements.applied(member, site) for member, site in members.items()}
            site = statements.applied(name, self.sites[name])
            self._fingerprints[name] = site, stated_fingerprint(site, members)
        site, fingerprint = self._fingerprints[name]
        if not is_restated(issue, site, fingerprint):
            self._published[name] = fingerprint
        elif self._published.get(name) != fingerprint:
            self._published.pop(name, None)
            return fingerprint
        return None

    async def refresh(self, now: datetime) -> set[str]:
        """Resolve the sites if a fleet has been searched, and return those that are retired."""
        await self._search.refresh(now)
        state, changes = self._state, self._search.changes
        if changes == self._resolved_for:
            return set()

        known, unknown = await self._search.known(now)
        resolved = await in_thread(resolve_all, self._settings, self._store, now, NO_SOURCES, known)
        sites, selected = resolved.sites, resolved.choose(self._only)
        self._log_remarks(resolved.remarks)
        empty = resolved.empty_fleets(self._only)
        self.empty_fleets = {n: why for n, why in resolved.failures.items() if n in empty}
        joined = tuple(name for name in sites if name not in self.sites)
        # A single run serves no scores, so it needs them beforehand only to choose a model.
        scored = tuple(name for name in joined if not self._once or sites[name].model == AUTO)
        issues, scores = await in_thread(_read_recent, self._store, joined, scored, now)
        self._issues.add(issues)
        retired = state.sites.keys() - selected.keys()
        # An unchanged site stays the same object, which is quicker to compare at each tick.
        previous = {name: status.site for name, status in state.sites.items()}
        self.sites = sites = {
            n: previous[n] if previous.get(n) == s else s for n, s in sites.items()
        }
        self._unknown_fleets, self._fingerprints = unknown, {}
        self.unconfirmed = {name for fleet in unknown for name in known[fleet].sites}
        for name in retired:
            del state.sites[name]
            self._issues.forget_site(name)
        for key in [key for key in state.runs if key[0] in retired]:
            del state.runs[key]
        for name in (name for name in joined if name in selected):
            state.sites[name] = _initial_status(sites[name], now)
            same_scale = (s for s in scores.get(name, ()) if s.scale == Scale.of(sites[name]))
            state.update(name, scores=tuple(same_scale))
        for name in selected if self._settings.sources else ():
            state.update(name, sources=SiteContext.of(self._settings, sites, name).load_sources)

        if known and (joined or retired):
            log.info("%d sites: %d joined, %d retired", len(sites), len(joined), len(retired))
        self._resolved_for = changes
        return retired

    def update_times(self, name: str, now: datetime) -> None:
        """Update the site's due time, next run and local date in its status."""
        status = self._state.sites[name]
        site = self.sites.get(name) or status.site
        same_night = site is status.site and status.due_at <= now < status.next_run
        if same_night and status.today == now.astimezone(ZoneInfo(site.timezone)).date():
            return
        fresh = _initial_status(site, now)
        times = {"due_at": fresh.due_at, "next_run": fresh.next_run, "today": fresh.today}
        self._state.update(name, site=site, **times)

    def _log_remarks(self, remarks: list[str]) -> None:
        """Log each problem with the sites once, for as long as it lasts."""
        for remark in remarks:
            if remark not in self._remarks:
                log.warning("%s", remark)
        self._remarks = remarks


def _initial_status(site: Site, now: datetime) -> SiteStatus:
    place = site.place
    return SiteStatus(
        site, place.moment(*due_slot(site, now)), next_run(site, now), place.date_of(now)
    )


def _read_recent(
    store: Store, names: tuple[str, ...], scored: tuple[str, ...], now: datetime
) -> tuple[list[Issue], dict[str, list[DayScore]]]:
    """Read the sites' recent issues, the last published issue of each, and the scores of some."""
    issues = read_issues(store, now - RECENT, now + RECENT, names)
    recent = {i.site for i in issues if i.complete and i.role == "published" and i.issued_at <= now}
    issues += last_published(store, now - RECENT, (name for name in names if name not in recent))
    return issues, read_scores(store, now - timedelta(SCORED_DAYS + 2), now, MEASUREMENT, scored)
