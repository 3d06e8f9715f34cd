"""Finds the days on which a load's departure from the expected takes a clear step."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasters.contract import Floats
from forecasters.events.expected import WEEK
from forecasters.features.layout import HOURS, divide, mean_of_present
from forecasters.features.smoothing import running_median

SMALL_LOAD = 0.2
"""Departures are relative to the load, but to at least this share of the mean load."""
LENGTHS = (1, 2, 4, WEEK)
"""The days over which a step is measured."""
MEMORY = 3
"""A step matters for a week plus this multiple of its length. A model copes with an older one."""
HUGE_FACTOR = 9
MIN_STEP, HUGE_STEP = 0.08, (HUGE_FACTOR - 1) / (HUGE_FACTOR + 1)
"""In `departures`, where the first is about a sixth more or less. A huge step counts at any age."""
MIN_SCORE = 3.0
"""A step must be this multiple of the change that the load makes on a fifth of its days."""
HABIT_QUANTILE = 0.98
"""It also exceeds this share of the earlier steps, since a model learns what a load often does."""


def departures(load: Floats, expected: Floats) -> Floats:
    """Return three measures of how each row of a timeline departs from the expected, as (3, days).

    They are the difference in energy, the error, and the added export. Each is a share of the load
    and the expected load together, so it lies between -1 and 1 even if they are zero or negative.
    """
    expected = np.where(np.isnan(load), np.nan, expected)
    sizes = mean_of_present(np.abs(load) + np.abs(expected))
    least = SMALL_LOAD * mean_of_present(np.abs(expected).ravel())
    export = np.minimum(expected, 0) - np.minimum(load, 0)
    measures = mean_of_present(np.stack([load - expected, np.abs(load - expected), export]))
    return divide(measures, np.maximum(sizes, least))


def next_step(load: Floats, expected: Floats, first_day: int) -> slice | None:
    """Return the days of a timeline that show its earliest clear step from `first_day` on."""
    days = np.flatnonzero(np.isfinite(load).sum(axis=1) >= HOURS / 2)
    if len(days) <= WEEK:
        return None
    # A huge change spoils the expected load, so a fourth measure does without: the day's own size.
    gross = mean_of_present(np.abs(load[days]))
    level = np.log(np.maximum(gross / (gross.max() or 1), 1e-6)) * HUGE_STEP / np.log(HUGE_FACTOR)
    values = np.vstack([departures(load[days], expected[days]), level])
    before, days = running_median(values.T, WEEK).T[:, WEEK - 1 : -1], days[WEEK:]
    found = []
    for length in (length for length in LENGTHS if length <= len(days)):
        is_old = days < days[-1] - WEEK - MEMORY * length
        least = np.where(is_old, HUGE_STEP if length == WEEK else np.inf, MIN_STEP)
        least[days < first_day] = np.inf
        count = len(days) - length + 1
        after = sliding_window_view(values[:, WEEK:], length, axis=1) - before[:, :count, None]
        steps = np.sort(after)[..., (length - 1) // 2 : length // 2 + 1].mean(axis=2)
        sizes = np.abs(steps)
        usual = np.quantile(sizes, 0.8, axis=1, keepdims=True)
        is_clear = sizes > np.maximum(MIN_SCORE * usual, least[:count])
        # The first day must take part, or it is a slope. A smaller error is no event.
        is_clear &= after[..., 0] * steps > steps**2 / 2
        is_clear[1] &= steps[1] > 0
        is_clear[3] &= sizes[3] > HUGE_STEP
        for measure, start in zip(*np.nonzero(is_clear), strict=True):
            earlier = np.sort(np.append(0, sizes[measure, : max(start - length, 0)]))
            if sizes[measure, start] > earlier[int(HABIT_QUANTILE * (len(earlier) - 1))]:
                shown = after[measure, start]
                gain = (np.abs(shown) - np.abs(shown - steps[measure, start])).sum()
                found.append((gain, start, length))
    if not found:
        return None
    earliest = min(start for _, start, _ in found)
    _, start, length = max(step for step in found if step[1] <= earliest + 1)
    return slice(int(days[start]), int(days[start + length - 1]) + 1)
