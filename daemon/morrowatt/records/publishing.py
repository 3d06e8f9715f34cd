"""Writes issues so that a crash at any point, or a second instance, spoils nothing.

First a claim on the revision, then its numbers, then the mark of completion. Every step may
be repeated. An instance that reads back another's claim gives way, so a revision has one author.
A claim may be a dead instance's, so the next revision may overtake it: current.py then
sees to it that consumers get the higher one.
"""

import logging
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import pandas as pd

from forecasters.paths import Paths
from morrowatt.records.current import Span, clear_stale, issued_points, settle
from morrowatt.records.forecasts import archive_points, component_points, read_archive
from morrowatt.records.issue import Issue, completed, issue_points, read_issues
from morrowatt.records.past_issues import band_point
from morrowatt.records.paths import path_points
from morrowatt.stores.influx_errors import TooLargeError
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
    paths: Paths | None = None


def publish(store: Store, drafts: Sequence[Draft]) -> list[list[Issue]]:
    """Write the drafts, and return for each the logged revisions of its issue.

    The draft is among them as complete, unless another instance's claim prevailed.
    """
    store.write(issue_points(draft.issue) for draft in drafts)
    revisions = _revisions_with(store, [draft.issue for draft in drafts])
    won = [d for d, found in zip(drafts, revisions, strict=True) if not _has_competitor(d, found)]
    _archive(store, won)
    settled = _complete(store, won)
    _write_components(store, won)
    return [settled.get(d.issue, found) for d, found in zip(drafts, revisions, strict=True)]


def finish(store: Store, claim: Issue, previous: Issue | None) -> list[Issue]:
    """Complete an interrupted revision if all its numbers reached the archive."""
    (found,) = _revisions(store, [claim])
    if any(issue.complete and issue.revision >= claim.revision for issue in found):
        return found
    if (fields := read_archive(store, [claim]).get(claim)) is None:
        return found
    return _complete(store, [Draft(claim, fields, previous=previous)])[claim]


def _archive(store: Store, drafts: list[Draft]) -> None:
    """Write the drafts' numbers, without their paths if the server takes no point of that size."""
    try:
        store.write(points for draft in drafts for points in number_points(draft))
    except TooLargeError as error:
        store.write(points for d in drafts for points in archive_points(d.issue, d.fields))
        log.warning("the paths were not stored, and will be drawn from the quantiles: %s", error)


def number_points(draft: Draft) -> Iterator[Points]:
    """Yield the draft's numbers. The archive comes last, since it shows that all have arrived."""
    if draft.paths:
        yield path_points(draft.issue, draft.paths)
    if draft.issue.role != "replayed":
        yield band_point(draft.issue, draft.fields)
    yield from archive_points(draft.issue, draft.fields)


def _complete(store: Store, drafts: list[Draft]) -> dict[Issue, list[Issue]]:
    """Make the archived drafts current and mark them complete.

    Return, for each, its mark and any higher revision.
    """
    public = [draft for draft in drafts if draft.issue.role == "published"]
    spans = []
    for draft in public:
        issue, replaced = draft.issue, [draft.previous] if draft.previous else []
        spans.append(Span(issue, issue.start, max(i.end for i in (issue, *replaced))))
        clear_stale(store, spans[-1], replaced)
    store.write(
        points
        for d, span in zip(public, spans, strict=True)
        for points in issued_points(span, d.fields)
    )
    store.write(issue_points(completed(draft.issue)) for draft in drafts)

    times = [draft.issue.written_at or draft.issue.issued_at for draft in public]
    newer = settle(store, spans, max(times)) if public else []
    return {
        draft.issue: [completed(draft.issue), *(i for i in newer if i.key == draft.issue.key)]
        for draft in drafts
    }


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


def _write_components(store: Store, drafts: list[Draft]) -> None:
    shown = [d for d in drafts if d.issue.role == "published" and d.components is not None]
    try:
        store.write(component_points(draft.issue, draft.components) for draft in shown)
    except StoreError as error:  # They only illustrate a forecast that is already out.
        log.debug("the EMD components were not stored: %s", error)
