"""Resamples raw points of power, energy or a counter to mean power on a regular grid."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.durations import DAY_NS
from forecasters.spacing import NEVER, cadence_of, daily_gaps
from morrowatt.inputs.counters import counter_spans
from morrowatt.inputs.series import NoteLog, Readings
from morrowatt.inputs.spans import Flags, ResampleRules, Spans, Times, Values, average, sample_spans
from morrowatt.settings.sources import Kind, Label
from morrowatt.units import convert_power, power_unit

# A series that is wholly in memory needs no tight bound, so a month's gap in a counter is spread.
WHOLE_SERIES_REACH_NS = 40 * DAY_NS


def site_grid(start: datetime, end: datetime, step: timedelta, timezone: str) -> pd.DatetimeIndex:
    """Return the interval starts from `start` up to, not including, `end`, on the zone's clock."""
    width, stop = duration_ns(step), pd.Timestamp(end).value
    offset = duration_ns(pd.Timestamp(end).tz_convert(timezone).utcoffset())
    first = pd.Timestamp(start).value
    first += -(first + offset) % width
    count = max(0, -((first - stop) // width))
    origin = pd.Timestamp(first, tz="UTC")
    return pd.date_range(origin, periods=count, freq=pd.Timedelta(width), unit="ns", name="time")


def mean_power(
    points: pd.Series,
    *,
    kind: Kind,
    unit: str | None,
    label: Label = "start",
    step: timedelta,
    timezone: str,
    to_unit: str | None = None,
    max_hold: timedelta | None = None,
    rollover: float | None = None,
) -> Readings:
    """Resample a whole series, from its first to its last interval. kWh becomes kW by default."""
    times, values = as_arrays(points)
    width = duration_ns(step)
    hold = duration_ns(max_hold) if max_hold else None
    reach = WHOLE_SERIES_REACH_NS if kind == "counter" else _reach(times)
    rules = ResampleRules(width, label == "end", hold, rollover, reach)
    note_log = NoteLog()
    grid = pd.DatetimeIndex([], dtype="datetime64[ns, UTC]", name="time")
    power, filled = np.empty(0), np.empty(0, bool)
    if len(times):
        # A value that holds says nothing of the time beyond the series, so the grid ends with it.
        ending = kind == "counter" or label == "end"
        own = min(_own_interval(times if not ending else -times[::-1], width), reach)
        first = times[0] - (own if ending and kind != "counter" else 0) - width + 1
        last = times[-1] + (0 if ending else own)
        grid = site_grid(_moment(first), _moment(last), step, timezone)
        until = times[-1] if kind == "counter" else NEVER * 2
        power, filled = on_grid(times, values, kind, rules, grid, until, note_log)
        known = np.flatnonzero(~np.isnan(power))
        inner = slice(known[0], known[-1] + 1) if len(known) else slice(0)
        grid, power, filled = grid[inner], power[inner], filled[inner]
    own_unit = unit and power_unit(unit)
    if own_unit and to_unit:
        power = convert_power(power, own_unit, to_unit)
    return Readings(
        load=pd.Series(power, grid, name="load"),
        filled=pd.Series(filled, grid),
        step=pd.Timedelta(width),
        unit=to_unit or own_unit,
        notes=note_log.notes(timezone),
    )


def on_grid(
    times: Times,
    values: Values,
    kind: Kind,
    rules: ResampleRules,
    grid: pd.DatetimeIndex,
    until: int,
    note_log: NoteLog,
) -> tuple[Values, Flags]:
    """Return mean power in the points' own unit, and where it is filled in, shaped like `grid`.

    `until` is the present, in nanoseconds since 1970.
    """
    if not len(times) or grid.empty:
        return np.full(len(grid), np.nan), np.zeros(len(grid), bool)
    first = grid[0].value
    if kind == "counter":
        spans: Spans = counter_spans(times, values, rules, first, until, note_log)
    else:
        spans = sample_spans(times, values, kind == "energy", rules, until, note_log)
    return average(spans, first, rules.step, len(grid))


def as_arrays(points: pd.Series) -> tuple[Times, Values]:
    """Return ascending times and their finite values. Of points with one time, the last is kept."""
    if points.empty:
        return np.empty(0, np.int64), np.empty(0)
    if not pd.api.types.is_numeric_dtype(points):
        points = pd.to_numeric(points, errors="coerce")
    times, values = points.index.as_unit("ns").asi8, points.to_numpy(float, na_value=np.nan)
    if not (finite := np.isfinite(values)).all():
        times, values = times[finite], values[finite]
    if (np.diff(times) <= 0).any():
        order = np.argsort(times, kind="stable")
        order = order[np.append(np.diff(times[order]) > 0, True)]
        times, values = times[order], values[order]
    return times, values


def duration_ns(duration: timedelta) -> int:
    return int(pd.Timedelta(duration).as_unit("ns").value)


def _moment(time: int) -> pd.Timestamp:
    return pd.Timestamp(time, tz="UTC")


def _reach(times: Times) -> int:
    """Return the reach for a whole series: a day, or more if a day holds too few readings."""
    usual = int(np.median(np.diff(times))) if len(times) > 1 else 0
    return min(max(DAY_NS, 12 * usual), WHOLE_SERIES_REACH_NS * 10)


def _own_interval(starts: Times, step: int) -> int:
    """Return the length of the last point's interval: its cadence, or 1 ns if it has none."""
    if daily_gaps(np.diff(starts[-50:]))[-1:].any():
        return DAY_NS
    cadence = int(cadence_of(starts[-50:], step, _reach(starts[-50:]))[-1])
    return max(cadence, 1)
