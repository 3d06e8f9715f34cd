"""Tells a lasting change to a far higher or lower level from a fault of the meter.

For its first hours, a mothballed works looks like an outage, and a sensor's new unit like a spike.
Once the change has lasted, its readings stay, and it is the older ones that must give way.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from forecasters.closures import closed_at
from forecasters.contract import Floats
from forecasters.place import Place
from forecasters.screening.readings import SPIKE, STUCK, suspect_readings

LASTING = pd.Timedelta(hours=60)
MIN_FACTOR = 4.0
"""Models follow smaller changes by themselves."""
MIN_DAYS_BEFORE = 7
COMPARED_DAYS = 14
DAY_QUANTILE = 0.85
"""A day's size is this quantile of its absolute readings, which a few spikes do not move."""
UNIT_FACTOR = 1000
MIN_SHAPE_SHARE = 0.5
"""A load that keeps this share of its relative variation has only changed its scale."""


@dataclass(frozen=True)
class Screened:
    suspects: pd.Series
    """The reason for each suspect reading, indexed by those alone."""
    change: pd.Timestamp | None = None
    """The first reading at a lasting new level."""


def screen(load: pd.Series, place: Place | None = None) -> pd.Series:
    """Return the reason for each suspect reading of a regular series, indexed by those alone."""
    return screen_levels(load, place).suspects


def screen_levels(load: pd.Series, place: Place | None = None) -> Screened:
    """Screen the readings before and after a lasting change of level apart.

    While the `place` is closed its load may be zero or constant, so only spikes are suspect then.
    """
    suspects = suspect_readings(load)
    if place is not None and place.closures:
        closed = closed_at(place, load.index)
        spikes = suspects[(suspects == SPIKE) & suspects.index.isin(load.index[closed])]
        opened = screen_levels(load.mask(closed))
        return Screened(pd.concat([opened.suspects, spikes]).sort_index(), opened.change)
    start = _find_change(load, suspects)
    if start is None:
        return Screened(suspects)
    parts = [screen(load.iloc[:start]), suspect_readings(load.iloc[start:])]
    return Screened(pd.concat(parts), load.index[start])


def at_new_level(load: pd.Series, change: pd.Timestamp) -> pd.Series:
    """Rescale the readings before a change if the load kept its shape, and else drop them."""
    span = pd.Timedelta(days=COMPARED_DAYS)
    new = load[change : change + span].dropna()
    old = load[change - span : change].iloc[:-1].dropna()
    week = pd.Timedelta(weeks=1)
    alike = old[((old.index - change) % week).isin((new.index - change) % week)]
    if not (new.any() and alike.any()) or _variation(new) < MIN_SHAPE_SHARE * _variation(alike):
        return load.mask(load.index < change)
    factor = new.abs().mean() / alike.abs().mean()
    unit = float(UNIT_FACTOR) ** round(np.log(factor) / np.log(UNIT_FACTOR))
    return load.mask(load.index < change, load * (unit if 0.5 < factor / unit < 2 else factor))


def _variation(load: pd.Series) -> float:
    return float((load - load.median()).abs().mean() / load.abs().mean())


def _find_change(load: pd.Series, suspects: pd.Series) -> int | None:
    """Return the position from which the load has kept to a level that it never held before."""
    if load.count() < 2:
        return None
    step = load.index[1] - load.index[0]
    per_day = max(1, pd.Timedelta(days=1) // step)
    end = load.index.get_loc(load.last_valid_index()) + 1
    live = load.mask(load.index.isin(suspects.index[suspects == STUCK]) | np.isinf(load))
    sizes, trusted = (
        np.abs(values.to_numpy(float)[:end])
        for values in (live, load.mask(load.index.isin(suspects.index)))
    )
    daily, trusted_daily = _daily_sizes(sizes, per_day), _daily_sizes(trusted, per_day)
    for direction in (1, -1):
        # Logarithms, turned so that the change is always a fall.
        with np.errstate(divide="ignore"):
            now, before = direction * np.log(daily), direction * np.log(trusted_daily)
        highest = np.fmax.accumulate(now)
        for days in np.flatnonzero(now[1:] > highest[:-1] + np.log(MIN_FACTOR)) + 1:
            threshold = highest[days - 1] + np.log(MIN_FACTOR)
            earlier = before[days + 1 :][~np.isnan(before[days + 1 :])]
            if len(earlier) < MIN_DAYS_BEFORE:
                break
            windows = sliding_window_view(earlier, min(int(days), COMPARED_DAYS, len(earlier)))
            if windows.max(axis=1).min() > threshold:
                # The change lies in the first day at the new level, or in the day before.
                first = max(end - (days + 1) * per_day, 0)
                around = direction * sizes[first : first + 2 * per_day]
                start = first + _first_at_new_level(around, sizes[first + 2 * per_day :], direction)
                if np.isfinite(sizes[start:]).any() and (end - start) * step >= LASTING:
                    return start
    return None


def _first_at_new_level(around: Floats, later: Floats, direction: int) -> int:
    """Return how many of the readings `around` a change belong to the old level."""
    later = later[np.isfinite(later)]
    high = np.quantile(later, DAY_QUANTILE) if len(later) else 0.0
    if direction == 1:
        old = np.flatnonzero(around > 2 * high)
        return int(old[-1]) + 1 if len(old) else 0
    new = np.flatnonzero(-around > high / MIN_FACTOR)
    return int(new[0]) if len(new) else len(around)


def _daily_sizes(sizes: Floats, per_day: int) -> Floats:
    """Return the size of each span of 24 hours, the newest first; NaN if it is mostly missing."""
    days = np.sort(sizes[len(sizes) % per_day :].reshape(-1, per_day)[::-1], axis=1)
    counts = np.isfinite(days).sum(axis=1)
    ranked = days[np.arange(len(days)), (DAY_QUANTILE * counts).astype(int)]
    return np.where(counts >= per_day / 4, ranked, np.nan)
