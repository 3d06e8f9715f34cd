"""The current forecast, which consumers read: at each time, that of the newest issue.

Issues and updates of any process overwrite it, and no store offers a lock or a conditional write.
Two rules keep it right in whatever order their writes arrive:

1. An issue is in the log and in the archive before it touches the current forecast.
2. After each write, `settle` reads the log, and writes any newer issue again from the archive.

So whoever writes last has seen every issue that it may have overwritten. `repair` mends what a
crash between the two steps, or a wrong clock, has left behind.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.place import Place
from morrowatt.records.daily import DAILY, daily_points, issued_days
from morrowatt.records.forecasts import MAX_HORIZON, issue_labels, read_archive
from morrowatt.records.issue import Issue, in_order, last_of, read_issues
from morrowatt.stores import influxql
from morrowatt.stores.protocol import (
    PlainPoints,
    Points,
    Selection,
    Store,
    nanoseconds,
    search_latest,
    with_labels,
)

log = logging.getLogger(__name__)

CURRENT = "load_forecast"
# The clocks of two processes may differ by this much, and both count as right.
CLOCK_TOLERANCE = timedelta(hours=1)
FAR_FUTURE = datetime(2250, 1, 1, tzinfo=UTC)


class Span(NamedTuple):
    """A stretch of a site's current forecast, and the issue whose points are written there."""

    issue: Issue
    start: datetime
    end: datetime


def current_points(issue: Issue, fields: pd.DataFrame, **labels: float) -> Points:
    times, cells = Points(CURRENT, {}, fields).cells()
    points = PlainPoints(CURRENT, {"site": issue.site}, times, {n: cells[n] for n in issue.columns})
    return with_labels(points, issue_labels(issue) | {"model": issue.model} | labels)


def issued_points(span: Span, fields: pd.DataFrame, **labels: float) -> list[Points]:
    """Return the `fields` of the span's issue, and the figures of its days there, as issued."""
    issue = span.issue
    days = daily_points(issue, issued_days(issue), span.start, span.end, **labels)
    return [current_points(issue, fields, **labels), *days]


def clear_stale(store: Store, span: Span, replaced: Iterable[Issue]) -> None:
    """Delete from the span what the `replaced` issues have, and overwriting would leave."""
    issue = span.issue
    is_unlike = any(
        old.end > issue.start
        and (old.scale != issue.scale or not set(old.columns) <= set(issue.columns))
        for old in replaced
    )
    since = max(span.start, issue.start if is_unlike else issue.end)
    selections = (Selection(name, tags={"site": issue.site}) for name in (CURRENT, DAILY))
    if since < span.end and not all(store.delete(each, since, span.end) for each in selections):
        log.warning(
            "%s: its unit, step, zone, quantiles or horizon changed, or the clock was wrong, and "
            "this store or user cannot delete, so old points may remain in load_forecast for days. "
            "Select issued_at = %d, or have an administrator run DELETE FROM load_forecast WHERE "
            "site = %s AND time >= now(), then `morrowatt run --once --reissue`",
            issue.site, issue.issued_at.timestamp(), influxql.string(issue.site),
        )  # fmt: skip


def newer_issues(store: Store, spans: Sequence[Span], now: datetime) -> list[Issue]:
    """Return the issues that take precedence over those of the spans."""
    logged = _read_log(store, spans)
    return [
        issue for span in spans for issue in _successors(store, span, logged[span.issue.site], now)
    ]


def settle(store: Store, spans: Sequence[Span], now: datetime) -> list[Issue]:
    """Give the spans that were just written back to any newer issues, and return those."""
    found: list[Issue] = []
    while spans:
        logged, rewritten = _read_log(store, spans), []
        for span in spans:
            newer = _successors(store, span, logged[span.issue.site], now)
            for issue in newer:
                _restore(store, span._replace(issue=issue), [span.issue])
            found += newer
            rewritten += [span._replace(issue=issue) for issue in newer[-1:]]
        spans = rewritten  # Those were writes too, and a yet newer issue may have come meanwhile.
    return found


