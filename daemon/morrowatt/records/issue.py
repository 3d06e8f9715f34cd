"""Issues and the issue log.

An issue is one site's forecast for one local date and one `run_at`. The log records which issues
exist: a claim before a revision's numbers are written, and a mark of completion after.
"""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import count, takewhile
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from forecasters.config import MONTHLY_PEAK, ForecastConfig
from forecasters.exceedance import LIMIT, P_EXCEED
from morrowatt.settings.site import Site
from morrowatt.stores.format import FORMAT, refuse_newer
from morrowatt.stores.protocol import Points, Selection, Store, Tags, nanoseconds, one_point
from morrowatt.units import convert_power

Role = Literal["published", "challenger", "replayed"]
MEASUREMENT = "load_forecast_issue"
TOKENS = 10**9
PUBLISHED_MARKS = {"role": "published", "state": "complete"}
TIME_FIELDS = ("issued_at", "start", "end", "last_reading")
TEXT_FIELDS = ("model", "intended_model", "quality", "basis", "fade", "days", "stated", "events")
# InfluxDB's texts hold 64 kB, so a large total's roster goes on in `roster_2` and further fields.
ROSTER_PART = 60_000
OPTIONAL_FIELDS = ("limit", "lower_limit", "p_exceed", "p_below", "assumed_share")


class Slot(NamedTuple):
    """The local date and the `run_at` that an issue is made for."""

    day: date
    run_at: time


class Scale(NamedTuple):
    """The unit, step and zone of a series. Numbers on different scales are never compared."""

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

    def fits(self, points: Points) -> NDArray[np.bool_]:
        """Tell which of the points have this unit and step."""
        (_, units), (_, steps) = points.column("unit"), points.column("step_seconds")
        return np.asarray(
            (units.astype(object) == self.unit) & (steps == self.step.total_seconds())
        )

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
    limit: float | None = None
    lower_limit: float | None = None
    """The limits that it was made with. A month's peak stands in the column `limit` instead."""
    p_exceed: float | None = None
    p_below: float | None = None
    """The chances of passing them at any time. For what is still ahead, see outlook.py."""
    basis: str = ""
    """For a total: a fingerprint of the members' forecasts that it adds up."""
    members: int = 0
    """For a total: how many forecasts it adds up."""
    roster: str = field(default="", repr=False)
    """For a total: whom it was made for, as `roster_text` gives it."""
    assumed_share: float | None = None
    """For a total: the share of it that rests on no recent reading."""
    fade: str = ""
    """With `update_every`: what its updates need to know, as `Fade.to_text` gives it."""
    days: str = ""
    """The figures of its whole days as issued, which `daily.issued_days` reads."""
    stated: str = ""
    """A fingerprint of what the user had stated, as `stated_fingerprint` gives it."""
    events: str = ""
    """Unless it is a challenger's: the stated and detected events, as `events_text` gives them."""
    gate: datetime | None = None
    """Its run's gate, as the settings then had it. Format 1 had none."""
    written_at: datetime | None = field(default=None, compare=False)
    """When it was written; None until then."""

    @property
    def key(self) -> tuple[str, Role, Slot, str]:
        """Return what all revisions of one issue share."""
        return self.site, self.role, self.slot, self.model if self.role == "challenger" else ""

    @property
    def intervals(self) -> int:
        return (self.end - self.start) // self.scale.step


def config_of(issue: Issue, site: Site) -> ForecastConfig:
    """Return the site's choices in the issue's unit, with the limits that it was made with.

    Format 1 did not keep the limit, so for its issues the site's stands in.
    """
    config = site.forecast_config(site.models[0])

    def converted(power: float | None) -> float | None:
        return None if power is None else convert_power(power, site.unit, issue.scale.unit)

    limit = issue.limit
    if limit is None and P_EXCEED in issue.columns:
        limit = converted(config.fixed_limit)
    return replace(
        config,
        limit=MONTHLY_PEAK if LIMIT in issue.columns else limit,
        lower_limit=issue.lower_limit,
        minimum=converted(config.minimum),
        maximum=converted(config.maximum),
    )


def in_order(issues: Iterable[Issue]) -> list[Issue]:
    """Return the highest revision of each issue, oldest first. Of equal ones, the first counts."""
    highest: dict[Slot, Issue] = {}
    for issue in issues:
        if issue.slot not in highest or issue.revision > highest[issue.slot].revision:
            highest[issue.slot] = issue
    return sorted(highest.values(), key=lambda issue: (issue.issued_at, issue.slot))


def last_of(issues: Iterable[Issue]) -> Issue | None:
    """Return the latest revision of the latest issue."""
    return next(reversed(in_order(issues)), None)


