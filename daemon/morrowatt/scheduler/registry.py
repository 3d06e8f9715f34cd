"""Keeps the list of sites current, and restores from the store what is known about each."""

import logging
from collections.abc import Hashable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from morrowatt.executors.concurrency import in_thread
from morrowatt.records.accuracy import SCORED_DAYS, DayScore, read_scores
from morrowatt.records.issue import Issue, Scale, last_published, read_issues
from morrowatt.records.schedule import due_slot, next_run
from morrowatt.scheduler.state import RECENT, SiteStatus
from morrowatt.scheduler.workshop import Workshop
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import ResolvedSites, explain_no_meters, resolve_all
from morrowatt.stores.protocol import Store

log = logging.getLogger(__name__)

MAX_READ_SINGLY = 10


class SiteRegistry:
    def __init__(self, shop: Workshop, only: list[str] | None, now: datetime, quiet: bool) -> None:
        """With `quiet`, fleets without a meter are left to the caller to tell."""
        self.empty_fleets: dict[str, str] = {}
        """Why each has no meter."""
        self._shop, self._only, self._quiet = shop, only, quiet
        self._remarks: list[str] = []
        self._found_for: Hashable = None
        # Shown from the start, even if the store is down; after a reload the old status stays.
        for name, site in shop.settings.sites.items():
            if not site.each and (not only or name in only):
                shop.state.sites.setdefault(name, _blank_status(site, now))

    async def refresh(self, now: datetime) -> set[str]:
        """Looks for meters each night, or each minute while a fleet has none. Gives the retired."""
        shop, state = self._shop, self._shop.state
        fleets = {name: site for name, site in shop.settings.sites.items() if site.each}
        slots = [due_slot(site, now) for site in fleets.values()]
        occasion = (*slots, now.replace(second=0) if self.empty_fleets else None)
        if occasion == self._found_for:
            return set()

        lineup = await in_thread(resolve_all, shop.settings, shop.store, now)
        sites, attended = lineup.sites, lineup.choose(self._only)
        await self._tell(lineup, now)
        joined = [name for name in sites if name not in shop.sites]
        issues, scores = await in_thread(_recall, shop.store, joined, now)
        shop.book.add(issues)
        retired = state.sites.keys() - attended.keys()
        # An unchanged site stays the same object, which is quicker to compare at each tick.
        shown = {name: status.site for name, status in state.sites.items()}
        shop.sites = sites = {n: shown[n] if shown.get(n) == s else s for n, s in sites.items()}
        for name in retired:
            del state.sites[name]
            shop.book.forget_site(name)
        for key in [key for key in state.runs if key[0] in retired]:
            del state.runs[key]
        for name in (name for name in joined if name in attended):
            state.sites[name] = _blank_status(sites[name], now)
            fitting = (s for s in scores.get(name, ()) if s.scale == Scale.of(sites[name]))
            state.update(name, scores=tuple(fitting))

        if fleets and (joined or retired):
            log.info("%d sites: %d joined, %d retired", len(sites), len(joined), len(retired))
        self._found_for = (*slots, now.replace(second=0) if self.empty_fleets else None)
        return retired

    def keep_time(self, name: str, now: datetime) -> None:
        status = self._shop.state.sites[name]
        site = self._shop.sites.get(name) or status.site
        same_night = site is status.site and status.due_at <= now < status.next_run
        if same_night and status.today == now.astimezone(ZoneInfo(site.timezone)).date():
            return
        fresh = _blank_status(site, now)
        times = {"due_at": fresh.due_at, "next_run": fresh.next_run, "today": fresh.today}
        self._shop.state.update(name, site=site, **times)

    async def _tell(self, lineup: ResolvedSites, now: datetime) -> None:
        """Logs what is amiss, once for as long as it lasts."""
        for remark in lineup.remarks:
            if remark not in self._remarks:
                log.warning("%s", remark)
        self._remarks = lineup.remarks
        empty = lineup.empty_fleets(self._only)
        self.empty_fleets = {name: why for name, why in self.empty_fleets.items() if name in empty}
        for name in (name for name in empty if name not in self.empty_fleets):
            fleet = self._shop.settings.sites[name]
            why = await in_thread(explain_no_meters, self._shop.store, fleet, now)
            self.empty_fleets[name] = why
            if not self._quiet:
                log.error("%s: %s", name, why)


def _blank_status(site: Site, now: datetime) -> SiteStatus:
    place = site.place
    return SiteStatus(
        site, place.moment(*due_slot(site, now)), next_run(site, now), place.date_of(now)
    )


def _recall(
    store: Store, names: list[str], now: datetime
) -> tuple[list[Issue], dict[str, list[DayScore]]]:
    issues: list[Issue] = []
    scores: dict[str, list[DayScore]] = {}
    for tags in [{"site": name} for name in names] if len(names) <= MAX_READ_SINGLY else [{}]:
        issues += read_issues(store, now - RECENT, now + RECENT, **tags)
        scores |= read_scores(store, now - timedelta(SCORED_DAYS + 2), now, **tags)
    wanted = set(names)
    recent = {i.site for i in issues if i.complete and i.role == "published" and i.issued_at <= now}
    issues += last_published(store, now - RECENT, wanted - recent)
    return [issue for issue in issues if issue.site in wanted], scores
