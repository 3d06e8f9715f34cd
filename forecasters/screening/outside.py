"""Puts the forecasts of others on the grid, and leaves out those that are late or mere fillers."""

from datetime import timedelta

import numpy as np
import pandas as pd

from forecasters.grid import align_covariates, in_utc
from forecasters.place import Place

MAX_HOLD = pd.Timedelta(hours=1)
"""A value holds for this long at most. A longer gap is missing, since load does not stand still."""
MIN_FLAT_SHARE = 0.05
"""One value for a whole day is a filler, unless this share of the earlier days had only one too."""


def usable_outside_forecasts(
    frame: pd.DataFrame, grid: pd.DatetimeIndex, targets: pd.DatetimeIndex, place: Place
) -> pd.DataFrame:
    """Return, on the grid, the columns that cover the first whole local day of the targets.

    They end with that day: their past values were made a day ahead, and flatter any further ones.
    """
    day = place.date_of(targets[0] - pd.Timedelta(1, "s")) + timedelta(1)
    start, end = place.moment(day), place.moment(day + timedelta(1))
    needed = targets[(targets >= start) & (targets < end)] if targets[-1] >= start else targets
    given = in_utc(frame, "outside forecast").loc[grid[0] - MAX_HOLD :]
    usable = {}
    for name, column in given[given.index < end].items():
        values = held_on_grid(column, grid).where(grid < end)
        if values[needed].notna().all() and not _is_filler(values, needed):
            usable[name] = values
    return pd.DataFrame(usable, grid)


def held_on_grid(column: pd.Series, grid: pd.DatetimeIndex) -> pd.Series:
    """Return a forecast on the grid, with NaN where it has had no value for an hour."""
    column, step = column[np.isfinite(column)], grid[1] - grid[0]
    first_inside = np.searchsorted(column.index, grid - MAX_HOLD, "right")
    is_covered = np.searchsorted(column.index, grid + step) > first_inside
    return align_covariates(column.to_frame("load"), grid)["load"].where(is_covered)


def _is_filler(values: pd.Series, day: pd.DatetimeIndex) -> bool:
    if len(day) == 1 or np.ptp(values[day]) > 0:
        return False
    earlier = values[values.index < day[0]].to_numpy()
    days = earlier[len(earlier) % len(day) :].reshape(-1, len(day))
    ranges = np.ptp(days, axis=1)
    return bool((ranges == 0).sum() <= MIN_FLAT_SHARE * np.isfinite(ranges).sum())
