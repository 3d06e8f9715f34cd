"""Finds the spans of days in which a load departs from the expected by more than its noise."""

from typing import NamedTuple

import numpy as np

from forecasters.contract import Floats
from forecasters.events.expected import WEEK, Hours
from forecasters.features.layout import HOURS, Ints, divide, mean_of_present
from forecasters.features.smoothing import running_median

SMALL_LOAD = 0.2
"""Departures are relative to the load, but to at least this share of the mean load."""
HUGE_FACTOR = 9
MIN_SIZE, HUGE_SIZE = 0.08, (HUGE_FACTOR - 1) / (HUGE_FACTOR + 1)
"""In `departures`, where the first is about a sixth more or less."""
MIN_NOISE = MIN_SIZE / 10
MIN_SCORE = 3.5
SCANNED_DAYS, LONGEST_DAYS = 120, 63
MEMORY = 3
"""A span matters for a week plus this multiple of its length. A model copes with an older one."""
PERSISTENCE = (0.0, 0.6, 0.97)
"""The noise has three equal parts, of which so much carries over from one day to the next."""
DAY_OFF_VARIANCE, HOLIDAY_VARIANCE = 10, 20
"""In multiples of one such part. A regression knows little of holidays."""
HABIT_QUANTILE = 0.98
"""What stays below this quantile of a load's own past is a habit, which a model learns."""


class Span(NamedTuple):
    start: int
    stop: int
    """Days along the timeline."""
    score: float
    """Its size, in multiples of what the noise exceeds on a quarter of such spans."""
    is_habit: bool = False

    @property
    def is_huge(self) -> bool:
        """Whether it is only the first days of a huge step, whose end is yet to be found."""
        return self.score == np.inf


def departures(load: Floats, expected: Floats) -> Floats:
    """Return two measures of how each row of a timeline departs from the expected, as (2, days).

    They are the difference in energy, and that in size whatever the sign. Each is a share of the
    load and the expected load together, so it lies between -1 and 1.
    """
    expected = np.where(np.isnan(load), np.nan, expected)
    sizes = np.abs(load) + np.abs(expected)
    least = SMALL_LOAD * mean_of_present(np.abs(expected).ravel())
    energy = divide(mean_of_present(load - expected), np.maximum(mean_of_present(sizes), least))
    # A factor shows best in the hours that have a load, and whose load is steadiest.
    larger = divide(np.abs(load) - np.abs(expected), sizes + least, np.nan)
    noise = mean_of_present(np.abs(larger - running_median(larger, WEEK)), axis=0) + MIN_NOISE
    weights = divide(np.abs(expected), (np.abs(expected) + least) * noise) ** 2
    size = divide(mean_of_present(weights * larger), mean_of_present(weights))
    return np.stack([energy, size])


def clearest_span(hours: Hours, load: Floats, expected: Floats, tried: list[Span]) -> Span | None:
    """Return the recent span that noise explains least, beside those `tried`, if it is clear."""
    days = _whole_days(load)[-SCANNED_DAYS:]
    start, stop = np.triu_indices(len(days) + 1, 1)
    length, age = stop - start, len(days) - stop
    matters = (start >= WEEK) & (length <= LONGEST_DAYS)
    matters &= age <= WEEK + MEMORY * np.minimum(length, WEEK)
    matters &= ~np.isin(days[start], [span.start for span in tried])
    if not matters.any():
        return None
    start, stop = start[matters], stop[matters]

    precision, even = _precision(hours, days, tried), np.ones(len(days))
    energy, size = range(len(values := departures(load[days], expected[days])))
    # New panels take from each day's energy in proportion to its sun, and they stay.
    usual = np.abs(expected[days]).mean(axis=1)
    sun = divide(hours.sun[days].mean(axis=1), usual + SMALL_LOAD * usual.mean())
    sun = divide(sun, sun[-2 * WEEK :].max())
    found = []
    for measure, shape in (energy, even), (size, even), (energy, sun):
        sizes, scores = _fit(values[measure], shape, precision, start, stop)
        scores[np.abs(sizes) < MIN_SIZE] = 0
        if shape is sun:
            scores[(sizes > 0) | (stop < len(days))] = 0
        best = scores.argmax()
        found.append((scores[best], best, measure, sizes[best]))
    score, best, measure, step = max(found)
    if score < MIN_SCORE:
        return None

    first, last = int(days[start[best]]), int(days[stop[best] - 1])
    earlier = _whole_days(load[:first])
    past = departures(load[earlier], expected[earlier])[measure]
    steps = _steps(past, WEEK, min(last + 1 - first, WEEK))
    is_habit = (steps / step >= 1).sum() > (1 - HABIT_QUANTILE) * len(steps)
    return Span(first, last + 1, float(score), bool(is_habit))