def repair(store: Store, issues: Sequence[Issue], now: datetime) -> None:
    """Make each site's current forecast from `now` on that of its issue, unless there is a newer.

    Where all is well, this costs two queries for all sites.
    """
    damaged = _damaged_spans(store, issues, now)
    logged, restored = _read_log(store, damaged), []
    for span in damaged:
        issue, own = span.issue, logged[span.issue.site]
        if not _successors(store, span, own, now):
            log.info("%s: restoring the issue of %s in %s", issue.site, issue.slot.day, CURRENT)
            _restore(store, span, [other for other in own if other.issued_at > issue.issued_at])
            restored.append(span)
    settle(store, restored, now)


def _damaged_spans(store: Store, issues: Sequence[Issue], now: datetime) -> list[Span]:
    """Return, by site, the span in which points of its issue are lacking or later ones stand."""
    if not issues:
        return []
    selection = Selection(CURRENT, ("issued_at",), sites=tuple(issue.site for issue in issues))
    since = now - max(issue.scale.step for issue in issues)
    stored: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    for points in store.read(selection, since, _end_of_points(store, now)):
        stored[points.tags["site"]].append(points.column("issued_at"))
    spans = []
    for issue in issues:
        step, made = pd.Timedelta(issue.scale.step).value, issue.issued_at.timestamp()
        wrong = nanoseconds(issue.start) + step * np.arange(issue.intervals)
        for times, issued_at in stored[issue.site]:
            lacking = wrong[~np.isin(wrong, times[issued_at == made])]
            wrong = np.append(lacking, times[issued_at > made])
        if len(wrong := wrong[wrong > nanoseconds(now) - step]):
            start, end = pd.to_datetime([wrong.min(), wrong.max() + step], utc=True)
            spans.append(Span(issue, start, end))
    return spans


def _end_of_points(store: Store, now: datetime) -> datetime:
    """Return a time after the last point of any site, however far a clock has run ahead.

    A search takes few queries even on a server that limits spans, where a read takes thousands.
    """
    usual = now + MAX_HORIZON
    far = search_latest(store, Selection(CURRENT, ("issued_at",)), usual, FAR_FUTURE, FAR_FUTURE)
    return max([usual, *(points.fields.index[-1] + timedelta(seconds=1) for points in far.series)])


def _read_log(store: Store, spans: Sequence[Span]) -> dict[str, list[Issue]]:
    """Return, by site, the claims and marks of all published issues that may touch the spans."""
    logged: dict[str, list[Issue]] = {span.issue.site: [] for span in spans}
    if spans:
        # From the slot's own time, since a higher revision may be dated before a lower one.
        slots = {(span.issue.scale.timezone, span.issue.slot) for span in spans}
        start = min(Place(timezone).moment(*slot) for timezone, slot in slots)
        end = max(span.end for span in spans)
        for issue in read_issues(store, start, end, (*logged,), role="published"):
            logged[issue.site].append(issue)
    return logged


def _successors(store: Store, span: Span, logged: list[Issue], now: datetime) -> list[Issue]:
    """Return the issues of one site's log that follow the span's, oldest first.

    A claim counts once it is archived whole, since it may then have written its points.
    """
    known = span.issue
    later = [i for i in _credible(known, logged, now) if last_of([known, i]) is not known]
    archived = read_archive(store, [i for i in later if not i.complete], ("value",))
    return in_order(issue for issue in later if issue.complete or issue in archived)


def _credible(known: Issue, logged: list[Issue], now: datetime) -> list[Issue]:
    """Return the log without the issues of a clock that ran ahead.

    An issue from the future may also mean that our own clock is behind, as with `--now`. That is
    so if it rests on readings from the future too, and no day was skipped before it.
    """
    latest = now + CLOCK_TOLERANCE
    slots = {issue.slot for issue in (known, *logged)}
    are_we_behind = any(
        slot < issue.slot and issue.slot.day - slot.day <= timedelta(1)
        for issue in logged
        if issue.last_reading > latest
        for slot in slots
    )
    return [i for i in logged if are_we_behind or i.issued_at <= latest or i.slot == known.slot]


def _restore(store: Store, span: Span, replaced: list[Issue]) -> None:
    """Write the issue's points in the span again, as they were issued."""
    issue = span.issue
    if (fields := read_archive(store, [issue], issue.columns).get(issue)) is None:
        return
    clear_stale(store, span, replaced)
    inside = (fields.index + issue.scale.step > span.start) & (fields.index < span.end)
    # Fields merge, so the time of another issue's update would stay and pass for this one's.
    store.write(issued_points(span, fields[inside], updated_at=0))
