"""What the service knows right now. The cycle writes here; metrics and pages only read."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

from morrowatt.records.accuracy import DayScore, window_scores
from morrowatt.records.issue import Issue
from morrowatt.settings.site import Site

WindowScores = dict[tuple[str, str], dict[str, float]]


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
    """The latest that was published."""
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


@dataclass
class ServiceState:
    """Readers are other threads: they copy a mapping (`dict(state.sites)`) before they walk it."""

    sites: dict[str, SiteStatus] = field(default_factory=dict)
    store_up: bool = False
    cluster_up: bool | None = None
    settings_ok: bool = True
    runs: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By site and outcome."""
    store_errors: Counter[str] = field(default_factory=Counter)
    stages: dict[str, tuple[int, float]] = field(default_factory=dict)
    """How often each ran, and for how many seconds in all."""

    def update(self, name: str, **changes: Any) -> None:
        status = self.sites.get(name)
        changes = {k: v for k, v in changes.items() if status and getattr(status, k) != v}
        if status is None or not changes:
            return
        if changes.keys() & {"scores", "today"}:
            scores, today = changes.get("scores", status.scores), changes.get("today", status.today)
            changes["live"] = window_scores(scores, today)
            changes["replayed"] = window_scores(scores, today, replayed=True)
        self.sites[name] = replace(status, **changes)

    def spent(self, stage: str, seconds: float) -> None:
        count, total = self.stages.get(stage, (0, 0.0))
        self.stages[stage] = count + 1, total + seconds
