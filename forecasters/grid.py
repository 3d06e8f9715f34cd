"""Puts load and covariates on one regular UTC grid."""

from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import WEATHER, Floats
from forecasters.errors import InvalidRequestError
from forecasters.place import Place

MAX_WEATHER_GAP = pd.Timedelta(hours=6)
MAX_COVARIATE_HOLD = pd.Timedelta(days=21)

Times = NDArray[np.int64]


def in_utc(data: pd.Series | pd.DataFrame, what: str) -> pd.Series | pd.DataFrame:
    """Return `data` as floats on a sorted UTC index; `what` names it in an error."""
    if not isinstance(data.index, pd.DatetimeIndex) or data.index.tz is None:
        raise InvalidRequestError(
            f"the {what} needs a DatetimeIndex with a time zone; use .tz_localize(...)"
        )
    if data.index.has_duplicates:
        raise InvalidRequestError(f"the {what} has repeated times; keep one value for each")
    data = data.set_axis(data.index.tz_convert("UTC").as_unit("ns"))
    return data.sort_index().astype(float)


def step_of(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the spacing of a regular index, which may have gaps."""
    if len(times) < 2:
        raise InvalidRequestError("at least two readings are needed to tell their step")
    step = pd.Timedelta(int(np.gcd.reduce(np.diff(times.as_unit("ns").asi8))))
    if not pd.Timedelta(minutes=1) <= step <= pd.Timedelta(hours=1) or 3600 % step.total_seconds():
        raise InvalidRequestError(
            "the load must be evenly spaced, on a step that divides an hour; "
            "use .resample('15min').mean()"
        )
    return step


def closed_at(place: Place, times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Tell for each of some ascending times whether it lies in a closure."""
    closed = np.zeros(len(times), bool)
    for first, last in place.closures:
        edges = [place.moment(first), place.moment(last + timedelta(1))]
        closed[slice(*times.searchsorted(edges))] = True
    return closed


def align_covariates(covariates: pd.DataFrame, grid: pd.DatetimeIndex) -> pd.DataFrame:
    """Put covariates of any spacing on the grid. Long gaps, and all past their end, stay NaN.

    Finer values are averaged. Coarser weather is interpolated, while a user's own covariate,
    such as a price or a shift plan, holds until its next value.
    """
    starts, times = grid.as_unit("ns").asi8, covariates.index.as_unit("ns").asi8
    step = int(starts[1] - starts[0]) if len(starts) > 1 else 1
    aligned = np.full((len(grid), covariates.shape[1]), np.nan)
    for position, (name, column) in enumerate(covariates.items()):
        values = column.to_numpy(float)
        known = np.isfinite(values)
        if known.any() and len(grid):
            align = _weather_on if name in WEATHER else _steps_on
            aligned[:, position] = align(times[known], values[known], starts, step)
    return pd.DataFrame(aligned, grid, covariates.columns)


def _weather_on(times: Times, values: Floats, starts: Times, step: int) -> Floats:
    """Average or interpolate weather onto the intervals at `starts`; times are nanoseconds."""
    longest = MAX_WEATHER_GAP.as_unit("ns").value
    gaps = np.diff(times)
    bridged = np.append(gaps <= longest, False)
    # Before a gap, and at the end, a value still covers its own interval.
    spacing = np.minimum(np.r_[longest + 1, gaps], np.r_[longest + 1, longest + 1, gaps][:-1])
    own = np.where(spacing <= longest, spacing, 1)

    before = np.searchsorted(times, starts, "right") - 1
    between = np.interp(starts - times[0], times - times[0], values)
    held = np.where(starts - times[before] < own[before], values[before], np.nan)
    result = np.where(before < 0, np.nan, np.where(bridged[before], between, held))

    slot = (times - starts[0]) // step
    inside = (slot >= 0) & (slot < len(starts))
    counts = np.bincount(slot[inside], minlength=len(starts))
    means = np.bincount(slot[inside], values[inside], len(starts)) / np.maximum(counts, 1)
    return np.where((counts > 1) | (counts == 1) & np.isnan(result), means, result)


def _steps_on(times: Times, values: Floats, starts: Times, step: int) -> Floats:
    """Average values that hold until the next onto the intervals at `starts`."""
    gaps = np.diff(times)
    usual = int(np.median(gaps)) if len(gaps) else step
    # In a regular series a long gap is missing data; in a plan written on change it is not.
    is_plan = np.diff(values).all() and len(np.unique(values)) <= min(12, len(values) // 2)
    if len(gaps) and not is_plan and np.mean(np.abs(gaps - usual) <= usual / 10) >= 0.8:
        longest = max(MAX_WEATHER_GAP.as_unit("ns").value, usual + usual // 10)
    else:
        longest = MAX_COVARIATE_HOLD.as_unit("ns").value
    ends = times + np.append(np.where(gaps <= longest, gaps, usual), usual)

    cuts = np.union1d(np.append(starts, starts[-1] + step), np.append(times, ends))
    cuts = cuts[(cuts >= starts[0]) & (cuts <= starts[-1] + step)]
    before = np.searchsorted(times, cuts[:-1], "right") - 1
    share = np.where((before >= 0) & (cuts[:-1] < ends[before]), np.diff(cuts) / step, 0.0)
    slot = (cuts[:-1] - starts[0]) // step
    covered = np.bincount(slot, share, len(starts))
    total = np.bincount(slot, share * values[before], len(starts))
    result: Floats = np.divide(total, covered, out=np.full(len(starts), np.nan), where=covered > 0)
    return result
