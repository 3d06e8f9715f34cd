"""Reads one series, and the covariates in its rows, out of a table."""

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.lengths import with_even_lengths
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.options import FileOptions, Label
from morrowatt.files.points import Points, utc_index
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.tables.table import Table
from morrowatt.files.times.choice import choose_timeline
from morrowatt.files.times.edges import usual_spacing, with_edge
from morrowatt.files.times.moments import in_utc
from morrowatt.files.times.strays import usable_rows
from morrowatt.files.times.timeline import Timeline, find_timelines
from morrowatt.files.times.zones import zone_from_flag
from morrowatt.files.values.covariates import read_covariates
from morrowatt.files.values.load_column import find_load_column
from morrowatt.files.values.numbers import read_numbers
from morrowatt.files.values.quantity import kind_of, with_unit
from morrowatt.files.values.series_rows import one_series, where

KINDS = {"power": "power", "energy": "energy per interval", "counter": "a counter"}
MAX_CONFLICTS = 0.3
"""Of the times. With more, the rows are several series and not corrections."""


def timed_rows(table: Table, options: FileOptions, notes: Notes) -> tuple[Table, Timeline]:
    table = where(table, options.where)
    site = zone_from_flag(options.timezone, "--timezone")
    timeline = choose_timeline(find_timelines(table, options, site, notes))
    rows = usable_rows(table, timeline, notes)
    return table.take(rows), timeline.take(rows)


def read_series(table: Table, options: FileOptions, notes: Notes) -> tuple[Points, pd.DataFrame]:
    table, timeline = timed_rows(table, options, notes)
    column = find_load_column(table, timeline.spent, options, notes)
    name, spent = table.names[column], timeline.spent | {column}
    moments = timeline.wall - np.nan_to_num(timeline.offset)
    rows = one_series(table, moments, spent, (*options.plus, *options.minus), notes)
    table, timeline = table.take(rows), timeline.take(rows)

    numbers = read_numbers(table, column, options.decimal, notes)
    if np.isnan(numbers.values).all():
        raise UserError(
            f"{quoted(name)} holds no numbers, but for example {table.cite(column, 0)}; "
            "choose another with --column"
        )
    values, unit = with_unit(table, column, numbers, options.unit, notes)
    if table.names[:2] == ["time", "load"] and table.names[-1] == "filled":
        values = _without_filled(values, table.columns[-1] == "1", notes)
    kind = kind_of(name, values[np.argsort(timeline.wall, kind="stable")], unit, options, notes)
    notes.how.append(f"Load: {quoted(name)}, {KINDS[kind]}{f' in {unit}' if unit else ''}.")

    if kind != "counter":
        is_native = (words.plain(timeline.name), words.plain(name)) == ("time", "load")
        timeline = with_edge(timeline, options.label, is_native, notes)
    times = in_utc(table, timeline, values, options, notes)
    spacing = min(usual_spacing(times), 3600)
    if kind == "counter" and timeline.has_both_edges:
        times += spacing  # beside an interval, a counter is as it stood at the end
    label: Label = "end" if timeline.edge == "end" and kind != "counter" else "start"

    covariates = pd.DataFrame(read_covariates(table, spent, options, notes), range(len(table)))
    covariates = covariates.groupby(times).last()
    covariates.index = utc_index(covariates.index.to_numpy(float) - spacing * (label == "end"))
    once = _once_each(table, times, values, notes)
    points = Points(times[once], values[once], kind, unit, label)
    if timeline.end is not None and kind != "counter":
        points = with_even_lengths(points, (timeline.end - timeline.clock)[once], notes)
    return points, covariates


def _without_filled(values: Floats, filled: Mask, notes: Notes) -> Floats:
    """What `inspect --output` marked as filled in does not come back as measured."""
    if filled.any():
        notes.cautions.append(f"Left out {counted(filled.sum(), 'value')} marked as filled in.")
    return np.where(filled, np.nan, values)


def _once_each(table: Table, times: Floats, values: Floats, notes: Notes) -> Rows:
    """In order of time. Of rows with the same time, the last that has a reading counts."""
    order = np.lexsort((~np.isnan(values), times))
    order = order[~np.isnan(times[order])]
    times, values = times[order], values[order]
    repeated = np.diff(times, append=np.inf) == 0
    conflicts = repeated & ~np.isnan(values) & (values != np.roll(values, -1))
    if conflicts.any():
        at = int(np.argmax(conflicts))
        lines = f"lines {table.lines[order[at]]} and {table.lines[order[at + 1]]}"
        if conflicts.sum() > MAX_CONFLICTS * (~repeated).sum() + 1:
            raise UserError(
                f"many rows, such as {lines}, have the same time and different readings; choose "
                "one series with --where COLUMN=TEXT, or check that times have minutes and AM/PM"
            )
        notes.cautions.append(
            f"{counted(conflicts.sum(), 'time')} came again with another reading, first on "
            f"{lines}; the later row counts."
        )
    if copies := (repeated & ~conflicts).sum():
        notes.cautions.append(f"Left out {counted(copies, 'duplicate row')}.")
    kept: Rows = order[~repeated]
    return kept
