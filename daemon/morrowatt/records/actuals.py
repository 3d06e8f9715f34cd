"""The measured load on the forecast's step and unit, without filled-in or suspect values."""

from datetime import datetime

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from morrowatt.records.issue import Scale
from morrowatt.stores.protocol import (
    PlainPoints,
    Points,
    Selection,
    Store,
    read_whole,
    to_index,
    with_labels,
)
from morrowatt.units import convert_power

MEASUREMENT = "load_actual"
MINUTE, LONGEST_STEP = pd.Timedelta(minutes=1), pd.Timedelta(hours=1)


def read_actuals(
    store: Store, site: str, scale: Scale, start: datetime, end: datetime
) -> pd.Series:
    """Return the stored actuals, with NaN where a point is on another scale."""
    selection = Selection(MEASUREMENT, ("value", "unit", "step_seconds"), {"site": site})
    times, values = [np.empty(0, np.int64)], [np.empty(0)]
    for points in store.read(selection, start, end):
        own, value = points.column("value")
        times.append(own)
        values.append(np.where(scale.fits(points), value, np.nan))
    return pd.Series(np.concatenate(values), to_index(np.concatenate(times)), name="value")


def read_actuals_as(store: Store, site: str, scale: Scale, times: pd.DatetimeIndex) -> Floats:
    """Return the stored actuals at the `times` of another scale, and NaN where any is missing."""
    if times.empty:
        return np.empty(0)
    selection = Selection(MEASUREMENT, ("value", "unit", "step_seconds"), {"site": site})
    start, end = times[0] - LONGEST_STEP, times[-1] + scale.step
    minutes = np.full((end - start) // MINUTE, np.nan)  # Every step is whole minutes.
    for points in read_whole(store, selection, start, end):
        for (unit, seconds), rows in points.fields.groupby(["unit", "step_seconds"]):
            places = np.add.outer(
                np.asarray((rows.index - start) // MINUTE), range(int(seconds) // 60)
            )
            power = convert_power(rows["value"].to_numpy(), unit, scale.unit)
            minutes[places.clip(max=len(minutes) - 1)] = power[:, None]
    firsts = np.asarray((times - start) // MINUTE)
    return np.asarray(minutes[np.add.outer(firsts, range(scale.step // MINUTE))].mean(axis=1))


def replace_actuals(
    store: Store, site: str, scale: Scale, new: pd.Series, old: pd.Series
) -> Points:
    """Delete what has since turned out to be no reading, and return what changed, to be written."""
    selection = Selection(MEASUREMENT, tags={"site": site})
    times, values, before = new.index, new.to_numpy(float), old.reindex(new.index).to_numpy(float)
    is_known = ~np.isnan(values)
    withdrawn = np.flatnonzero(~is_known & ~np.isnan(before))
    # One deletion takes all that lie between the same two readings.
    for run in np.split(withdrawn, np.flatnonzero(np.diff(is_known.cumsum()[withdrawn])) + 1):
        if not (len(run) and store.delete(selection, times[run[0]], times[run[-1]] + scale.step)):
            break
    changed = is_known & ~np.isclose(values, before, rtol=1e-12, atol=0)
    moments, cells = times.as_unit("ns").asi8[changed].tolist(), {"value": values[changed].tolist()}
    points = PlainPoints(MEASUREMENT, selection.tags, moments, cells)
    return with_labels(points, {"unit": scale.unit, "step_seconds": scale.step.total_seconds()})
