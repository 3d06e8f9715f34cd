"""Finds where the load has left what was expected of it for a day or more.

An event that is over is left out. One that goes on is followed, by restating the readings before it
at the new level: not at all in its first hours, and fully after a day and a half.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from forecasters import quality
from forecasters.contract import Floats, Outlook, Task
from forecasters.events.brief import BRIEF_HOURS, find_brief
from forecasters.events.event import Event, Kind
from forecasters.events.expected import LEVEL_DAYS, WEEK, Hours
from forecasters.events.finding import Finding, Flags, is_overruled, span_of
from forecasters.events.shift import Shift, last_days, mean_error
from forecasters.events.steps import HUGE_STEP, MIN_STEP, departures, next_step
from forecasters.features.layout import HOURS, divide, mean_of_present
from forecasters.grid import closed_at
from forecasters.screening.readings import LASTING_HOURS

FOLLOWED_HOURS = (BRIEF_HOURS, 36)
"""Between these ages, a change comes to be followed."""
LONGEST_EPISODE_DAYS = 63
DOUBTED_STEP = 0.25
"""In `departures`: a factor of 1.7. A change of this size is flagged while it may yet end."""
MAX_RETURN_GAIN = 4
MAX_ERROR_LEFT = 0.8
"""The share of the error that a shift may leave. What it explains no better is noise."""


@dataclass(frozen=True)
class Change:
    first: int
    stop: int
    """Hours along the timeline."""
    is_over: bool
    is_ending: bool
    """Whether the last hours speak against it, but not enough yet."""
    shift: Shift
    old: Floats
    new: Floats
    """The load to expect without and with it, by hour along the timeline."""
    size: float
    """The largest of its `departures`."""
    error: float
    """The mean error of `new`."""


def find_changes(task: Task) -> Iterator[Finding]:
    """Yield the changes of a day or more, oldest first, and then the last days' brief ones."""
    load, is_open = task.load.to_numpy(float), ~closed_at(task.place, task.load.index)
    if np.isfinite(load[is_open]).sum() <= WEEK * task.per_day:
        return
    hours = Hours.of(task)
    hourly = hours.means(np.where(is_open, load, np.nan))
    expected, day = hours.expected(hourly), 0
    while step := next_step(np.where(hours.is_ordinary, hourly, np.nan), expected, day):
        day = step.start + 1
        if (change := _measure(hours, hourly, step)) is None:
            continue
        found = _finding(task, hours, load, change)
        if is_overruled(found.event, task, margin=timedelta(days=1)):
            day = step.start + WEEK
        elif found.load is not None and np.isfinite(found.load[is_open]).any():
            yield found
            load, hourly = found.load, hours.means(np.where(is_open, found.load, np.nan))
            expected = expected if change.is_over else hours.expected(hourly)
    yield from find_brief(task, hours, load, expected)


def _measure(hours: Hours, hourly: Floats, step: slice) -> Change | None:
    """Find the hours and the size of the change that the days of `step` show, if it is one."""
    hour = np.arange(hourly.size).reshape(hourly.shape)
    past = np.where(hour < HOURS * (step.start - 1), hourly, np.nan)
    old = hours.expected(past)
    old = Shift.fit(last_days(past, WEEK), old, hours).of(old)

    first, stop = HOURS * step.start, HOURS * step.stop
    for _ in range(2):  # The size tells the span, and the span tells the size.
        shown = np.where(
            (hour >= first) & (hour < min(stop, first + HOURS * LEVEL_DAYS)), hourly, np.nan
        )
        shift = Shift.fit(shown, old, hours)
        new = shift.of(old)
        evidence = _evidence(hourly, old, new)
        first, stop, ending = _best_span(evidence, step)
        # The hours that it takes up in effect: all if it is even, and few if it is a spike.
        gap = np.abs(new - old).ravel()[first:stop]
        if gap.sum() ** 2 <= BRIEF_HOURS * (gap**2).sum():
            return None
    is_over = ending > 1
    stop = stop if is_over else int(np.flatnonzero(np.isfinite(hourly))[-1]) + 1

    # Each level must explain its own side. Zero, for one, lies nearer to a charger's load on both.
    before = last_days(np.where(hour < first, hourly, np.nan), LEVEL_DAYS)
    latest = last_days(np.where((hour >= first) & (hour < stop), hourly, np.nan), LEVEL_DAYS)
    for side, own, other in (before, old, new), (latest, new, old):
        if not mean_error(side, own) < MAX_ERROR_LEFT * mean_error(side, other):
            return None
    seen = np.isfinite(shown)
    size = float(np.abs(departures(new[seen][None], old[seen][None])).max())
    # A model has by now learnt a small change that began weeks ago, or that went on for months.
    weeks = (hours.layout.origins - step.start) / WEEK
    least = MIN_STEP if is_over else max(weeks, 1) * MIN_STEP
    is_long = is_over and stop - first > HOURS * LONGEST_EPISODE_DAYS
    if shift.kind != Kind.REVERSED and (is_long or size < (HUGE_STEP if weeks > 5 else least)):
        return None
    # A load that comes back from a long rest has no new unit.
    if (
        shift.gain > MAX_RETURN_GAIN
        and np.nanmax(_day_sizes(past)) > np.nanmax(_day_sizes(shown)) / 2
    ):
        return None
    has_lasted = not is_over and stop - first >= LASTING_HOURS
    if has_lasted and (began := _start_of_episode(evidence, first, stop)) is not None:
        earlier = np.where((hour >= began) & (hour < first), hourly, np.nan)
        first, stop, is_over, shift = began, first, True, Shift.fit(earlier, new, hours)
    return Change(
        first,
        stop,
        is_over,
        ending > 0.4,
        shift,
        old.ravel(),
        new.ravel(),
        size,
        mean_error(shown, new),
    )


