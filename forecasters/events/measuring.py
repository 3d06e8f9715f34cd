"""Measures the change that a step shows: its first and last hour, and its size."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.events.brief import BRIEF_HOURS
from forecasters.events.event import Kind
from forecasters.events.expected import LEVEL_DAYS, WEEK, Hours
from forecasters.events.shift import Shift, last_days, mean_error
from forecasters.events.steps import HUGE_STEP, MIN_STEP, departures
from forecasters.features.layout import HOURS, divide, mean_of_present
from forecasters.screening.readings import LASTING_HOURS

LONGEST_EPISODE_DAYS = 63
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


def measure(hours: Hours, hourly: Floats, step: slice) -> Change | None:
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
    # The same hours of the week are compared, since the regression may miss every weekend.
    is_alike = (hour < first) & ((hour - first) % (WEEK * HOURS) < stop - first)
    before = last_days(np.where(hour < first, hourly, np.nan), LEVEL_DAYS)
    before = np.where(is_alike, before, np.nan)
    latest = last_days(np.where((hour >= first) & (hour < stop), hourly, np.nan), LEVEL_DAYS)
    for side, own, other in (before, old, new), (latest, new, old):
        if not mean_error(side, own) < MAX_ERROR_LEFT * mean_error(side, other):
            return None
    seen = np.isfinite(shown)
    size = float(np.abs(departures(new[seen][None], old[seen][None])).max())
    # A model has by now learnt a small change that began weeks ago, or that went on for months.
    # It also follows a small new one by itself, as far as that deserves.
    weeks = (hours.layout.origins - step.start) / WEEK
    has_lasted = not is_over and stop - first >= LASTING_HOURS
    least = MIN_STEP * (1 if is_over else max(weeks, 1) if has_lasted else 2)
    is_long = is_over and stop - first > HOURS * LONGEST_EPISODE_DAYS
    if shift.kind != Kind.REVERSED and (is_long or size < (HUGE_STEP if weeks > 5 else least)):
        return None
    # A load that comes back from a long rest has no new unit.
    if (
        shift.gain > MAX_RETURN_GAIN
        and np.nanmax(_day_sizes(past)) > np.nanmax(_day_sizes(shown)) / 2
    ):
        return None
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
