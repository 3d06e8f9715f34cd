"""Writes issues so that a crash at any point, or a second instance, spoils nothing.

First a claim on the revision, then its numbers, then the mark of completion. Every step may
be repeated. An instance that reads back another's claim gives way, so a revision has one author.
A claim may be a dead instance's, so the next revision may overtake it: see `_resolve_races`.
"""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import pandas as pd

from morrowatt.records.forecasts import (
    archive_points,
    component_points,
    current_points,
    delete_future,
    read_archive,
    stale_from,
)
from morrowatt.records.issue import Issue, completed, issue_points, merge, read_issues
from morrowatt.stores import influxql
from morrowatt.stores.protocol import Points, Store, StoreError
from morrowatt.stores.write_check import read_back

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Draft:
    """A revision with its numbers, ready to be written."""

    issue: Issue
    fields: pd.DataFrame
    components: pd.DataFrame | None = None
    previous: Issue | None = None
    """What the site last published, as far as the author knows."""
    revises: int = -1
    """The complete revision that this one is meant to follow."""


def publish(store: Store, drafts: Sequence[Draft]) -> list[list[Issue]]:
    """Write the drafts, and return for each the logged revisions of its issue.

    The draft is among them as complete, unless another instance's claim prevailed.
    """
    store.write(issue_points(draft.issue) for draft in drafts)
    revisions = _revisions_with(store, [draft.issue for draft in drafts])
    won = [d for d, found in zip(drafts, revisions, strict=True) if not _has_competitor(d, found)]
    _write_and_complete(store, won, [p for d in won for p in archive_points(d.issue, d.fields)])
    _write_components(store, won)
    settled = _resolve_races(store, won)
    return [settled.get(d.issue, found) for d, found in zip(drafts, revisions, strict=True)]


def finish(store: Store, claim: Issue, previous: Issue | None) -> list[Issue]:
    """Complete an interrupted revision if all its numbers reached the archive."""
    (found,) = _revisions(store, [claim])
    if any(issue.complete and issue.revision >= claim.revision for issue in found):
        return found
    if (fields := read_archive(store, [claim]).get(claim)) is None:
        return found
    revises = max((issue.revision for issue in found if issue.complete), default=-1)
    _write_and_complete(
        store, [draft := Draft(claim, fields, previous=previous, revises=revises)], []
    )
    return _resolve_races(store, [draft])[claim]


def _resolve_races(store: Store, drafts: list[Draft]) -> dict[Issue, list[Issue]]:
    """Return each issue's revisions. If another was completed meanwhile, the highest is current."""
    settled = {draft.issue: [completed(draft.issue)] for draft in drafts}
    public = [draft for draft in drafts if draft.issue.role == "published"]
    for draft, logged in zip(public, _revisions(store, [d.issue for d in public]), strict=True):
        settled[draft.issue] = found = merge([*logged, completed(draft.issue)])
        marks = [issue for issue in found if issue.complete and issue.revision > draft.revises]
        if len(marks) > 1:
            highest = max(marks, key=lambda issue: issue.revision)
            if (fields := read_archive(store, [highest]).get(highest)) is not None:
                store.write([current_points(highest, fields)])
    return settled


def _revisions(store: Store, issues: list[Issue]) -> list[list[Issue]]:
    """Return the logged revisions of each issue. The sites of one night are read together."""
    found: dict[Hashable, list[Issue]] = {issue.key: [] for issue in issues}
    for day, role in {(issue.slot.day, issue.role) for issue in issues}:
        sites = tuple({i.site for i in issues if (i.slot.day, i.role) == (day, role)})
        since = datetime.combine(day, time(), UTC) - timedelta(days=1)
        for other in read_issues(store, since, since + timedelta(days=4), sites, role=role):
            if other.slot.day == day and other.key in found:
                found[other.key].append(other)
    return [found[issue.key] for issue in issues]


def _revisions_with(store: Store, claims: list[Issue]) -> list[list[Issue]]:
    """Return the revisions, once the claims that were just written are among them."""
    tokens = {claim.token for claim in claims}
    return read_back(
        lambda: _revisions(store, claims),
        lambda found: tokens <= {issue.token for revisions in found for issue in revisions},
    )


def _has_competitor(draft: Draft, found: list[Issue]) -> bool:
    """Return whether another instance has claimed this revision or completed a newer one."""
    mine = draft.issue
    return any(
        other.revision >= mine.revision or (other.complete and other.revision > draft.revises)
        for other in found
        if other.token != mine.token
    )


def _write_and_complete(store: Store, drafts: list[Draft], archived: list[Points]) -> None:
    """Write the archive and the current forecast, and then the marks of completion."""
    public = [draft for draft in drafts if draft.issue.role == "published"]
    for draft in public:
        if draft.previous and (since := stale_from(draft.previous, draft.issue)):
            _clear_old_forecast(store, draft.issue, since)
    store.write([*archived, *(current_points(d.issue, d.fields) for d in public)])
    store.write(issue_points(completed(draft.issue)) for draft in drafts)


def _clear_old_forecast(store: Store, issue: Issue, since: datetime) -> None:
    if not delete_future(store, issue, since):
        log.warning(
            "%s: its unit, step, zone, quantiles or horizon changed, and this store or user cannot "
            "delete, so old points may remain in load_forecast for days. Select issued_at >= %d, "
            "or have an administrator run DELETE FROM load_forecast WHERE site = %s AND "
            "time >= now(), then `morrowatt run --once --reissue`",
            issue.site, issue.issued_at.timestamp(), influxql.string(issue.site),
        )  # fmt: skip


def _write_components(store: Store, drafts: list[Draft]) -> None:
    shown = [d for d in drafts if d.issue.role == "published" and d.components is not None]
    try:
        store.write(component_points(draft.issue, draft.components) for draft in shown)
    except StoreError as error:  # They only illustrate a forecast that is already out.
        log.debug("the EMD components were not stored: %s", error)
