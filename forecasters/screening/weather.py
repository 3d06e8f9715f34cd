"""Finds weather that cannot be real: error codes, frozen feeds and temperatures in another unit.

A value is held to its variable's physical range and to the series' own past. A series that is in
another unit throughout, as the Python API allows, is held to its own past alone.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import WEATHER, Floats

PHYSICAL_RANGE = {
    "temperature": (-70.0, 60.0),
    "humidity": (0.5, 110.0),
    "wind_speed": (0.0, 75.0),
    "irradiance": (-50.0, 1600.0),
    "precipitation": (0.0, 400.0),
}
MAX_WIDTHS_OUTSIDE = 3.0
"""How far a value may leave the range of its own series, in multiples of that range."""
MIN_FROZEN_HOURS = {"temperature": 60, "humidity": 60, "wind_speed": 60, "irradiance": 4}
"""A day's mean may stand for the whole day, so most variables can hold a value for a while."""
MIN_ZERO_HOURS = {"temperature": 12, "humidity": 0, "wind_speed": 22, "irradiance": 22}
"""Zeros are what a dead feed gives."""
SATURATED = 95
"""Humidity may stay at its highest for days."""
MIN_JUMP_DEGREES = 10.0
MAX_JUMP_HOURS = 3
MAX_RECORD_DEGREES = 15.0
"""How far real temperatures may break their series' record after a jump."""
REFERENCE_DAYS = 7
"""A jump is compared with this many days before it, and accepted once it has lasted as long."""
MIN_VALUES = 48
OTHER_SCALES = ((32, 1.8), (273.15, 1))
"""The zero and the degree of °C, in °F and in K."""

Flags = NDArray[np.bool_]


def screen_weather(weather: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with suspect values missing, and stretches in °F or K converted.

    The index is sorted, and of any spacing. Columns that are not weather stay as they are.
    """
    hours = weather.index.as_unit("ns").asi8 / 3.6e12
    screened = {}
    for name in weather.columns.intersection(WEATHER):
        values = weather[name].to_numpy(float, copy=True)
        known = ~np.isnan(values)
        values[known] = _screen_variable(name, hours[known], values[known])
        screened[name] = values
    return weather.assign(**screened)


def _screen_variable(name: str, hours: Floats, values: Floats) -> Floats:
    values = np.where(np.isinf(values), np.nan, values)
    if len(values) >= MIN_VALUES and name in MIN_FROZEN_HOURS:
        values[_frozen(name, hours, values)] = np.nan
    low, high = PHYSICAL_RANGE[name]
    known = ~np.isnan(values)
    if name == "temperature" and known.sum() >= MIN_VALUES:
        values[known] = _without_jumps(hours[known], values[known])
    inside = (values >= low) & (values <= high)
    if _is_in_our_unit(name, values[known]):
        return np.where(inside, values, np.nan)
    lowest, highest = np.nanquantile(values, [0.05, 0.95])
    reach = MAX_WIDTHS_OUTSIDE * (highest - lowest)
    return np.where(inside | (np.abs(values - (lowest + highest) / 2) < reach), values, np.nan)


def _is_in_our_unit(name: str, values: Floats) -> bool:
    """Tell whether what lies outside the physical range is a fault, and not another unit.

    A series in another unit leaves the range with many values that differ, and from early on.
    """
    low, high = PHYSICAL_RANGE[name]
    if name == "temperature" and len(values) and np.nanmedian(values) > 35:  # In °F or K.
        return len(np.unique(values)) < 5
    outside = values[(values < low) | (values > high)]
    return len(outside) < 0.05 * len(values) or len(np.unique(outside)) < 5


def _frozen(name: str, hours: Floats, values: Floats) -> Flags:
    """Find runs of one value that are twice as long as the series' other long runs."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    counts = np.diff(starts, append=len(values))
    spacing = np.median(np.diff(hours))
    lengths, levels = counts * spacing, values[starts]
    zero = np.abs(levels) < 1e-9
    frozen = np.zeros(len(starts), bool)
    for group, at_least in (zero, MIN_ZERO_HOURS[name]), (~zero, MIN_FROZEN_HOURS[name]):
        ranked = np.sort(lengths[group])
        # The longest are left out, since they may be the faults.
        others = ranked[: -2 - len(ranked) // 500]
        usual = others[-1] if len(others) else 0
        factor = 1.5 if name == "irradiance" else 2
        frozen |= group & (lengths >= max(at_least, factor * usual, 4 * spacing))
    in_fog = (name == "humidity") & (levels >= SATURATED)
    return np.repeat(frozen & ~in_fog, counts)


def _without_jumps(hours: Floats, values: Floats) -> Floats:
    """Convert or remove the temperatures between sudden jumps, where unlike the days before."""
    steps = np.abs(np.diff(values))
    # Across a gap, or between coarse values, the temperature has had time to move.
    allowed = np.clip(np.diff(hours) / MAX_JUMP_HOURS, 1, 2)
    jump = max(MIN_JUMP_DEGREES, 2 * float(np.quantile(steps / allowed, 0.98)))
    edges = [*(np.flatnonzero(steps > jump * allowed) + 1), len(values)]
    values = values.copy()
    for start, end in pairwise(edges):
        before = values[np.searchsorted(hours, hours[start] - 24 * REFERENCE_DAYS) : start]
        before, stretch = before[~np.isnan(before)], values[start:end]
        if len(before) < 4:
            continue
        low, high = before.min(), before.max()
        opening = stretch[hours[start:end] < hours[start] + 24]
        # A stretch after a fault also begins with a jump, but not from the last good value.
        if abs(stretch[0] - before[-1]) <= jump or low <= np.median(opening) <= high:
            continue
        in_celsius = ((stretch - zero) / degree for zero, degree in OTHER_SCALES)
        converted = [each for each in in_celsius if abs(each[0] - before[-1]) < jump / 2]
        if converted and np.ptp(stretch) > 0:
            values[start:end] = converted[0]
        elif hours[end - 1] - hours[start] < 24 * REFERENCE_DAYS and _is_fault(
            stretch, values[:start]
        ):
            values[start:end] = np.nan
    return values


def _is_fault(stretch: Floats, past: Floats) -> bool:
    """Tell an error code or a wrong sensor from a real front, or a seam between two sources."""
    level = np.median(stretch)
    beyond = max(level - np.nanmax(past), np.nanmin(past) - level)
    if np.ptp(stretch) == 0:
        return bool(level == 0 or beyond > 0)
    return bool(beyond > MAX_RECORD_DEGREES)
