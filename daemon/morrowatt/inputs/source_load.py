"""Streams one source's load onto a grid in bounded memory."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS, HOUR_NS, MINUTE_NS
from forecasters.spacing import GAPS_PER_RUN
from morrowatt.inputs.counter_moves import (
    FAR_NS,
    WATCHED_NS,
    moves_seldom,
    needs_more_past,
    stands_still,
)
from morrowatt.inputs.counters import MAX_SPREAD_NS
from morrowatt.inputs.resample import as_arrays, duration_ns, on_grid
from morrowatt.inputs.selecting import read_with_text, selection_of
from morrowatt.inputs.series import NoteLog
from morrowatt.inputs.spans import Flags, ResampleRules, Times, Values
from morrowatt.settings.sources import LoadSource
from morrowatt.sources.copy.raw import CopiedSource, through_copy
from morrowatt.stores.protocol import Readable, Store, StoreError

POINTS_AT_ONCE = 500_000
COUNTER_REACH_NS = 3 * DAY_NS
# Enough to tell that energy is written once a day.
ENERGY_CONTEXT_NS = 4 * DAY_NS
# A source is dense when this many points in a row lie about a minute apart, or closer.
DENSE_POINTS = 1000
DENSE_SPACING_NS = 1.5 * MINUTE_NS

UNREAD_TEXT = "points whose text is no number, left out"


class DenseSourceError(Exception):
    """Reading on would be slow; `FastMeter` has a cheaper way."""


class SourceReader:
    """Reads and resamples one source as it was known at an issue time.

    Every value depends only on the points within `context` nanoseconds of it, but for a counter's
    standstills, rare moves and long gaps. So reading in parts, from any start, gives what one
    reading of everything would. The source is one of `Site.parts`, and no point outside its span is
    read: it may be in another unit. With `keep`, the copy of history in `store` is kept up to date.
    """

    def __init__(
        self,
        store: Store,
        server: Readable,
        source: LoadSource,
        step: pd.Timedelta,
        end: datetime,
        keep: bool = False,
    ) -> None:
        self.store, self.server, self.source, self.keep = store, server, source, keep
        self.write_error: StoreError | None = None
        """Why the copy could not be saved."""
        self.until = pd.Timestamp(end).value
        self.note_log = NoteLog()
        is_counter = source.kind == "counter"
        self.rules = ResampleRules(
            step=duration_ns(step),
            stamped_at_end=source.label == "end",
            max_hold=duration_ns(source.max_hold) if source.max_hold else None,
            rollover=source.rollover,
            reach=COUNTER_REACH_NS if is_counter else DAY_NS,
        )
        # A counter is checked against the peak power of whole days on either side.
        reach, hold = self.rules.reach, self.rules.hold
        self.context = (
            max(reach, hold) + 2 * DAY_NS if is_counter else reach + max(hold, 4 * HOUR_NS)
        )
        if source.kind == "energy":
            self.context = max(self.context, ENERGY_CONTEXT_NS)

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

        for piece in self._pieces(self._with_copy(first, last, refuse_dense), first, last):
            times, values = as_arrays(piece)
            if len(times) < len(piece) and not pd.api.types.is_numeric_dtype(piece):
                unread = np.setdiff1d(piece.index.as_unit("ns").asi8, times)
                self.note_log.only_within(starts[0], starts[-1] + step)
                self.note_log.add(UNREAD_TEXT, unread)
            if refuse_dense:
                _refuse_dense(times)
            held.append(self._thinned(times, values))
            fresh += len(held[-1][0])
            if fresh >= POINTS_AT_ONCE:
                ready = int(np.searchsorted(starts, times[-1] - self.context - step))
                if ready > done:
                    held, done, fresh = [resample(ready)], ready, 0
        if held and not done and self.source.kind == "counter":
            times, values = map(np.concatenate, zip(*held, strict=True))
            held = [*self._further_past(times, values, first), (times, values)]
        if held and done < len(grid):
            resample(len(grid))
        return power, filled

    def read_briefly(self, grid: pd.DatetimeIndex) -> tuple[Values, Flags] | None:
        """Return the newest hours from about an hour of context, or None if that is too little.

        It is enough where the points show their cadence, and a counter rises without a pause.
        """
        start, step = grid[0].value, self.rules.step
        span = start - self.rules.hold - step, self.until + 1
        times, values = self._uncopied(*span)
        before = int(times.searchsorted(start))
        if before <= GAPS_PER_RUN and not (before and (np.diff(times) == step).all()):
            return None
        kind, log = self.source.kind, NoteLog()
        if kind == "counter" and ((np.diff(values) < 0).any() or stands_still(times, values, step)):
            return None
        found = on_grid(*self._thinned(times, values), kind, self.rules, grid, self.until, log)
        return None if kind == "counter" and log.notes("UTC") else found

    def _uncopied(self, start: int, end: int) -> tuple[Times, Values]:
        """Return a short span's points from the source itself."""
        server = self.server.source if isinstance(self.server, CopiedSource) else self.server
        pieces = list(self._pieces(server, *(pd.Timestamp(t, tz="UTC") for t in (start, end))))
        return as_arrays(pd.concat(pieces) if pieces[1:] else pieces[0] if pieces else pd.Series())

    def _further_past(
        self, times: Times, values: Values, first: pd.Timestamp
    ) -> list[tuple[Times, Values]]:
        """Return a counter's points before `first`, if only they can show its habits."""
        if moves_seldom(values):
            span = first.value - FAR_NS, first.value
        elif len(times) and needs_more_past(times, values, first.value):
            if (stopped := self._stopped_by(times, values, first)) is None:
                return []
            span = stopped - WATCHED_NS[1] - DAY_NS, stopped
        else:
            return []
        start, end = (pd.Timestamp(time, tz="UTC") for time in span)
        pieces = self._pieces(self._with_copy(start, end, False), start, end)
        return [self._thinned(*as_arrays(piece)) for piece in pieces]

    def _stopped_by(self, times: Times, values: Values, first: pd.Timestamp) -> int | None:
        """Return `first`, or the earlier day by which the counter stood still; None if long ago."""
        width = 3 * int(np.median(np.diff(times))) + MINUTE_NS

        def stood_at(time: int) -> bool:
            return bool((self._uncopied(time - width, time)[1][-1:] == values[-1]).any())

        days = range(first.value - MAX_SPREAD_NS, first.value + 1, DAY_NS)
        if values[0] != values[-1]:
            return days[-1]
        if stood_at(days[0]):
            return None
        return days[bisect_left(days, True, hi=len(days) - 1, key=stood_at)]

    def _with_copy(self, start: datetime, end: datetime, refuse_dense: bool) -> Readable:
        """Return where to read the span. A dense meter's points are copied only to keep them."""
        first, stop = self.source.within(start, end)
        if first >= stop or not (refuse_dense or isinstance(self.server, CopiedSource)):
            return self.server
        server, error = through_copy(
            self.server,
            self.store,
            selection_of(self.source),
            first,
            pd.Timestamp(stop) + pd.Timedelta(1),  # A point on the edge may close an interval.
            now=pd.Timestamp(self.until, tz="UTC"),
            keep=self.keep,
            is_counter=self.source.kind == "counter",
            compares_all=not refuse_dense,  # `FastMeter` reads only days that may have changed.
            inspect=_refuse_dense if refuse_dense else None,
        )
        self.write_error = error or self.write_error
        return server

    def _pieces(self, server: Readable, start: datetime, end: datetime) -> Iterator[pd.Series]:
        """Yield the points from `start` to `end` that belong to the source's own span."""
        first, stop = map(pd.Timestamp, self.source.within(start, end))
        # A point that is stamped right on an edge may close the interval before it.
        is_counter = self.source.kind == "counter"
        if self.rules.stamped_at_end and not is_counter and first == self.source.start:
            first += pd.Timedelta(1)
        if (self.rules.stamped_at_end or is_counter) and stop < end:
            stop += pd.Timedelta(1)
        if first < stop:
            yield from read_with_text(server, self.source, first, stop)

    def _thinned(self, times: Times, values: Values) -> tuple[Times, Values]:
        """Keep a counter's first and last reading of each minute, which is all a grid can show."""
        if self.source.kind != "counter" or len(times) < 3:
            return times, values
        turns = np.diff(times // MINUTE_NS) > 0
        keep = np.r_[True, turns] | np.r_[turns, True]
        return times[keep], values[keep]


def _refuse_dense(times: Times) -> None:
    lasted = times[DENSE_POINTS:] - times[:-DENSE_POINTS]
    if (lasted < DENSE_POINTS * DENSE_SPACING_NS).any():
        raise DenseSourceError
