"""Streams one source's load onto a grid in bounded memory, with a rollup for dense sources.

The rollup keeps resampled values in the store, so that only recent days are read again.
"""

import hashlib
import json
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd

from morrowatt.inputs.resample import as_arrays, duration_ns, on_grid
from morrowatt.inputs.selecting import read_series
from morrowatt.inputs.series import NoteLog
from morrowatt.inputs.spans import DAY, HOUR, MINUTE, Flags, ResampleRules, Times, Values
from morrowatt.settings.sources import LoadSource
from morrowatt.stores.protocol import Points, Selection, Store, StoreError, read_whole

POINTS_AT_ONCE = 500_000
COUNTER_REACH_NS = 3 * DAY
# A source is dense when this many points in a row lie about a minute apart, or closer.
DENSE_POINTS = 1000
DENSE_SPACING_NS = 1.5 * MINUTE

ROLLUP_MEASUREMENT = "load_rollup"
# Raise this when resampling changes, so that values kept by an older release are not used.
ROLLUP_VERSION = 1
ALWAYS_REREAD_NS = 3 * DAY
DAYS_PER_SAVE = 60
NOT_IN_FINGERPRINT = {"sign", "each", "include", "exclude", "retire_after"}


class DenseSourceError(Exception):
    """Reading on would be slow; `read_with_rollup` has a cheaper way."""


class SourceReader:
    """Reads and resamples one source as it was known at an issue time.

    Every value depends only on the points within `context` nanoseconds of it. So reading in parts,
    from any start, gives what one reading of everything would.
    """

    def __init__(self, store: Store, source: LoadSource, step: pd.Timedelta, end: datetime) -> None:
        self.store, self.source = store, source
        self.until = pd.Timestamp(end).value
        self.note_log = NoteLog()
        is_counter = source.kind == "counter"
        self.rules = ResampleRules(
            step=duration_ns(step),
            stamped_at_end=source.label == "end",
            max_hold=duration_ns(source.max_hold) if source.max_hold else None,
            rollover=source.rollover,
            reach=COUNTER_REACH_NS if is_counter else DAY,
        )
        # A counter is checked against the peak power of whole days on either side.
        reach, hold = self.rules.reach, self.rules.hold
        self.context = max(reach, hold) + 2 * DAY if is_counter else reach + max(hold, 4 * HOUR)

    def read(self, grid: pd.DatetimeIndex, refuse_dense: bool = False) -> tuple[Values, Flags]:
        """Return mean power and where it is filled in, both shaped like `grid`."""
        power, filled = np.full(len(grid), np.nan), np.zeros(len(grid), bool)
        if grid.empty:
            return power, filled
        starts, step = grid.asi8, self.rules.step
        first = pd.Timestamp(starts[0] - self.context, tz="UTC")
        last = pd.Timestamp(min(starts[-1] + step + self.context, self.until) + 1, tz="UTC")
        held: list[tuple[Times, Values]] = []
        done = fresh = 0

        def resample(stop: int) -> tuple[Times, Values]:
            times, values = map(np.concatenate, zip(*held, strict=True))
            times, values = self._thinned(times, values)
            self.note_log.only_within(starts[done], starts[stop - 1] + step)
            power[done:stop], filled[done:stop] = on_grid(
                times,
                values,
                self.source.kind,
                self.rules,
                grid[done:stop],
                self.until,
                self.note_log,
            )
            needed = times >= starts[stop - 1] - self.context
            return times[needed], values[needed]

        for piece in read_series(self.store, self.source, first, last):
            times, values = as_arrays(piece)
            if refuse_dense and _is_dense(times):
                raise DenseSourceError
            held.append(self._thinned(times, values))
            fresh += len(held[-1][0])
            if fresh >= POINTS_AT_ONCE:
                ready = int(np.searchsorted(starts, times[-1] - self.context - step))
                if ready > done:
                    held, done, fresh = [resample(ready)], ready, 0
        if held and done < len(grid):
            resample(len(grid))
        return power, filled

    def _thinned(self, times: Times, values: Values) -> tuple[Times, Values]:
        """Keep a counter's first and last reading of each minute, which is all a grid can show."""
        if self.source.kind != "counter" or len(times) < 3:
            return times, values
        turns = np.diff(times // MINUTE) > 0
        keep = np.r_[True, turns] | np.r_[turns, True]
        return times[keep], values[keep]


def _is_dense(times: Times) -> bool:
    lasted = times[DENSE_POINTS:] - times[:-DENSE_POINTS]
    return bool((lasted < DENSE_POINTS * DENSE_SPACING_NS).any())


def read_with_rollup(
    reader: SourceReader, name: str, grid: pd.DatetimeIndex, keep: bool
) -> tuple[Values, Flags, list[str]]:
    """Return what `reader.read(grid)` does, and notes, taking older days from the rollup.

    With `keep`, days that can no longer change are saved as they are read.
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

    power, filled = np.full(len(whole), np.nan), np.zeros(len(whole), bool)
    selection = Selection(ROLLUP_MEASUREMENT, ("value", "filled"), tags)
    for points in read_whole(reader.store, selection, first, pd.Timestamp(settled * DAY, tz="UTC")):
        kept = points.fields.reindex(index=whole, columns=["value", "filled"])
        power, filled = (
            kept["value"].to_numpy(float, copy=True),
            (kept["filled"] > 0).to_numpy(copy=True),
        )

    done = np.unique(days[~np.isnan(power)])
    # A save may have been cut short within its last day.
    done = done[np.isin(done + 1, done)]
    notes = [f"{len(done)} days were taken from {ROLLUP_MEASUREMENT}"] if len(done) else []
    for part in _parts(np.flatnonzero(~np.isin(days, done)), DAYS_PER_SAVE * DAY // step):
        power[part], filled[part] = reader.read(whole[part])
        to_save = ~np.isnan(power[part]) & (days[part] < settled)
        if keep and to_save.any():
            fields = pd.DataFrame({"value": power[part], "filled": 1.0 * filled[part]}, whole[part])
            try:
                reader.store.write([Points(ROLLUP_MEASUREMENT, tags, fields[to_save])])
            except StoreError as error:  # It only saves time, so the forecast goes on without.
                notes.append(f"could not write {ROLLUP_MEASUREMENT}: {error}")
                keep = False
    return power[early:], filled[early:], notes


def _parts(positions: np.ndarray, longest: int) -> Iterator[slice]:
    """Yield slices over the consecutive runs of `positions`, none longer than `longest`."""
    for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1):
        for begin in range(0, len(run), longest):
            yield slice(run[begin], run[begin : begin + longest][-1] + 1)


def _fingerprint(reader: SourceReader, phase: int) -> str:
    """Return a hash of everything that the resampled values depend on."""
    settings = reader.source.model_dump(mode="json", exclude=NOT_IN_FINGERPRINT)
    text = json.dumps([ROLLUP_VERSION, settings, reader.rules.step, phase], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
