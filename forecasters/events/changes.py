"""Finds where the load has left what was expected of it for a day or more.

An event that is over is left out. One that goes on is followed, by restating the readings before it
at the new level: not at all in its first hours, and fully after a day and a half.
"""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from forecasters import quality
from forecasters.contract import Floats, Outlook, Task
from forecasters.events.brief import BRIEF_HOURS, find_brief
from forecasters.events.event import Event, Kind
from forecasters.events.expected import LEVEL_DAYS, WEEK, Hours
from forecasters.events.finding import Finding, Flags, is_overruled, span_of
from forecasters.events.measuring import Change, measure
from forecasters.events.shift import last_days
from forecasters.events.spans import (
    HUGE_FACTOR,
    HUGE_SIZE,
    LONGEST_DAYS,
    MIN_SIZE,
    Span,
    clearest_span,
    next_huge_step,
)
from forecasters.features.layout import HOURS, mean_of_present
from forecasters.grid import closed_at
from forecasters.screening.readings import LASTING_HOURS

MAX_SPANS = 4
FOLLOWED_SCORE = 5.0
"""To follow a change wrongly costs more than to leave days out, so it takes a higher score."""
RETURN_FACTOR = 4
MAX_UNDONE_FACTOR = 3
FOLLOWED_HOURS = (BRIEF_HOURS, 36)
"""Between these ages, a change comes to be followed."""
DOUBTED_STEP = 0.25
"""In `departures`: a factor of 1.7. A change of this size is flagged while it may yet end."""


def find_changes(task: Task) -> Iterator[Finding]:
    """Yield the huge steps of any age, then the recent changes, clearest first, then brief ones."""
    load, is_open = task.load.to_numpy(float), ~closed_at(task.place, task.load.index)
    if np.isfinite(load[is_open]).sum() <= WEEK * task.per_day:
        return
    hours, tried = Hours.of(task), list[Span]()
    hourly = hours.means(np.where(is_open, load, np.nan))
    expected, day = _expected(hours, hourly), 0
    while len(tried) < MAX_SPANS:
        if span := next_huge_step(hourly, day):
            day = span.stop
        elif span := clearest_span(hours, hourly, expected, tried):
            tried.append(span)
        else:
            break
        change = measure(hours, hourly, span)
        if change is None or not matters(change, span, hourly):
            continue
        found = _finding(task, hours, load, change)
        if is_overruled(found.event, task, margin=timedelta(days=1)):
            continue
        if found.load is not None and np.isfinite(found.load[is_open]).any():
            yield found
            load, hourly = found.load, hours.means(np.where(is_open, found.load, np.nan))
            if not change.is_over:
                expected = _expected(hours, hourly)
    yield from find_brief(task, hours, load, expected)


def _expected(hours: Hours, hourly: Floats) -> Floats:
    """Return the expected load, fitted without the last weeks, whose events it would absorb."""
    held_out = min(int(np.isfinite(hourly).any(axis=1).sum()) - 3 * WEEK, 3 * WEEK)
    return hours.expected(np.where(np.isnan(last_days(hourly, held_out)), hourly, np.nan))


def find_first_export(task: Task) -> Iterator[Finding]:
    """Find a load that has lately begun to feed in, which no change that was followed explains."""
    load = task.load.to_numpy(float)
    places, weeks = np.flatnonzero(load < 0), 2 * LEVEL_DAYS * task.per_day
    if not len(places) or places[0] < max(len(load) - weeks, weeks):
        return
    last_week = load[-WEEK * task.per_day :]
    if -last_week[last_week < 0].sum() > MIN_SIZE / 4 * last_week[last_week > 0].sum():
        event = Event(span_of(task, places)[0], None, Kind.EXPORT, float(load[places].min()))
        if not is_overruled(event, task):
            yield Finding(event, outlook=Outlook(widening=2), flag=quality.UNUSUAL_LOAD)


