"""What the service holds in memory. The scheduler writes it; metrics and pages read it."""

import secrets
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd

from forecasters.exceedance import P_EXCEED
from forecasters.paths import Departure
from forecasters.paths.abnormal import WINDOW
from morrowatt.records.accuracy import DayScore, window_scores
from morrowatt.records.daily import Days, issued_days
from morrowatt.records.issue import TOKENS, Issue, Role, Slot, last_of, merge
from morrowatt.records.outlook import Outlook, Risk
from morrowatt.records.updates import SiteUpdate
from morrowatt.settings.site import Site
from morrowatt.units import convert_power

WindowScores = dict[tuple[str, str], dict[str, float]]
RECENT = timedelta(days=3)


@dataclass(frozen=True)
class SiteStatus:
    site: Site
    due_at: datetime
    """When the latest issue fell due."""
    next_run: datetime
    today: date
    pending: bool = True
    """The issue that is due has not been published yet."""
    issue: Issue | None = None
    """The latest issue that was published."""
    outlook: Outlook | None = None
    """The latest, perhaps of an earlier issue: see `current_outlook`."""
    departure: Departure | None = None
    """The latest comparison of the load with the night's paths, in kWh."""
    sources: frozenset[str] = frozenset()
    """Those that hold the site up when they are down."""
    update: SiteUpdate | None = None
    """The latest intraday update, perhaps of an earlier issue: see `current_update`."""
    last_reading: datetime | None = None
    is_scored: bool = False
    """Whether this process has scored it. Until then, `last_reading` may be the issue's."""
    error: str | None = None
    """Why the last try at publishing failed."""
    load_notes: tuple[str, ...] = ()
    """What was set aside in the last weeks' readings."""
    weather_notes: tuple[str, ...] = ()
    """What was amiss with the last issue's weather."""
    scores: tuple[DayScore, ...] = ()
    live: WindowScores = field(default_factory=dict)
    """By model and window, such as ("published", "7d"), then by name, such as "wape"."""
    replayed: WindowScores = field(default_factory=dict)
    by_run: dict[str, WindowScores] = field(default_factory=dict)
    """The live scores of each of several `run_at`, and of the intraday updates."""

    @property
    def current_update(self) -> SiteUpdate | None:
        """The latest update, if it belongs to the latest issue."""
        return self.update if self.update and self.update.issue == self.issue else None

    @property
    def updated_rows(self) -> pd.DataFrame | None:
        """The rows of that update."""
        return update.values if (update := self.current_update) else None

    @property
    def current_outlook(self) -> Outlook | None:
        """The latest outlook, if it belongs to the latest issue."""
        return self.outlook if self.outlook and self.outlook.issue == self.issue else None

    @property
    def whole_days(self) -> Days:
        """The figures of the forecast's whole days, as last issued or updated, in its unit."""
        if outlook := self.current_outlook:
            return outlook.days
        issue = self.issue
        return issued_days(issue) if issue and issue.scale.timezone == self.site.timezone else {}

    @property
    def days(self) -> Days:
        """The same, with today as its readings so far make it."""
        outlook = self.current_outlook
        return {**self.whole_days, **(outlook.today if outlook else {})}

    def risk_ahead(self, now: datetime, chance: str = P_EXCEED) -> Risk | None:
        """Return the chance of passing a limit in any interval that has not ended."""
        limit = self.site.limit if chance == P_EXCEED else self.site.lower_limit
        if limit is None or self.issue is None or self.issue.end <= now:
            return None
        if outlook := self.current_outlook:
            return outlook.risk_ahead(chance, now)
        # Until the paths are read, the chance of the whole issue errs on the safe side.
        whole = getattr(self.issue, chance)
        return None if whole is None else Risk(whole)

    def recent_departure(self, now: datetime) -> Departure | None:
        """Return how the last hours departed from the night's paths, unless that is long ago."""
        found = self.departure
        return found if found and abs(now - found.end) <= WINDOW + self.site.longest_delay else None


