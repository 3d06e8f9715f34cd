"""Restates the readings before a break as they would be today, so that they stay of use."""

from collections.abc import Callable

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, mean_of_present
from forecasters.features.smoothing import across_leads, fill
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.breaks import Break, find_breaks, ordinary_errors
from forecasters.models.emd_boost.evidence import TrainingData

ROUNDS = 3
"""The first baseline bends towards a jump, so it shows too little of it and may hide another."""
SHAPE_DAYS = 3
"""After so many days, half of a change in the daily shape is believed."""


def at_todays_level(
    data: TrainingData, fit: Callable[[TrainingData], Baseline]
) -> tuple[TrainingData, Baseline]:
    baseline = fit(data)
    breaks = find_breaks(data, baseline)
    for _ in range(ROUNDS if breaks else 0):
        readings = data.readings
        for jump in breaks:
            readings = _restated(readings, jump, data, baseline)
        data = data.with_readings(readings)
        baseline = fit(data)
        breaks = find_breaks(data, baseline) or breaks
    return data, baseline


def _restated(readings: Floats, jump: Break, data: TrainingData, baseline: Baseline) -> Floats:
    """The change is a straight line in the load, plus an amount for each hour of the day."""
    errors = ordinary_errors(data, baseline)
    past = np.arange(errors.size).reshape(errors.shape) < jump.hour
    old_errors = mean_of_present(np.where(past, errors, np.nan)[jump.before], axis=0)
    old_errors = across_leads(fill(old_errors, float(np.nanmedian(errors[jump.before]))), 1)
    unchanged = data.plausible(data.stretch(baseline.load + old_errors))[jump.after]
    change = np.where(past | np.isnan(errors), np.nan, data.hourly)[jump.after] - unchanged

    seen = np.isfinite(change)
    level, rise = unchanged[seen].mean(), change[seen].mean()
    slope = _slope(unchanged[seen] - level, change[seen] - rise, rise, level, data)
    shape = fill(mean_of_present(change - rise - slope * (unchanged - level), axis=0), 0)
    shape = across_leads(shape, 1) * len(jump.after) / (len(jump.after) + SHAPE_DAYS)
    moved = readings + rise + slope * (readings - level) + shape[:, None]
    return np.where(past[..., None], moved, readings)


def _slope(load: Floats, change: Floats, rise: float, level: float, data: TrainingData) -> float:
    """Of centred values. It is drawn towards a change in proportion, where zero is the floor."""
    share = rise / max(level + data.zero_offset, 1)
    guess = 0.0 if data.knee is None else share
    rest = change - guess * load
    trust = HOURS * rest.var() / (share**2 + 1e-9)
    return float(guess + rest @ load / (load @ load + trust + 1e-9))