def matters(change: Change, span: Span, hourly: Floats) -> bool:
    """Tell whether a forecast gains from treating a change, rather than learning from it."""
    if change.shift.kind == Kind.REVERSED:
        return True
    length, is_weak = change.stop - change.first, span.score < FOLLOWED_SCORE
    if span.is_huge and change.size < HUGE_SIZE:
        return False
    if change.is_over:
        is_usual = span.is_habit and is_weak
        return change.size >= MIN_SIZE and length <= HOURS * LONGEST_DAYS and not is_usual
    sizes, day = mean_of_present(np.abs(hourly)), change.first // HOURS
    before, since = np.nanmax(sizes[:day]), np.nanmax(sizes[day:])
    # A load that comes back from a long rest has had this level before.
    rest = np.nanmax(last_days(sizes[:day, None], WEEK))
    if since > RETURN_FACTOR * rest and before > since / 2:
        return False
    if (span.is_habit or is_weak) and since < HUGE_FACTOR * before:
        return False
    # Within weeks a model learns any level, but not a new response to the sun.
    weeks = 1 if change.shift.follows_sun else max(length / HOURS / WEEK, 1)
    return change.size >= (HUGE_SIZE if weeks > 5 else MIN_SIZE * weeks)


def _finding(task: Task, hours: Hours, load: Floats, change: Change) -> Finding:
    """Leave a change out if it is over, turn a reversed meter round, and else follow it."""
    past, ahead = hours.of_interval[: len(load)], hours.of_interval[-len(task.targets) :]
    shift, inside = change.shift, (past >= change.first) & (past < change.stop)
    start, end = span_of(task, np.flatnonzero(inside))
    if shift.kind == Kind.REVERSED:
        return _reversal(task, load, inside, change.is_over)
    if change.is_over:
        # Undoing a factor keeps what those days say of the load. Any other change hides that.
        can_undo = shift.is_factor and 1 / MAX_UNDONE_FACTOR < shift.gain < MAX_UNDONE_FACTOR
        rest = load / shift.gain if can_undo else np.nan
        return Finding(Event(start, end, shift.kind, shift.size), np.where(inside, rest, load))

    # Hours in which the two levels agree add nothing to its age.
    gap = change.new - change.old
    last_week = np.abs(gap[change.stop - WEEK * HOURS : change.stop]).reshape(WEEK, HOURS)
    age = np.abs(gap[change.first : change.stop]).sum() / (last_week.mean(axis=1).max() or np.inf)
    share = float(np.interp(age, FOLLOWED_HOURS, (0, 1)))
    moved = load + share * ((shift.gain - 1) * load + shift.offset.ravel()[past])
    restated = np.where(past < change.first, moved, load - (1 - share) * inside * gap[past])
    if np.nanmin(load) >= 0:
        restated = np.maximum(restated, 0)
    # A model follows a small new change as far as it deserves, so only the band is told of it.
    if change.size < 2 * MIN_SIZE and change.stop - change.first < LASTING_HOURS:
        restated, share = load, 0.0

    levels = [change.new[ahead] - change.error, change.new[ahead] + change.error]
    may_end = age < LASTING_HOURS or change.ending > 0.4
    levels += [change.old[ahead]] if may_end else []
    is_young = change.stop - change.first < LEVEL_DAYS * HOURS
    outlook = Outlook(low=np.min(levels, axis=0), high=np.max(levels, axis=0))
    in_doubt = (
        (may_end and is_young and change.size > DOUBTED_STEP)
        or (is_young and change.size > HUGE_SIZE)
        # Zeros may be a dead meter however long they last.
        or shift.size == 0
    )
    return Finding(
        Event(start, None, shift.kind, shift.size, note="" if share == 1 else "in part so far"),
        restated,
        outlook=outlook if is_young else None,
        flag=quality.UNUSUAL_LOAD if in_doubt else None,
    )


def _reversal(task: Task, load: Floats, inside: Flags, is_over: bool) -> Finding:
    """Turn round a reversed meter's readings, which are the earlier ones if those were negative."""
    earlier = load[: inside.argmax()]
    if not is_over and np.nanmean(earlier) < 0 and np.nanmedian(earlier) <= 0:
        inside, is_over = np.arange(len(load)) < len(earlier), True
    start, end = span_of(task, np.flatnonzero(inside))
    event = Event(start, end if is_over else None, Kind.REVERSED, -1.0)
    flag = None if is_over else quality.UNUSUAL_LOAD
    return Finding(event, np.where(inside, -load, load), flag=flag)
