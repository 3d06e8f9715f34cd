"""Tells when the energy of the last hours lies far outside the night's paths."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.paths.paths import Paths, quantiles_of

WINDOW = timedelta(hours=6)
MIN_MEASURED = timedelta(hours=3)
"""With less of the window measured, there is no verdict."""
TAIL = 0.02
TAIL_MARGIN = 1.5
"""An abnormal energy lies this many times as far from the median as the paths' outer 2%."""
LOAD_MARGIN = 0.05
"""This share of the mean load is added to the margin, so that a tight band raises no alarm for a
small departure."""


class Departure(NamedTuple):
    """How the measured intervals from `start` to `end` compare with their forecast."""

    start: datetime
    end: datetime
    energy: float
    """Measured less forecast, in the load's unit times an hour."""
    is_abnormal: bool


def departure(paths: Paths, load: pd.Series) -> Departure | None:
    """Compare the newest hours of `load` with the paths as issued; None if too few were measured.

    The paths must not be updated ones, since updates follow the very waste that is looked for.
    """
    measured = load.reindex(paths.times).to_numpy(float)
    places, length = np.flatnonzero(np.isfinite(measured)), WINDOW // paths.step
    places = places[places > places.max(initial=0) - length]
    if len(places) * paths.step < MIN_MEASURED:
        return None
    levels = TAIL, 0.5, 1 - TAIL
    low, median, high = quantiles_of(paths.values[:, places].mean(axis=1), levels)
    error = measured[places].mean() - median

    # Hours that are mostly idle have a band near zero, so the usual band of the day is added.
    per_day = timedelta(1) // paths.step
    day = paths.values[:, max(places[-1] + 1 - per_day, 0) :][:, :per_day]
    windows = np.array_split(day, max(day.shape[1] // length, 1), axis=1)
    lows, _, highs = quantiles_of(np.column_stack([w.mean(axis=1) for w in windows]), levels)
    usual = (highs - lows).mean() / 2 + LOAD_MARGIN * np.abs(day).mean()
    allowed = TAIL_MARGIN * (high - median if error > 0 else median - low) + usual

    excess = (measured[places] - paths.values[:, places].mean(axis=0)).sum()
    return Departure(
        start=paths.times[places[0]].to_pydatetime(),
        end=(paths.times[places[-1]] + paths.step).to_pydatetime(),
        energy=float(excess * (paths.step / timedelta(hours=1))),
        is_abnormal=bool(abs(error) > allowed),
    )
