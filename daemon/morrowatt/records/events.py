"""What an issue keeps of the user's statements: its events, and a fingerprint of them all."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import Any

from forecasters.events import Event, Kind
from morrowatt.records.issue import Issue
from morrowatt.settings.site import Site
from morrowatt.units import convert_power

STATED = (
    "adjustments", "extra_holidays", "exclude", "ignore_above",
    "limit", "lower_limit", "like", "annual_energy",
)  # fmt: skip
"""A change of these options, or of the closures, is followed by a revision."""
# The issue log is held in memory, and InfluxDB's texts hold 64 kB.
MAX_PAST_EVENTS, MAX_CHARACTERS = 40, 60_000
POWERS = frozenset({"add", "set", "spike", "stuck", "outage", "wrapped", "switched"})
"""The kinds whose size is a power."""


def stated_fingerprint(site: Site, members: Mapping[str, Site]) -> str:
    """Return a hash of what is stated for the site, and for a total's members."""
    own: list[Any] = [
        (name, value) for name in STATED if (value := getattr(site, name)) not in (None, ())
    ]
    # As numbers, since a fleet's calendar has hundreds, and their `repr` would take seconds.
    own += [(first.toordinal(), last.toordinal()) for first, last in site.place.closures]
    own += [(name, member.adjustments) for name, member in members.items() if member.adjustments]
    own += [(name, member.contract) for name, member in members.items() if member.contract]
    return hashlib.sha256(repr(own).encode()).hexdigest()[:16]


def is_restated(issue: Issue, site: Site, fingerprint: str) -> bool:
    """Return whether the issue was made with other statements than this fingerprint's."""
    if issue.stated:
        return issue.stated != fingerprint
    # An issue of format 1 has no fingerprint, but it cannot have known of these.
    return bool(site.adjustments) or site.ignore_above is not None


def events_text(events: Sequence[Event], start: datetime) -> str:
    """Return the events as JSON: those that go on beyond `start`, and the latest of the others."""
    past = [event for event in events if event.end is not None and event.end <= start]
    kept = [event for event in events if event.end is None or event.end > start]
    kept = [*past[-MAX_PAST_EVENTS:], *kept]
    while len(text := json.dumps(list(map(_encode, kept)), separators=(",", ":"))) > MAX_CHARACTERS:
        kept = kept[len(kept) // 10 + 1 :]
    return text if kept else ""


def events_of(issue: Issue, unit: str) -> list[Event]:
    """Return the issue's events, oldest first, with their powers in this unit."""
    events = [_decode(record) for record in json.loads(issue.events or "[]")]
    return [
        replace(each, size=convert_power(each.size, issue.scale.unit, unit))
        if each.kind in POWERS
        else each
        for each in sorted(events, key=lambda each: each.start)
    ]


def _encode(event: Event) -> dict[str, Any]:
    """Return the fields that differ from their defaults, with times as Unix seconds."""
    record = {f.name: x for f in fields(event) if (x := getattr(event, f.name)) != f.default}
    record |= {"start": int(event.start.timestamp()), "size": float(event.size)}
    record["end"] = event.end and int(event.end.timestamp())
    return {name: x for name, x in record.items() if name != "size" or math.isfinite(x)}


def _decode(record: dict[str, Any]) -> Event:
    edges: dict[str, Any] = {
        name: None if record[name] is None else datetime.fromtimestamp(record[name], UTC)
        for name in ("start", "end")
    }
    given: dict[str, Any] = record | edges | {"kind": Kind(record["kind"])}
    return Event(**given)
