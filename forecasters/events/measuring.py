"""Measures the change that a span of days shows: its first and last hour, and its size."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.events.brief import BRIEF_HOURS
from forecasters.events.expected import LEVEL_DAYS, WEEK, Hours
from forecasters.events.shift import Shift, last_days, mean_error
from forecasters.events.spans import Span, departures
from forecasters.features.layout import HOURS, divide

ENDING_DAYS = 0.2
"""A change is over once the hours since have spoken against it as much as so many days for it."""


@dataclass(frozen=True)
class Change:
    first: int
    stop: int
    """Hours along the timeline."""
    ending: float
    """How much speaks against it since, in multiples of what ends it."""
    shift: Shift
    old: Floats
    new: Floats
    """The load to expect without and with it, by hour along the timeline."""
    size: float
    """The largest of its `departures`."""
    error: float
    """The mean error of `new`."""

    @property
    def is_over(self) -> bool:
        return self.ending > 1


def measure(hours: Hours, hourly: Floats, span: Span) -> Change | None:
    """Find the hours and the size of the change that `span` shows, unless it is only brief."""
    hour = np.arange(hourly.size).reshape(hourly.shape)

    def between(first: int, stop: int) -> Floats:
        return np.where((hour >= first) & (hour < stop), hourly, np.nan)

    past = between(0, HOURS * (span.start - 1))
    old = hours.expected(past)
    old = Shift.fit(last_days(past, WEEK), old, hours).of(old)
    # Days off may show nothing of a change, such as a closure, that still goes on.
    after = np.where(hours.is_off, np.nan, between(HOURS * span.stop, hourly.size))
    is_telling = not span.is_huge and np.isfinite(after).sum() > 2 * HOURS
    first, stop = HOURS * span.start, HOURS * span.stop
    for _ in range(2):  # The size tells the hours, and the hours tell the size.
        shown = between(first, min(stop, first + HOURS * LEVEL_DAYS))
        if np.isnan(shown).all():  # The hours have moved into a gap.
            return None
        shift = Shift.fit(shown, old, hours)
        new = shift.of(old)
        has_ended = is_telling and _size(after, old) < 2 * _size(after, new)
        first, stop, ending = _best_hours(_evidence(hourly, old, new), span, has_ended)
        # The hours that it takes up in effect: all if it is even, and few if it is a spike.
        gap = np.abs(new - old).ravel()[first:stop]
        if gap.sum() ** 2 <= BRIEF_HOURS * (gap**2).sum():
            return None
    if ending <= 1:
        stop = int(np.flatnonzero(np.isfinite(hourly))[-1]) + 1
        # Hour by hour, zero lies nearer to a charger's load than its mean does.
        since = between(first, stop)
        if any(_size(part, new) >= _size(part, old) for part in (since, last_days(since, WEEK))):
            return None
    size = _size(np.where(np.isnan(shown), np.nan, new), old)
    return Change(
        first, stop, ending, shift, old.ravel(), new.ravel(), size, mean_error(shown, new)
    )


def _size(load: Floats, expected: Floats) -> float:
    """Return the largest of the `departures` of a timeline's known hours, taken together."""
    is_known = np.isfinite(load)
    return float(np.abs(departures(load[is_known][None], expected[is_known][None])).max())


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


def _best_hours(evidence: Floats, span: Span, has_ended: bool) -> tuple[int, int, float]:
    """Return the first and the stop of the hours with the most evidence, and `Change.ending`."""
    total = np.append(0, np.cumsum(evidence))
    reach = HOURS * (WEEK // 2 + 1 if span.is_huge else 1)
    earliest = HOURS * span.start - reach
    near = total[earliest : earliest + 2 * reach + 1]
    first = earliest + int(np.flatnonzero(near == near.min())[-1])
    least = max(HOURS * (span.stop - 1), first)
    if has_ended:
        return first, least + int(total[least : least + 2 * HOURS + 1].argmax()), np.inf

    daily = (total[HOURS * span.stop] - total[first]) / (span.stop - span.start)
    path = total[least:]
    # After two days' worth of evidence against it, a return to the same level is another event.
    path = path[: np.append(_setbacks(path) > 2 * daily, True).argmax() + 1]
    stop = least + int(path.argmax())
    # Unless whole days show the end too, it must be clearer than any pause within the change.
    is_shown = evidence[HOURS * span.stop :].any() and stop < least + 2 * HOURS
    pause = 0 if is_shown else _setbacks(total[first : stop + 1]).max()
    enough = max(1.5 * pause, ENDING_DAYS * daily) or np.inf
    return first, stop, float((path.max() - path[-1]) / enough)


def _setbacks(total: Floats) -> Floats:
    """Return how far a running total lies below its highest so far."""
    return np.asarray(np.maximum.accumulate(total) - total)