class IssueCache:
    """The recent part of the issue log, so that an idle tick asks the store nothing.

    Requests add to it from their threads, so a site's list is replaced and never changed.
    """

    def __init__(self) -> None:
        self._issues: dict[str, list[Issue]] = {}
        self._lock = threading.Lock()

    def add(self, issues: Iterable[Issue]) -> None:
        for issue in issues:
            with self._lock:
                self._issues[issue.site] = merge([*self._issues.get(issue.site, ()), issue])

    def revisions(
        self, site: str, slot: Slot, role: Role = "published", model: str = ""
    ) -> list[Issue]:
        return [i for i in self._issues.get(site, ()) if i.key == (site, role, slot, model)]

    def done(
        self, site: str, slot: Slot, role: Role = "published", model: str = ""
    ) -> Issue | None:
        """Return the issue's last complete revision."""
        return last_of(i for i in self.revisions(site, slot, role, model) if i.complete)

    def published(self, site: str) -> list[Issue]:
        """Return the site's complete, published revisions."""
        return [i for i in self._issues.get(site, ()) if i.complete and i.role == "published"]

    def last_published(self, site: str, slot: Slot, now: datetime) -> Issue | None:
        """Return the site's last published issue, ignoring those of a clock that ran ahead."""
        return last_of(i for i in self.published(site) if i.issued_at <= now or i.slot == slot)

    def numbered(self, issue: Issue) -> Issue:
        """Return the issue as the next revision that nobody is known to have claimed."""
        taken = [i.revision for i in self._issues.get(issue.site, ()) if i.key == issue.key]
        return replace(issue, revision=max(taken, default=-1) + 1, token=secrets.randbelow(TOKENS))

    def forget_old(self, site: str, slot: Slot, now: datetime) -> None:
        """Drop the site's old issues, except the last published one."""
        with self._lock:
            last, issues = self.last_published(site, slot, now), self._issues.get(site, ())
            self._issues[site] = [i for i in issues if i is last or abs(now - i.issued_at) < RECENT]

    def forget_site(self, site: str) -> None:
        self._issues.pop(site, None)


@dataclass
class OutputStatus:
    is_up: bool = True
    """False if the last try failed."""
    waiting_since: datetime | None = None
    """When the oldest unsent message fell due."""


@dataclass
class ServiceState:
    """The status of all sites and connections.

    Readers are other threads: they copy a mapping (`dict(state.sites)`) before they iterate.
    """

    sites: dict[str, SiteStatus] = field(default_factory=dict)
    store_up: bool = False
    sources: dict[str, str | None] = field(default_factory=dict)
    """Each source that has been probed, with the reason if it is down."""
    outputs: dict[str, OutputStatus] = field(default_factory=dict)
    cluster_up: bool | None = None
    settings_ok: bool = True
    wants_look: bool = False
    """Whether a request has asked the service to look for new stored adjustments."""
    runs: Counter[tuple[str, str]] = field(default_factory=Counter)
    """The number of tries, by site and by the metric's `outcome` label."""
    store_errors: Counter[str] = field(default_factory=Counter)
    stages: dict[str, tuple[int, float]] = field(default_factory=dict)
    """How often each stage ran, and for how many seconds in all."""
    issues: IssueCache = field(default_factory=IssueCache)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def update(self, name: str, **changes: Any) -> None:
        """Replace fields of a site's status, and recompute its window scores if need be."""
        with self._lock:
            self._update(name, changes)

    def set_outlook(self, name: str, outlook: Outlook, **changes: Any) -> None:
        """Replace a site's outlook. Its last departure stays until there is a new one."""
        if found := outlook.departure:
            energy = convert_power(found.energy, outlook.issue.scale.unit, "kW")
            changes["departure"] = found._replace(energy=energy)
        self.update(name, outlook=outlook, **changes)

    def refresh_outlook(self, name: str, known: Outlook, fresh: Outlook) -> None:
        """Take an outlook with a request's newer readings, unless `known` has been replaced."""
        with self._lock:
            if (status := self.sites.get(name)) and status.outlook is known:
                self._update(name, {"outlook": fresh})

    def _update(self, name: str, changes: dict[str, Any]) -> None:
        status = self.sites.get(name)
        changes = {k: v for k, v in changes.items() if status and getattr(status, k) != v}
        if status is None or not changes:
            return
        if changes.keys() & {"scores", "today"}:
            scores, today = changes.get("scores", status.scores), changes.get("today", status.today)
            changes["live"] = window_scores(scores, today)
            changes["replayed"] = window_scores(scores, today, replayed=True)
            runs = sorted({score.run_at for score in scores} - {""})
            changes["by_run"] = {run: window_scores(scores, today, run_at=run) for run in runs}
        self.sites[name] = replace(status, **changes)

    def set_cluster_up(self, up: bool | None) -> None:
        self.cluster_up = up

    def add_stage_time(self, stage: str, seconds: float) -> None:
        count, total = self.stages.get(stage, (0, 0.0))
        self.stages[stage] = count + 1, total + seconds
