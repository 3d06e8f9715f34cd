"""Finds recent, lasting jumps in the load's level, such as a new machine or a switched feeder."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, mean_of_present
from forecasters.features.smoothing import fill
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.evidence import TrainingData

RECENT_DAYS = 60
"""The members have learnt an older jump by themselves."""
SIDE_DAYS = 14
MIN_BEFORE = 7
MIN_AFTER = 3
MIN_SHARE = 0.08
"""Of the mean load. Weather and school holidays make smaller jumps, which do not last."""
MIN_SCORE = 4.0
"""In multiples of what the level moves by anyway."""
MIN_SCORE_WITHOUT_TEMPERATURE = 6.0
"""A cold spell then looks like a jump."""
DISTURBED = ("holiday", "year end", "around year end")


@dataclass(frozen=True)
class Break:
    hour: int
    """The first at the new level, counted along the timeline."""
    before: Ints
    after: Ints
    """The days that show each level."""


def ordinary_errors(data: TrainingData, baseline: Baseline) -> Floats:
    """The baseline's errors, in the hours that it should have got right."""
    disturbed = sum(data.calendar.special[name] for name in DISTURBED)
    ordinary = (baseline.weights > 0.25 * data.weights) & (disturbed == 0)
    return np.where(ordinary, data.squeeze(data.hourly) - baseline.load, np.nan)


def find_breaks(data: TrainingData, baseline: Baseline) -> list[Break]:
    """The oldest first."""
    errors = ordinary_errors(data, baseline)
    days = np.flatnonzero(np.isfinite(errors).sum(axis=1) >= HOURS / 2)
    if len(days) < MIN_BEFORE + MIN_AFTER:
        return []
    size = np.nanmean(np.abs(data.hourly + data.zero_offset))
    score = MIN_SCORE if "temperature" in baseline.covariates else MIN_SCORE_WITHOUT_TEMPERATURE
    gains = _gains(mean_of_present(errors[days]), MIN_SHARE * size, score)
    gains[days < data.layout.origins - RECENT_DAYS] = 0
    starts = []
    while gains.max() > 0:
        starts.append(int(gains.argmax()))
        gains[np.abs(np.arange(len(days)) - starts[-1]) < MIN_BEFORE] = 0

    spells = np.split(days, sorted(starts))
    sides = [(old[-SIDE_DAYS:], new[:SIDE_DAYS]) for old, new in pairwise(spells)]
    return [Break(_first_hour(data, baseline, *pair), *pair) for pair in sides]


def _gains(daily: Floats, least_jump: float, least_score: float) -> Floats:
    """How much better two levels fit than one, if a day starts the second. 0 for no clear jump."""
    windows = sliding_window_view(np.pad(daily, SIDE_DAYS, constant_values=np.nan), SIDE_DAYS)
    starts = np.arange(MIN_BEFORE, len(daily) - MIN_AFTER + 1)
    before, after = windows[starts], windows[starts + SIDE_DAYS]
    old, new, first_days = _medians(before), _medians(after), after[:, :MIN_AFTER]
    both = np.hstack([before, after])
    from_two_levels = np.abs(np.hstack([before - old, after - new]))
    from_one_level = np.abs(both - _medians(both))

    # A slope has different levels too, but no jump between neighbouring days.
    sudden = _medians(first_days) - _medians(before[:, -MIN_AFTER:])
    jump = np.minimum(np.abs(new - old), np.abs(sudden))[:, 0]
    usual = np.median(np.abs(np.diff(daily)))
    if len(daily) > 6 * SIDE_DAYS:
        usual = max(usual, np.median(np.abs(new - old)))
    unrest = np.maximum(usual, mean_of_present(from_two_levels))
    # The first days must show the new level, and so must the latest while the jump is young.
    latest = np.where(starts[:, None] + SIDE_DAYS >= len(daily), daily[-1], new)
    witnesses = np.hstack([first_days, latest])
    stays = (np.abs(witnesses - new) < np.abs(witnesses - old)).all(axis=1)
    clear = stays & (jump > np.maximum(least_score * unrest, least_jump))

    gains = np.zeros(len(daily))
    gains[starts] = clear * np.nansum(from_one_level - from_two_levels, axis=1)
    return gains


def _first_hour(data: TrainingData, baseline: Baseline, before: Ints, after: Ints) -> int:
    errors = data.squeeze(data.hourly) - baseline.load
    between = errors[before[-1] : after[0] + 1].ravel()
    from_old, from_new = (np.abs(between - np.nanmedian(errors[days])) for days in (before, after))
    misfit = np.append(0, np.cumsum(fill(from_old - from_new, 0)))
    return int(before[-1] * HOURS + misfit.argmin())


def _medians(rows: Floats) -> Floats:
    """As a column; `np.nanmedian` is many times slower on short rows."""
    count = np.isfinite(rows).sum(axis=1, keepdims=True)
    middle = np.take_along_axis(np.sort(rows), np.hstack([(count - 1) // 2, count // 2]), axis=1)
    return np.asarray(middle.mean(axis=1, keepdims=True))
