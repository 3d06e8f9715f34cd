"""Finds recent, lasting jumps in the level, and restates the readings before them.

A new machine or a switched feeder would otherwise make the history misleading.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, mean_of_present
from forecasters.features.smoothing import across_leads, fill
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.training_data import TrainingData

RECENT_DAYS = 60
"""The members have learnt an older jump by themselves."""
YOUNG_DAYS = 5
"""Past this age a jump must be larger in proportion, as the members have learnt part of it."""
SIDE_DAYS = 14
MIN_BEFORE = 7
MIN_AFTER = 3
MIN_SHARE = 0.08
"""Of the mean load. Weather and school holidays make smaller jumps, which do not last."""
LARGE_SHARE = 0.3
"""A jump of this size counts at any age."""
MIN_SCORE = 4.0
"""In multiples of what the level moves by anyway."""
MIN_SCORE_WITHOUT_TEMPERATURE = 6.0
"""A cold spell then looks like a jump."""
ADJUSTMENT_ROUNDS = 3
"""The first baseline leans towards a jump, so it shows too little of it and may hide another."""
SHAPE_DAYS = 3
"""After so many days, half of a change in the daily shape is applied."""
MIN_WEIGHT_SHARE = 0.25
"""Hours that lost more weight than this to filled-in weather show nothing of the level."""
DISTURBED = ("holiday", "year end", "around year end")


@dataclass(frozen=True)
class Break:
    hour: int
    """The first at the new level, counted along the timeline."""
    before: Ints
    after: Ints
    """The days that show each level."""


def adjust_for_breaks(
    data: TrainingData, fit: Callable[[TrainingData], Baseline]
) -> tuple[TrainingData, Baseline]:
    """Return the data restated at today's level, and the baseline that `fit` gives on it."""
    baseline = fit(data)
    breaks = find_breaks(data, baseline)
    for _ in range(ADJUSTMENT_ROUNDS if breaks else 0):
        readings = data.readings
        for jump in breaks:
            readings = _restated(readings, jump, data, baseline)
        data = data.with_readings(readings)
        baseline = fit(data)
        breaks = find_breaks(data, baseline) or breaks
    return data, baseline


def ordinary_errors(data: TrainingData, baseline: Baseline) -> Floats:
    """Return the baseline's errors (days, 24), in the hours that it should have got right."""
    disturbed = sum(data.calendar.special[name] for name in DISTURBED)
    ordinary = (baseline.weights > MIN_WEIGHT_SHARE * data.weights) & (disturbed == 0)
    return np.where(ordinary, data.transform(data.hourly) - baseline.load, np.nan)


def find_breaks(data: TrainingData, baseline: Baseline) -> list[Break]:
    """Return the recent jumps, oldest first."""
    errors = ordinary_errors(data, baseline)
    days = np.flatnonzero(np.isfinite(errors).sum(axis=1) >= HOURS / 2)
    if len(days) < MIN_BEFORE + MIN_AFTER:
        return []
    size = np.nanmean(np.abs(data.hourly + data.zero_offset))
    score = MIN_SCORE if "temperature" in baseline.covariates else MIN_SCORE_WITHOUT_TEMPERATURE
    gains = _break_gains(mean_of_present(errors[days]), float(size), score)
    gains[days < data.layout.origins - RECENT_DAYS] = 0
    starts = []
    while gains.max() > 0:
        starts.append(int(gains.argmax()))
        gains[np.abs(np.arange(len(days)) - starts[-1]) < MIN_BEFORE] = 0

    periods = np.split(days, sorted(starts))
    sides = [(old[-SIDE_DAYS:], new[:SIDE_DAYS]) for old, new in pairwise(periods)]
    return [Break(_first_hour(data, baseline, *pair), *pair) for pair in sides]


def _break_gains(daily: Floats, mean_load: float, least_score: float) -> Floats:
    """Return how much better two levels fit than one, if a day starts the second.

    The result is shaped like `daily`, and is 0 where there is no clear jump.
    """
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
    volatility = np.maximum(usual, mean_of_present(from_two_levels))
    # The first days must show the new level, and so must the latest while the jump is young.
    latest = np.where(starts[:, None] + SIDE_DAYS >= len(daily), daily[-1], new)
    telling_days = np.hstack([first_days, latest])
    stays = (np.abs(telling_days - new) < np.abs(telling_days - old)).all(axis=1)
    least = np.maximum(least_score * volatility, MIN_SHARE * mean_load)
    least_at_age = np.minimum(least * (len(daily) - starts) / YOUNG_DAYS, LARGE_SHARE * mean_load)
    clear = stays & (jump > np.maximum(least, least_at_age))

    gains = np.zeros(len(daily))
    gains[starts] = clear * np.nansum(from_one_level - from_two_levels, axis=1)
    return gains


def _first_hour(data: TrainingData, baseline: Baseline, before: Ints, after: Ints) -> int:
    """Return the hour that best divides the old level from the new."""
    errors = data.transform(data.hourly) - baseline.load
    between = errors[before[-1] : after[0] + 1].ravel()
    from_old, from_new = (np.abs(between - np.nanmedian(errors[days])) for days in (before, after))
    misfit = np.append(0, np.cumsum(fill(from_old - from_new, 0)))
    return int(before[-1] * HOURS + misfit.argmin())


def _medians(rows: Floats) -> Floats:
    """Return each row's median, shaped (rows, 1). `np.nanmedian` is slow on short rows."""
    count = np.isfinite(rows).sum(axis=1, keepdims=True)
    middle = np.take_along_axis(np.sort(rows), np.hstack([(count - 1) // 2, count // 2]), axis=1)
    return np.asarray(middle.mean(axis=1, keepdims=True))


def _restated(readings: Floats, jump: Break, data: TrainingData, baseline: Baseline) -> Floats:
    """Move the readings before a jump by a line in the load, plus an amount for each hour."""
    errors = ordinary_errors(data, baseline)
    past = np.arange(errors.size).reshape(errors.shape) < jump.hour
    old_errors = mean_of_present(np.where(past, errors, np.nan)[jump.before], axis=0)
    old_errors = across_leads(fill(old_errors, float(np.nanmedian(errors[jump.before]))), 1)
    unchanged = data.clip(data.inverse_transform(baseline.load + old_errors))[jump.after]
    change = np.where(past | np.isnan(errors), np.nan, data.hourly)[jump.after] - unchanged

    seen = np.isfinite(change)
    level, rise = unchanged[seen].mean(), change[seen].mean()
    slope = _slope(unchanged[seen] - level, change[seen] - rise, rise, level, data)
    shape = fill(mean_of_present(change - rise - slope * (unchanged - level), axis=0), 0)
    shape = across_leads(shape, 1) * len(jump.after) / (len(jump.after) + SHAPE_DAYS)
    moved = readings + rise + slope * (readings - level) + shape[:, None]
    return np.where(past[..., None], moved, readings)


def _slope(load: Floats, change: Floats, rise: float, level: float, data: TrainingData) -> float:
    """Regress centred `change` on `load`, shrunk towards a proportional change."""
    share = rise / max(level + data.zero_offset, 1)
    prior = 0.0 if data.log_offset is None else share
    rest = change - prior * load
    penalty = HOURS * rest.var() / (share**2 + 1e-9)
    return float(prior + rest @ load / (load @ load + penalty + 1e-9))
