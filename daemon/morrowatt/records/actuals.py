"""The measured load on the forecast's step and unit, without filled-in or suspect values."""

from datetime import datetime

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from morrowatt.records.issue import Scale
from morrowatt.stores.protocol import Points, Selection, Store, read_whole, to_frame
from morrowatt.units import convert_power

MEASUREMENT = "load_actual"
MINUTE, LONGEST_STEP = pd.Timedelta(minutes=1), pd.Timedelta(hours=1)


def read_actuals(
    store: Store, site: str, scale: Scale, start: datetime, end: datetime
) -> pd.Series:
    """Return the stored actuals, with NaN where a point is on another scale."""
    selection = Selection(MEASUREMENT, ("value", "unit", "step_seconds"), {"site": site})
    for points in read_whole(store, selection, start, end):
        rows = points.fields
        fits = (rows["unit"] == scale.unit) & (rows["step_seconds"] == scale.step.total_seconds())
        return rows["value"].where(fits)
    return to_frame([], {"value": []})["value"]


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


def write_actuals(store: Store, site: str, scale: Scale, new: pd.Series, old: pd.Series) -> None:
    """Write what changed, and delete what has since turned out to be no reading."""
    selection = Selection(MEASUREMENT, tags={"site": site})
    old = old.reindex(new.index)
    changed = new[new.notna() & ~np.isclose(new, old, rtol=1e-12, atol=0)]
    rows = changed.to_frame("value").assign(
        unit=scale.unit, step_seconds=scale.step.total_seconds()
    )
    withdrawn = new.isna() & old.notna()
    if withdrawn.any():
        for _, run in old[withdrawn].groupby(new.notna().cumsum()[withdrawn]):
            if not store.delete(selection, run.index[0], run.index[-1] + scale.step):
                break
    store.write([Points(MEASUREMENT, {"site": site}, rows)])
