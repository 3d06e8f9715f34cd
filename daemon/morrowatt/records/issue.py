"""An issue: one site's forecast for one local date and one `run_at`."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Literal, NamedTuple

from morrowatt.settings.site import Site

Role = Literal["published", "challenger", "replayed"]


class Slot(NamedTuple):
    day: date
    run_at: time


class Scale(NamedTuple):
    """Numbers on different scales are never compared."""

    unit: str
    step: timedelta
    timezone: str

    @classmethod
    def of(cls, site: Site) -> "Scale":
        return cls(site.unit, site.step, site.timezone)

    @classmethod
    def from_fields(cls, fields: dict[str, str]) -> "Scale":
        step = timedelta(seconds=float(fields["step_seconds"]))
        return cls(fields["unit"], step, fields["timezone"])

    def fields(self) -> dict[str, str | float]:
        seconds = self.step.total_seconds()
        return {"unit": self.unit, "step_seconds": seconds, "timezone": self.timezone}


@dataclass(frozen=True, slots=True)
class Issue:
    """One revision of an issue, without its numbers."""

    site: str
    role: Role
    slot: Slot
    revision: int
    issued_at: datetime
    model: str
    intended_model: str
    """Differs from `model` when the fallback stood in."""
    quality: str
    scale: Scale
    columns: tuple[str, ...]
    start: datetime
    end: datetime
    last_reading: datetime
    token: int
    """Random. Tells this revision from another instance's attempt at the same one."""
    complete: bool = False
    degraded_nights: int = 0
    """How many issue dates in a row, up to this one, had a quality other than ok."""
    p_exceed: float | None = None
    """The highest probability of exceeding the limit on the days ahead."""
    basis: str = ""
    """For a total: a fingerprint of the members' forecasts that it adds up."""
    members: int = 0
    """For a total: how many those are."""
    stretch: float = 1.0
    """For a total: the factor by which its past errors have changed the width of its interval."""

    @property
    def key(self) -> tuple[str, Role, Slot, str]:
        """What the revisions of one issue share."""
        return self.site, self.role, self.slot, self.model if self.role == "challenger" else ""

    @property
    def intervals(self) -> int:
        return (self.end - self.start) // self.scale.step


def last_of(issues: Iterable[Issue]) -> Issue | None:
    """The latest revision of the latest issue."""
    candidates = list(issues)
    if not candidates:
        return None
    slot = max(candidates, key=lambda issue: (issue.issued_at, issue.slot)).slot
    return max((i for i in candidates if i.slot == slot), key=lambda issue: issue.revision)
