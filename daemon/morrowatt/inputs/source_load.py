"""Streams one source out of the store and onto a grid, in bounded memory."""

from datetime import datetime

import numpy as np
import pandas as pd

from morrowatt.inputs.remarks import Remarks
from morrowatt.inputs.resample import as_arrays, nanoseconds, on_grid
from morrowatt.inputs.samples import Rules
from morrowatt.inputs.selecting import read_series
from morrowatt.inputs.spans import DAY, HOUR, MINUTE, Flags, Times, Values
from morrowatt.settings.sources import LoadSource
from morrowatt.stores.protocol import Store

POINTS_AT_ONCE = 500_000
COUNTER_REACH = 3 * DAY
# A source is dense when this many points in a row lie about a minute apart, or closer.
DENSE_POINTS = 1000
DENSE_SPACING = 1.5 * MINUTE


class DenseSourceError(Exception):
    """Reading on would be slow; `rollup` has a cheaper way."""


class SourceReader:
    """Every value depends only on the points within `context` of it, up to the issue time.

    That is why reading in parts, from any start, gives what one reading of everything would.
    """

    def __init__(self, store: Store, source: LoadSource, step: pd.Timedelta, end: datetime) -> None:
        self.store, self.source = store, source
        self.until = pd.Timestamp(end).value
        self.remarks = Remarks()
        is_counter = source.kind == "counter"
        self.rules = Rules(
            step=nanoseconds(step),
            stamped_at_end=source.label == "end",
            max_hold=nanoseconds(source.max_hold) if source.max_hold else None,
            rollover=source.rollover,
            reach=COUNTER_REACH if is_counter else DAY,
        )
        # A counter is judged by the peak power of whole days on either side.
        reach, hold = self.rules.reach, self.rules.hold
        self.context = max(reach, hold) + 2 * DAY if is_counter else reach + max(hold, 4 * HOUR)

    def read(self, grid: pd.DatetimeIndex, refuse_dense: bool = False) -> tuple[Values, Flags]:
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
            self.remarks.only_within(starts[done], starts[stop - 1] + step)
            power[done:stop], filled[done:stop] = on_grid(
                times,
                values,
                self.source.kind,
                self.rules,
                grid[done:stop],
                self.until,
                self.remarks,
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
        """Of a counter, the first and last reading of each minute tell all a grid can show."""
        if self.source.kind != "counter" or len(times) < 3:
            return times, values
        turns = np.diff(times // MINUTE) > 0
        keep = np.r_[True, turns] | np.r_[turns, True]
        return times[keep], values[keep]


def _is_dense(times: Times) -> bool:
    lasted = times[DENSE_POINTS:] - times[:-DENSE_POINTS]
    return bool((lasted < DENSE_POINTS * DENSE_SPACING).any())
