"""Writes and reads imported load and weather, in the store's `load_history` measurement."""

from datetime import datetime

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.inputs.resample import duration_ns
from morrowatt.inputs.series import Readings
from morrowatt.inputs.spans import DAY, Spans, Values, average
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Points, Selection, Store, read_whole
from morrowatt.units import WATTS, convert_power

MEASUREMENT = "load_history"
# Each reading carries its own unit and step, in seconds, since the site's may change later.
LOAD_FIELDS = ("value", "value_unit", "value_step")


def write_history(
    store: Store, name: str, site: Site, readings: Readings, covariates: pd.DataFrame
) -> None:
    """Store a file's measured load and covariates. A load without a unit is in the site's."""
    if taken := set(covariates.columns) & {*LOAD_FIELDS, "site", "time"}:
        raise UserError(f"a covariate cannot be stored as {min(taken)!r}; rename that column")
    load = convert_power(readings.measured.dropna(), readings.unit or site.unit, site.unit)
    frames = [covariates.astype(float).dropna(how="all")]
    if len(load):
        frames.append(_load_fields(store, name, load, readings.step, site.unit))
    store.write(Points(MEASUREMENT, {"site": name}, frame) for frame in frames if not frame.empty)


def read_imported_load(
    store: Store, name: str, site: Site, grid: pd.DatetimeIndex, end: datetime
) -> Values:
    """Return imported mean power in the site's unit, shaped like `grid`, as known at `end`."""
    step = duration_ns(site.step)
    first, stop = grid[0] - pd.Timedelta(DAY), grid[-1] + site.step
    fields = _read(store, name, LOAD_FIELDS, first, stop)
    if fields is None or "value" not in fields:
        return np.full(len(grid), np.nan)
    fields = fields.reindex(columns=list(LOAD_FIELDS)).dropna(subset="value")
    power = fields["value"].to_numpy(float, copy=True)
    for unit in WATTS.keys() & set(fields["value_unit"].unique()):
        these = (fields["value_unit"] == unit).to_numpy()
        power[these] = convert_power(power[these], unit, site.unit)
    starts = fields.index.as_unit("ns").asi8
    lengths = (fields["value_step"].astype(float) * 1e9).fillna(step).round()
    ends = starts + lengths.to_numpy(np.int64)
    ended = ends <= pd.Timestamp(end).value
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    spans = Spans(starts, ends, power, np.zeros(len(power), bool)).where(ended)
    mean, partial = average(spans, grid[0].value, step, len(grid))
    return np.where(partial, np.nan, mean)


def read_imported_weather(
    store: Store, name: str, variables: tuple[str, ...], start: datetime, end: datetime
) -> pd.DataFrame | None:
    """Return the variables that were imported for the span, or None if there are none."""
    fields = _read(store, name, variables, start, end)
    return None if fields is None else fields.dropna(axis=1, how="all")


def _read(
    store: Store, name: str, fields: tuple[str, ...], start: datetime, end: datetime
) -> pd.DataFrame | None:
    found = read_whole(store, Selection(MEASUREMENT, fields, {"site": name}), start, end)
    return found[0].fields if found else None


def _load_fields(
    store: Store, name: str, load: pd.Series, step: pd.Timedelta, unit: str
) -> pd.DataFrame:
    """Return the fields to write, which also overwrite an earlier, finer import of these times."""
    load = load.set_axis(load.index.as_unit("ns"))
    earlier = _read(store, name, ("value",), load.index[0], load.index[-1] + step)
    times = load.index if earlier is None else load.index.union(earlier.index)
    owner = load.index.searchsorted(times, "right") - 1
    left = (load.index[owner] + step - times).total_seconds()
    columns = (load.to_numpy()[owner], unit, left)
    return pd.DataFrame(dict(zip(LOAD_FIELDS, columns, strict=True)), times)[left > 0]
