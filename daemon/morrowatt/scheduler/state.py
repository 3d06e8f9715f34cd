"""What the service holds in memory. The scheduler writes it; metrics and pages read it."""

import secrets
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import Any

from morrowatt.records.accuracy import DayScore, window_scores
from morrowatt.records.issue import TOKENS, Issue, Role, Slot, last_of, merge
from morrowatt.records.risk import Risk, RiskProfile
from morrowatt.records.updates import SiteUpdate
from morrowatt.settings.site import Site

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
    risk: RiskProfile | None = None
    sources: frozenset[str] = frozenset()
    """Those that hold the site up when they are down."""
    update: SiteUpdate | None = None
    """The latest intraday update, perhaps of an earlier issue: see `current_update`."""
    last_reading: datetime | None = None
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

    def risk_ahead(self, now: datetime) -> Risk | None:
        """Return the highest chance of exceeding the limit in an interval that has not ended."""
        if self.site.limit is None or self.issue is None or self.issue.end <= now:
            return None
        if (update := self.current_update) and update.risk:
            return update.risk.ahead(now)
        if self.risk and self.risk.peaks and self.risk.issue == self.issue:
            return self.risk.ahead(now)
        # Until the profile is read, the highest of the whole issue errs on the safe side.
        return None if self.issue.p_exceed is None else Risk(self.issue.p_exceed)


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
class ServiceState:
    """The status of all sites and connections.

    Readers are other threads: they copy a mapping (`dict(state.sites)`) before they iterate.
    """

    sites: dict[str, SiteStatus] = field(default_factory=dict)
    store_up: bool = False
    sources: dict[str, str | None] = field(default_factory=dict)
    """Each source that has been probed, with the reason if it is down."""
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

    def update(self, name: str, **changes: Any) -> None:
        """Replace fields of a site's status, and recompute its window scores if need be."""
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
