"""Decides when a warning has begun or ended, from the findings that the pages show too."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple, get_args

from forecasters.exceedance import P_BELOW, P_EXCEED
from morrowatt.outputs.cursor import Noted, Position
from morrowatt.outputs.protocol import SiteWarning
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.outputs import Event, WarningEvent
from morrowatt.web.health import LIKELY, Health
from morrowatt.web.shape import in_utc

WORST_FIRST: tuple[WarningEvent, ...] = get_args(WarningEvent)
# A change counts once it has lasted this long, which a failure that a retry mends does not.
HOLD = timedelta(seconds=15)
# While a fleet's night is under way or its changes keep coming, they are gathered up to this long.
MAX_GATHERING = timedelta(minutes=15)
# A limit's warning ends only below this chance, so that updates near one half do not repeat it.
UNLIKELY = 0.3
STORE_DOWN = SiteWarning(
    "",
    "failure",
    "The store does not answer",
    "No forecast can be made until it does. The log and “morrowatt check” say why.",
)


class Change(NamedTuple):
    key: str
    """Tells the warning from the site's others."""
    warning: SiteWarning


class ChangeFinder:
    """Compares the sites' findings with the warnings that an output has been told of."""

    def __init__(self, events: frozenset[Event], once: bool) -> None:
        """With `once` there is no later look, so nothing is held back."""
        self._events, self._once = events, once
        self._first_seen: dict[tuple[str, str], datetime] = {}

    def changes(
        self,
        sites: Mapping[str, Health] | None,
        positions: Mapping[str, Position],
        now: datetime,
    ) -> list[Change]:
        """Return the changes that are to be told now. `sites` is None while the store is down."""
        found = list(self._differences(sites, positions, now))
        self._first_seen = first_seen = {
            (warning.site, key): self._first_seen.get((warning.site, key), now)
            for key, warning in found
        }
        ages = [abs(now - first_seen[warning.site, key]) for key, warning in found]
        if self._once or not found:
            return found
        is_night = any(_is_publishing(health.status) for health in (sites or {}).values())
        if (is_night or min(ages) < HOLD) and max(ages) < MAX_GATHERING:
            return []
        return [change for change, age in zip(found, ages, strict=True) if age >= HOLD]

    def _differences(
        self, sites: Mapping[str, Health] | None, positions: Mapping[str, Position], now: datetime
    ) -> Iterator[Change]:
        for name, health in {"": None, **(sites or {})}.items():
            of_store = {} if sites is not None else {STORE_DOWN.event: STORE_DOWN}
            standing = _standing(health) if health else of_store
            told: Mapping[str, Noted] = positions[name].warnings if name in positions else {}
            for key, warning in standing.items():
                if key not in told and warning.event in self._events:
                    yield Change(key, warning._replace(since=in_utc(now)))
            for key, (warning, unsent) in told.items():
                is_gone = key not in standing and not unsent and warning.event in self._events
                if is_gone and (health is None or _is_over(warning, health.status, now)):
                    yield Change(key, warning._replace(has_ended=True))


def _standing(health: Health) -> dict[str, SiteWarning]:
    """Return the site's warnings. Its failures count as one, since each leads to the next."""
    status, found = health.status, dict[str, SiteWarning]()
    for finding in health.findings:
        if (event := finding.event) and _is_known(event, status):
            warning = SiteWarning(health.name, event, finding.title, finding.detail)
            found.setdefault(event if event == "failure" else finding.title, warning)
    return found


def _is_known(event: WarningEvent, status: SiteStatus) -> bool:
    """Return whether the status has what the event's findings rest on. A restart empties it."""
    if event == "limit":
        return status.current_outlook is not None
    if event == "abnormal":
        return status.departure is not None
    if event == "degraded":
        return status.issue is not None and status.is_scored
    return not _is_publishing(status) or status.issue is not None


def _is_over(warning: SiteWarning, status: SiteStatus, now: datetime) -> bool:
    """Return whether a warning that is no longer found has really ended."""
    if not _is_known(warning.event, status):
        return False
    if warning.event == "limit":
        risks = (status.risk_ahead(now, chance) for chance in (P_EXCEED, P_BELOW))
        return not any(risk and UNLIKELY <= risk.probability <= LIKELY for risk in risks)
    if warning.event == "abnormal":  # A meter that falls silent does not make the load normal.
        return status.recent_departure(now) is not None
    return warning.event != "failure" or not status.pending


def _is_publishing(status: SiteStatus) -> bool:
    return status.pending and not status.error
