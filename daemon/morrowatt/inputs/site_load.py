"""Reads a site's load as known at an issue time: the sum of its sources, and imported history."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS
from morrowatt.inputs.counter_moves import WATCHED_NS, frozen_intervals
from morrowatt.inputs.counters import FROZEN_NOTE, MAX_SPREAD_NS
from morrowatt.inputs.estimates import estimated_intervals
from morrowatt.inputs.fast_meter import FastMeter
from morrowatt.inputs.history import read_imported_load
from morrowatt.inputs.resample import site_grid
from morrowatt.inputs.selecting import (
    copy_notes,
    describe,
    file_faults,
    refuse_local_times,
    server_of,
)
from morrowatt.inputs.series import NoteLog, Readings, describe_period
from morrowatt.inputs.source_load import DenseSourceError, SourceReader
from morrowatt.inputs.spans import Flags, Values
from morrowatt.settings.site import Site
from morrowatt.settings.sources import LoadSource
from morrowatt.sources.copy.raw import CopiedSource
from morrowatt.sources.protocol import NO_SOURCES, Sources
from morrowatt.stores.protocol import Store
from morrowatt.units import convert_power, power_unit


def read_load(
    store: Store,
    name: str,
    site: Site,
    start: datetime,
    end: datetime,
    keep: bool = False,
    sources: Sources = NO_SOURCES,
    brief: bool = False,
) -> Readings:
    """Return the intervals from `start` that have ended by `end`. No later point has influence.

    With `keep`, the copy of history in the store is brought up to date.
    `brief` is for the newest hours: it reads few points before them, and may give no notes.
    """
    step = pd.Timedelta(site.step).as_unit("ns")
    grid = site_grid(start, end, step, site.timezone)
    grid = grid[: grid.searchsorted(pd.Timestamp(end) - step, "right")]
    read = partial(_sum_of_parts, store, name, site, end, sources)
    load, filled, notes = read(grid, keep, brief)
    if site.parts[1:] and all(part.kind == "counter" for part in site.parts):
        frozen = slice(len(grid) - _frozen_together(load, grid, step, read), None)
        notes += _counted(FROZEN_NOTE, grid[frozen], site)
        load[frozen] = np.nan

    if len(wanted := np.flatnonzero(np.isnan(load) | filled)):
        span = slice(wanted[0], wanted[-1] + 1)
        imported, estimated = read_imported_load(store, name, site, grid[span], end)
        is_better = np.isnan(load[span]) | filled[span] & ~estimated
        rows = np.flatnonzero(is_better & ~np.isnan(imported))
        found = wanted[0] + rows
        load[found], filled[found] = imported[rows], estimated[rows]
        notes += _counted("intervals taken from imported history", grid[found], site)

    for period in site.exclude:
        first, stop = map(pd.Timestamp, period.span(site.place))
        touched = slice(grid.searchsorted(first - step, "right"), grid.searchsorted(stop))
        load[touched] = np.nan
        notes += _counted("intervals excluded by the settings", grid[touched], site)

    filled &= ~np.isnan(load)
    return Readings(
        pd.Series(load, grid, name="load"), pd.Series(filled, grid), step, site.unit, notes
    )


def _sum_of_parts(
    store: Store,
    name: str,
    site: Site,
    end: datetime,
    sources: Sources,
    grid: pd.DatetimeIndex,
    keep: bool = False,
    brief: bool = False,
) -> tuple[Values, Flags, list[str]]:
    """Return the load and where it is filled in, both shaped like `grid`, and the notes."""
    step = pd.Timedelta(site.step).as_unit("ns")
    load = np.zeros(len(grid))
    filled, counted = np.zeros((2, len(grid)), bool)
    notes: list[str] = []

    for source in site.parts:
        shares = _shares_in_span(source, grid, step)
        if not (inside := shares > 0).any():
            continue
        server = server_of(source, store, sources)
        if not brief:
            refuse_local_times(server, source, site.timezone, end)
        may_copy = getattr(server, "keep_copy", None) is not False
        reader = SourceReader(store, server, source, step, end, keep and may_copy)
        if brief and (found := reader.read_briefly(grid[inside])):
            power, guessed = found
        else:
            power, guessed = _read_source(name, reader, grid[inside])
        source_notes = reader.note_log.notes(site.timezone) + copy_notes(source, reader.write_error)
        source_notes += [] if brief else file_faults(server, source)
        power = convert_power(power, power_unit(source.unit), site.unit)
        load[inside] += source.sign * shares[inside] * power
        marked = estimated_intervals(server, source, grid[inside], step, end)
        source_notes += _counted("intervals marked as estimated", grid[inside][marked], site)
        filled[inside] |= guessed | marked | (shares[inside] < 1)
        counted |= inside
        notes += [f"{describe(source)}: {note}" if site.load[1:] else note for note in source_notes]
    load[~counted] = np.nan
    return load, filled, notes


def _frozen_together(
    load: Values,
    grid: pd.DatetimeIndex,
    step: pd.Timedelta,
    read: Callable[[pd.DatetimeIndex], tuple[Values, Flags, list[str]]],
) -> int:
    """Return for how many of the grid's last intervals all counters have been frozen.

    If the grid is too short to tell, the time before it is read too.
    """
    if not (load[~np.isnan(load)][-1:] == 0).any():
        return 0
    whole, watched = load, WATCHED_NS[1] // step.value
    for reach in WATCHED_NS[1] + DAY_NS, WATCHED_NS[1] + MAX_SPREAD_NS:
        if np.nan_to_num(whole[watched:]).any():
            break
        earlier = pd.date_range(end=grid[0] - step, periods=reach // step.value, freq=step)
        whole = np.r_[read(earlier.as_unit("ns"))[0], load]
    return min(len(load), frozen_intervals(whole, step.value))


def _shares_in_span(source: LoadSource, grid: pd.DatetimeIndex, step: pd.Timedelta) -> Values:
    """Return the share of each interval in which the part counts, shaped like `grid`."""
    if grid.empty:
        return np.empty(0)
    first, stop = (pd.Timestamp(edge).value for edge in source.within(grid[0], grid[-1] + step))
    overlap = np.minimum(grid.asi8 + step.value, stop) - np.maximum(grid.asi8, first)
    shares: Values = np.maximum(overlap, 0) / step.value
    return shares


def _read_source(name: str, reader: SourceReader, grid: pd.DatetimeIndex) -> tuple[Values, Flags]:
    """Read the points, or the resampled values if it is a fast meter or was one."""
    fast = FastMeter(name, reader, grid)
    # Here this is the quicker way to tell, as the copy may hold millions of points.
    if isinstance(reader.server, CopiedSource) and (kept := fast.kept()).days_with_points():
        return fast.load(kept)
    with suppress(DenseSourceError):
        power, filled = reader.read(grid, refuse_dense=True)
        first = min(grid.asi8[~np.isnan(power)][:1], default=reader.until)
        if not _may_have_been_fast(grid, first) or not fast.kept(before=first).days_with_points():
            return power, filled
    reader.note_log = NoteLog()
    return fast.load(fast.kept())


def _may_have_been_fast(grid: pd.DatetimeIndex, first_value: int) -> bool:
    """Return whether a fast meter's points may have expired before the first value that was read.

    Two days of points show that a meter is slow now. Whether it has always been so is asked only
    for a forecast's long window, since scoring runs often and keeps its expired actuals anyway.
    """
    start, end = grid[0].value, grid[-1].value
    is_slow_now = end - first_value > 2 * DAY_NS
    return bool(first_value - start >= DAY_NS and (not is_slow_now or end - start > 60 * DAY_NS))


def _counted(what: str, times: pd.DatetimeIndex, site: Site) -> list[str]:
    if times.empty:
        return []
    return [f"{what}: {len(times):,} {describe_period((times[0], times[-1]), site.timezone)}"]