def issue_points(issue: Issue) -> Points:
    """Return the issue's point in the log: its mark if it is complete, and else its claim."""
    fields: dict[str, Any] = {
        "format": FORMAT,
        "day": issue.slot.day.isoformat(),
        "run_at": f"{issue.slot.run_at:%H:%M}",
        "revision": issue.revision,
        "columns": ",".join(issue.columns),
        "token": issue.token,
        "degraded_nights": issue.degraded_nights,
        "written_at": issue.written_at and issue.written_at.timestamp(),
        "gate": issue.gate and issue.gate.timestamp(),
        "members": issue.members or None,
        **{name: getattr(issue, name) for name in OPTIONAL_FIELDS},
        **{name: getattr(issue, name) or None for name in TEXT_FIELDS},
        **{name: getattr(issue, name).timestamp() for name in TIME_FIELDS},
        **issue.scale.fields(),
        **dict(zip(_roster_fields(), textwrap.wrap(issue.roster, ROSTER_PART), strict=False)),
    }
    state = "complete" if issue.complete else "claimed"
    # The token, as nanoseconds, keeps records of the same second from overwriting each other.
    moment = nanoseconds(issue.issued_at) + issue.token
    tags = {"site": issue.site, "role": issue.role, "state": state}
    return one_point(MEASUREMENT, tags, moment, fields)


def read_issues(
    store: Store,
    start: datetime,
    end: datetime,
    sites: tuple[str, ...] | None = None,
    /,
    **tags: str,
) -> list[Issue]:
    """Return each revision made in the span once, as complete if it has its mark."""
    found = [
        _decode(points.tags, row)
        for points in store.read(Selection(MEASUREMENT, tags=tags, sites=sites), start, end)
        for row in points.rows()
    ]
    return merge(found)


def last_published(store: Store, before: datetime, sites: Iterable[str]) -> list[Issue]:
    """Return what each of the sites last published, up to 400 days earlier."""
    marks = PUBLISHED_MARKS
    selection = Selection(MEASUREMENT, ("format",), marks, sites=tuple(sites))
    by_second: dict[datetime, list[str]] = {}  # A fleet's sites share their issue time.
    for points in store.latest(selection, before - timedelta(days=400), before):
        by_second.setdefault(points.fields.index[0].floor("s"), []).append(points.tags["site"])
    return [
        issue
        for second, names in by_second.items()
        for issue in read_issues(store, second, second + timedelta(seconds=1), (*names,), **marks)
    ]


def standing_at(store: Store, site: str, moment: datetime, reach: timedelta) -> Issue | None:
    """Return the issue that consumers had at this moment, if it was made within `reach` of it."""
    span = moment - reach, moment + timedelta(seconds=1)
    issues = read_issues(store, *span, site=site, **PUBLISHED_MARKS)
    return last_of(i for i in issues if max(i.issued_at, i.written_at or i.issued_at) <= moment)


def last_readings(store: Store, start: datetime, end: datetime) -> dict[str, datetime]:
    """Return where the readings of each site's last issue ended, if it published in the span."""
    selection = Selection(MEASUREMENT, ("last_reading",), PUBLISHED_MARKS)
    return {
        points.tags["site"]: datetime.fromtimestamp(row["last_reading"], UTC)
        for points in store.latest(selection, start, end)
        for row in points.rows()
    }


def merge(issues: Iterable[Issue]) -> list[Issue]:
    """Return each revision once, preferring its mark to its claim."""
    marks_last = sorted(issues, key=lambda issue: issue.complete)
    return list({(i.key, i.revision, i.token): i for i in marks_last}.values())


def completed(issue: Issue) -> Issue:
    return replace(issue, complete=True)


def _roster_fields() -> Iterator[str]:
    return (f"roster_{n}" if n > 1 else "roster" for n in count(1))


def _decode(tags: Tags, row: dict[str, Any]) -> Issue:
    refuse_newer(row.get("format", FORMAT))
    plain: dict[str, Any] = {name: row.get(name, "") for name in TEXT_FIELDS}
    plain |= {name: datetime.fromtimestamp(row[name], UTC) for name in TIME_FIELDS}
    plain |= {name: int(row[name]) for name in ("revision", "token", "degraded_nights")}
    plain |= {name: row.get(name) for name in OPTIONAL_FIELDS}
    plain["gate"] = datetime.fromtimestamp(row["gate"], UTC) if "gate" in row else None
    plain["roster"] = "".join(row[name] for name in takewhile(row.get, _roster_fields()))
    plain["written_at"] = datetime.fromtimestamp(row.get("written_at", row["issued_at"]), UTC)
    return Issue(
        **plain,
        site=tags["site"],
        role=cast(Role, tags["role"]),
        slot=Slot(date.fromisoformat(row["day"]), time.fromisoformat(row["run_at"])),
        scale=Scale.from_fields(row),
        columns=tuple(row["columns"].split(",")),
        complete=tags["state"] == "complete",
        members=int(row.get("members", 0)),
    )