def _precision(hours: Hours, days: Ints, tried: list[Span]) -> Floats:
    """Return the inverse of the covariance of these days' noise, up to a factor."""
    lags, is_off = np.arange(days[-1] - days[0] + 1), hours.is_off[days].mean(axis=1)
    covariances = np.power.outer(PERSISTENCE, lags)[:, np.abs(days[:, None] - days)]
    # Days off have a level of their own, which drifts too.
    covariance = (
        covariances.sum(axis=0) + DAY_OFF_VARIANCE * np.outer(is_off, is_off) * covariances[-1]
    )
    covariance += np.diag(HOLIDAY_VARIANCE * (1 - hours.is_ordinary[days].mean(axis=1)))
    # All days together, and each span that was tried, may lie at any level.
    inside = [(span.start <= days) & (days < span.stop) for span in tried]
    parts = np.array([np.ones(len(days)), *inside])
    return np.asarray(np.linalg.inv(covariance + 1e4 * parts.T @ parts))


def _fit(
    values: Floats, shape: Floats, precision: Floats, start: Ints, stop: Ints
) -> tuple[Floats, Floats]:
    """Return the size and the score of `shape` in each span, by generalised least squares."""
    surprises = precision @ values
    noise = np.quantile(np.abs(surprises) / np.sqrt(precision.diagonal()), 0.75)
    sums = np.zeros((len(values) + 1, len(values) + 1))
    sums[1:, 1:] = (precision * np.outer(shape, shape)).cumsum(axis=0).cumsum(axis=1)
    information = np.abs(sums[stop, stop] + sums[start, start] - 2 * sums[start, stop])
    totals = np.append(0, (surprises * shape).cumsum())
    sizes = divide(totals[stop] - totals[start], information)
    scores = np.abs(sizes) * np.sqrt(information) / max(noise, MIN_NOISE)
    # The longer a span, the likelier that its two ends have nothing to do with each other.
    return sizes, scores / (1 + np.maximum(stop - start - WEEK, 0) / LONGEST_DAYS)


def next_huge_step(load: Floats, first_day: int) -> Span | None:
    """Return the first days from `first_day` on that are many times larger, smaller or reversed.

    Such a step matters at any age. It spoils the expected load, so it is found without.
    """
    gross, whole = mean_of_present(np.abs(load)), _whole_days(load)
    active = whole[gross[whole] > 0]
    # Days before a reversal run against the latest ones, even if the load has both signs.
    products = load * mean_of_present(load[active[-(WEEK // 2 + 1) :]], axis=0)
    agreement = divide(mean_of_present(products), mean_of_present(np.abs(products)))
    shares = np.maximum(gross[whole] / (np.nanmax(gross) or 1), 1e-6)
    found = []
    for days, values in (
        (whole, np.emath.logn(HUGE_FACTOR, shares)),
        # The energy of a load that often rests varies far more than its peak does.
        (active, np.emath.logn(HUGE_FACTOR, np.nanmax(np.abs(load[active]), axis=1))),
        (active, agreement[active] * HUGE_SIZE),
    ):
        steps = np.abs(_steps(values, 3 * WEEK, WEEK))
        # A median turns when most of its week has, and so three days early.
        starts = days[WEEK + WEEK // 2 :][: len(steps)]
        begins = (steps > 1) & (np.append(0, steps)[:-1] <= 1)
        for at in np.flatnonzero(begins & (starts >= first_day)):
            others = np.delete(steps, np.s_[max(at - WEEK, 0) : at + 2 * WEEK])
            if (others >= steps[at] / 2).sum() <= 2 * WEEK:
                found.append(Span(int(starts[at]), int(days[at + 2 * WEEK - 1]) + 1, np.inf))
                break
    return min(found, default=None)


def _whole_days(load: Floats) -> Ints:
    return np.flatnonzero(np.isfinite(load).sum(axis=1) >= HOURS / 2)


def _steps(values: Floats, before: int, after: int) -> Floats:
    """Return for each day after the first week how far so many days `after` lie above `before`."""
    if len(values) < WEEK + after:
        return np.zeros(0)
    later = running_median(values, after)[WEEK + after - 1 :]
    return np.asarray(later - running_median(values, before)[WEEK - 1 :][: len(later)])