def _day_sizes(load: Floats) -> Floats:
    return mean_of_present(np.abs(load))


def _evidence(load: Floats, old: Floats, new: Floats) -> Floats:
    """Return how much nearer each hour lies to `new` than to `old`, from -1 to 1 at any scale.

    Hours in which the two nearly agree, such as a weekend in a closure, count for little.
    """
    from_old, from_new = (
        divide(np.abs(load - curve), np.abs(load) + np.abs(curve) + np.abs(curve).mean())
        for curve in (old, new)
    )
    gap = np.abs(new - old)
    gap = divide(gap, np.abs(new) + np.abs(old) + gap.mean())
    return np.asarray((from_old - from_new) * np.minimum(gap / (gap.mean() or 1), 1)).ravel()


def _best_span(evidence: Floats, step: slice) -> tuple[int, int, float]:
    """Return the first and the stop of the hours around `step` with the most evidence for a change.

    The last result is how much has spoken against it since, in multiples of what ends it: more
    than ever did within it.
    """
    earliest = HOURS * max(step.start - WEEK, 0)
    total = np.append(0, np.cumsum(evidence[earliest:]))
    until = total[: HOURS * step.stop - earliest + 1]
    first = int(np.flatnonzero(until == until.min())[-1])
    daily = (until[-1] - until[first]) * HOURS / max(len(until) - first, HOURS)
    path = total[first:]
    setbacks = np.maximum.accumulate(path) - path
    # After two days' worth of evidence against it, a return to the same level is another event.
    path = path[: np.append(setbacks > 2 * daily, True).argmax() + 1]
    length = int(path.argmax())
    enough = max(1.5 * setbacks[: length + 1].max(), daily / 5) or np.inf
    return earliest + first, earliest + first + length, float((path[length] - path[-1]) / enough)


def _start_of_episode(evidence: Floats, first: int, stop: int) -> int | None:
    """Return when the old level began, if the change is only a return to the level before that."""
    backwards = np.cumsum(evidence[:first][::-1])
    length = int(backwards[: HOURS * LONGEST_EPISODE_DAYS].argmin()) + 1 if first else 0
    earlier = evidence[max(first - length - HOURS * LEVEL_DAYS, 0) : first - length]
    is_return = earlier.sum() > WEEK * HOURS * evidence[first:stop].mean() > 0
    return first - length if is_return and backwards[length - 1] < 0 else None


def _finding(task: Task, hours: Hours, load: Floats, change: Change) -> Finding:
    """Leave a change out if it is over, turn a reversed meter round, and else follow it."""
    past, ahead = hours.of_interval[: len(load)], hours.of_interval[-len(task.targets) :]
    shift, inside = change.shift, (past >= change.first) & (past < change.stop)
    start, end = span_of(task, np.flatnonzero(inside))
    if shift.kind == Kind.REVERSED:
        return _reversal(task, load, inside, change.is_over)
    if change.is_over:
        return Finding(Event(start, end, shift.kind, shift.size), np.where(inside, np.nan, load))

    # Hours in which the two levels agree add nothing to its age.
    gap = change.new - change.old
    last_week = np.abs(gap[change.stop - WEEK * HOURS : change.stop]).reshape(WEEK, HOURS)
    age = np.abs(gap[change.first : change.stop]).sum() / (last_week.mean(axis=1).max() or np.inf)
    share = float(np.interp(age, FOLLOWED_HOURS, (0, 1)))
    moved = load + share * ((shift.gain - 1) * load + shift.offset.ravel()[past])
    restated = np.where(past < change.first, moved, load - (1 - share) * inside * gap[past])
    if np.nanmin(load) >= 0:
        restated = np.maximum(restated, 0)

    levels = [change.new[ahead] - change.error, change.new[ahead] + change.error]
    may_end = age < LASTING_HOURS or change.is_ending
    levels += [change.old[ahead]] if may_end else []
    is_young = change.stop - change.first < LEVEL_DAYS * HOURS
    outlook = Outlook(low=np.min(levels, axis=0), high=np.max(levels, axis=0))
    in_doubt = (
        (may_end and is_young and change.size > DOUBTED_STEP)
        or (is_young and change.size > HUGE_STEP)
        # Zeros may be a dead meter however long they last.
        or (shift.size == 0 and not np.nansum(np.abs(load[-task.per_day :])))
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
