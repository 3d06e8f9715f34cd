"""From local clock times to UTC, through the hour that is skipped and the one that is doubled."""

from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pandas as pd

from morrowatt.files.shapes import Floats, Mask
from morrowatt.files.times.numeric import DAY


@dataclass
class Localized:
    utc: Floats
    """Seconds since 1970; NaN for a time that never was."""
    moved: list[int] = field(default_factory=list)
    """The first row of each skipped hour that stands in for the empty hour beside it."""
    impossible: list[int] = field(default_factory=list)
    """The first row of each skipped hour that has readings and no room for them."""
    doubled: list[int] = field(default_factory=list)
    single: list[int] = field(default_factory=list)
    """The first row of each doubled hour that the file has only once."""


def offsets(wall: Floats, zone: tzinfo, summer: bool | None = None) -> Floats:
    """Seconds ahead of UTC; NaN in a skipped hour and, unless `summer` is given, a doubled one."""
    # Clocks change on a quarter of an hour, so one look-up serves each.
    codes, quarters = pd.factorize(wall // 900 * 900)
    naive = pd.DatetimeIndex(quarters.astype(np.int64).astype("M8[s]"))
    ambiguous = "NaT" if summer is None else np.full(len(naive), summer)
    local = naive.tz_localize(zone, ambiguous=ambiguous, nonexistent="NaT")
    found: Floats = np.where(local.isna(), np.nan, quarters - local.as_unit("s").asi8)[codes]
    return found


def localize(wall: Floats, values: Floats, zone: tzinfo) -> Localized:
    """The rows are one series, in the order in which they were measured."""
    result = Localized(wall - offsets(wall, zone))
    unclear = np.flatnonzero(np.isnan(result.utc))
    for day in np.unique(wall[unclear] // DAY):
        rows = unclear[wall[unclear] // DAY == day]
        before, after = offsets(wall[rows[0]] + np.array([-DAY, DAY]), zone, summer=True)
        if before > after:
            is_second = _second_pass(wall[rows], values[rows])
            result.utc[rows] = wall[rows] - np.where(is_second, after, before)
            (result.doubled if is_second.any() else result.single).append(rows[0])
            continue
        if not np.nan_to_num(values[rows]).any():  # placeholders: empty or zero
            continue
        taken = result.utc[~np.isnan(values)]
        for offset in before, after:
            if not np.isin(taken, wall[rows] - offset).any():
                result.utc[rows] = wall[rows] - offset
                result.moved.append(rows[0])
                break
        else:
            result.impossible.append(rows[0])
    return result


def _second_pass(wall: Floats, values: Floats) -> Mask:
    """Files have the doubled hour either twice in a row, or sorted: 02:00, 02:00, 02:15, 02:15."""
    goes_back = np.diff(wall, prepend=wall[0]) < 0
    if goes_back.sum() == 1:
        return np.logical_or.accumulate(goes_back)
    by_time = pd.Series(np.nan_to_num(values, nan=np.inf)).groupby(wall)
    differs = by_time.obj != by_time.transform("first")
    is_repeat = by_time.cumcount() > 0
    second: Mask = (differs | is_repeat & (by_time.transform("nunique") == 1)).to_numpy()
    return second


def elapsed_offsets(
    midnight: Floats, clock: Floats, values: Floats, period: int, zone: tzinfo
) -> Floats:
    """For days whose periods are numbered straight through a clock change, their opening offset.

    Other rows get NaN, and those past the end of their day get infinity.
    """
    opening = offsets(midnight - 1, zone, summer=False)
    length = DAY + opening - offsets(midnight + DAY + 3600, zone, summer=False)
    result = np.where(clock >= np.fmax(length, DAY), np.inf, np.nan)
    for day in np.unique(midnight[np.abs(length - DAY) > 0]):
        rows = np.flatnonzero(midnight == day)
        used = clock[rows][np.nan_to_num(values[rows]) != 0]
        reach, hours = used.max(initial=0) + period, length[rows[0]]
        repeats = len(np.unique(clock[rows])) < len(rows)
        if reach <= hours if hours < DAY else reach != DAY and not repeats:
            result[rows] = np.where(clock[rows] < hours, opening[rows], np.inf)
    return result
