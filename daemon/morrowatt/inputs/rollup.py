"""Keeps a dense source's resampled values, so that only its recent days are read again."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from morrowatt.inputs.source_load import SourceReader
from morrowatt.inputs.spans import DAY, Flags, Values
from morrowatt.stores.protocol import Points, Selection, StoreError, read_whole

MEASUREMENT = "load_rollup"
# Raise this when resampling changes, so that values kept by an older release are not used.
METHOD = 1
ALWAYS_REREAD = 3 * DAY
DAYS_PER_SAVE = 60
NOT_IN_FINGERPRINT = {"sign", "each", "include", "exclude", "retire_after"}


def read_with_rollup(
    reader: SourceReader, name: str, grid: pd.DatetimeIndex, keep: bool
) -> tuple[Values, Flags, list[str]]:
    """What `reader.read(grid)` gives, and notes. With `keep`, settled days are saved as read."""
    step = reader.rules.step
    # Only values that no point after the issue time could have touched are kept, or used.
    settled = (reader.until - max(reader.context + step, ALWAYS_REREAD)) // DAY
    # A day is kept whole or not at all, so the first one is read from its start.
    early = grid[0].value % DAY // step
    first = grid[0] - early * pd.Timedelta(step)
    whole = pd.date_range(first, grid[-1], freq=pd.Timedelta(step), unit="ns", name="time")
    days = whole.asi8 // DAY
    tags = {"site": name, "source": _fingerprint(reader, grid[0].value % step)}

    power, filled = np.full(len(whole), np.nan), np.zeros(len(whole), bool)
    selection = Selection(MEASUREMENT, ("value", "filled"), tags)
    for points in read_whole(reader.store, selection, first, pd.Timestamp(settled * DAY, tz="UTC")):
        kept = points.fields.reindex(index=whole, columns=["value", "filled"])
        power, filled = (
            kept["value"].to_numpy(float, copy=True),
            (kept["filled"] > 0).to_numpy(copy=True),
        )

    done = np.unique(days[~np.isnan(power)])
    # A save may have been cut short within its last day.
    done = done[np.isin(done + 1, done)]
    notes = [f"{len(done)} days were taken from {MEASUREMENT}"] if len(done) else []
    for part in _parts(np.flatnonzero(~np.isin(days, done)), DAYS_PER_SAVE * DAY // step):
        power[part], filled[part] = reader.read(whole[part])
        worth = ~np.isnan(power[part]) & (days[part] < settled)
        if keep and worth.any():
            fields = pd.DataFrame({"value": power[part], "filled": 1.0 * filled[part]}, whole[part])
            try:
                reader.store.write([Points(MEASUREMENT, tags, fields[worth])])
            except StoreError as error:  # It only saves time, so the forecast goes on without.
                notes.append(f"could not write {MEASUREMENT}: {error}")
                keep = False
    return power[early:], filled[early:], notes


def _parts(positions: np.ndarray, longest: int) -> Iterator[slice]:
    for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1):
        for begin in range(0, len(run), longest):
            yield slice(run[begin], run[begin : begin + longest][-1] + 1)


def _fingerprint(reader: SourceReader, phase: int) -> str:
    settings = reader.source.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT)
    text = json.dumps([METHOD, settings, reader.rules.step, phase], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
