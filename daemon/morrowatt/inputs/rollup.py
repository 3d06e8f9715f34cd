"""Keeps a dense source's resampled values in the store, so that only recent days are read again."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from morrowatt.inputs.source_load import SourceReader
from morrowatt.inputs.spans import DAY, Flags, Values
from morrowatt.stores.protocol import Points, Selection, Store, StoreError, read_whole

MEASUREMENT = "load_rollup"
FIELDS = ("value", "filled", "gap_points")
"""`gap_points` stands at the start of a gap: how many raw points it held when it was last read."""
# Raising this drops what older releases kept, which may be all that is left of expired raw points.
VERSION = 1
ALWAYS_REREAD_NS = 3 * DAY
DAYS_PER_SAVE = 60
GAPS_AT_ONCE = 30
NOT_IN_FINGERPRINT = {"sign", "start", "end", "each", "include", "exclude", "retire_after"}
# These came later, so they count only where they are set.
IN_FINGERPRINT_IF_SET = ("source", "time_column", "time_column_zone")


def read_with_rollup(
    store: Store, reader: SourceReader, name: str, grid: pd.DatetimeIndex, keep: bool
) -> tuple[Values, Flags, list[str]]:
    """Return what `reader.read(grid)` does, and notes, taking older days from the rollup.

    With `keep`, days that only late readings can still change are saved as they are read.
    """
    step = reader.rules.step
    # Only values that no point after the issue time could have touched are kept, or used.
    settled = (reader.until - max(reader.context + step, ALWAYS_REREAD_NS)) // DAY
    # A day is kept whole or not at all, so the first one is read from its start.
    early = grid[0].value % DAY // step
    first = grid[0] - early * pd.Timedelta(step)
    whole = pd.date_range(first, grid[-1], freq=pd.Timedelta(step), unit="ns", name="time")
    days = whole.asi8 // DAY
    tags = {"site": name, "source": _fingerprint(reader, grid[0].value % step)}

    selection = Selection(MEASUREMENT, FIELDS, tags)
    found = read_whole(store, selection, first, pd.Timestamp(settled * DAY, tz="UTC"))
    kept = (found[0].fields if found else pd.DataFrame()).reindex(index=whole, columns=list(FIELDS))
    power, counts = (kept[field].to_numpy(float, copy=True) for field in ("value", "gap_points"))
    filled = kept["filled"].to_numpy(float) > 0

    done = np.unique(days[~np.isnan(power)])
    # A save may have been cut short within its last day.
    done = done[np.isin(done + 1, done)]
    for gap in _gaps_to_look_at((np.isnan(power) | filled) & np.isin(days, done), settled):
        count = reader.count_points(whole[gap.start], whole[gap.stop - 1] + pd.Timedelta(step))
        if count not in (0, counts[gap.start]):
            counts[gap.start] = count
            done = done[~np.isin(done, days[gap])]

    notes = [f"{len(done)} days were taken from {MEASUREMENT}"] if len(done) else []
    for part in _parts(~np.isin(days, done), DAYS_PER_SAVE * DAY // step):
        fresh, guessed = reader.read(whole[part])
        known = ~np.isnan(fresh)  # Elsewhere what was kept stays: its raw points may have expired.
        power[part][known], filled[part][known] = fresh[known], guessed[known]
        columns = fresh, np.where(known, guessed, np.nan), counts[part]
        fields = pd.DataFrame(dict(zip(FIELDS, columns, strict=True)), whole[part])
        fields = fields[days[part] < settled].dropna(how="all")
        if keep and len(fields):
            try:
                store.write([Points(MEASUREMENT, tags, fields)])
            except StoreError as error:  # It only saves time, so the forecast goes on without.
                notes.append(f"could not write {MEASUREMENT}: {error}")
                keep = False
    return power[early:], filled[early:], notes


def _gaps_to_look_at(is_gap: Flags, day: int) -> list[slice]:
    """Return the newest gaps, and a batch of the older ones that changes with the day."""
    gaps = list(_parts(is_gap, len(is_gap)))
    older, newest = gaps[:-GAPS_AT_ONCE], gaps[-GAPS_AT_ONCE:]
    batches = len(older) // GAPS_AT_ONCE + 1
    return older[day % batches :: batches] + newest


def _parts(chosen: Flags, longest: int) -> Iterator[slice]:
    """Yield slices over the runs of True, none longer than `longest`."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        for begin in range(first, stop, longest):
            yield slice(begin, min(stop, begin + longest))


def _fingerprint(reader: SourceReader, phase: int) -> str:
    """Return a hash of everything that the resampled values depend on."""
    unset = {key for key in IN_FINGERPRINT_IF_SET if getattr(reader.source, key) is None}
    settings = reader.source.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT | unset)
    text = json.dumps([VERSION, settings, reader.rules.step, phase], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
