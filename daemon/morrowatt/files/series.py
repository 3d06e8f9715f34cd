"""Reads one series of a table: its rows, values, status and times, and the covariates beside it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS, HOUR_SECONDS
from morrowatt.errors import UserError
from morrowatt.files import corrections, words
from morrowatt.files.load_file import (
    RawSeries,
    utc_index,
    with_even_lengths,
)
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats, Rows
from morrowatt.files.spacing import usual_spacing
from morrowatt.files.tables.stacking import stacked
from morrowatt.files.tables.table import Table
from morrowatt.files.times.edges import with_edge
from morrowatt.files.times.timeline import (
    Timeline,
    choose_timeline,
    find_timelines,
    usable_rows,
    within_finer_rows,
)
from morrowatt.files.times.utc import in_utc, near_clock_change
from morrowatt.files.times.zones import zone_from_flag
from morrowatt.files.values.columns import NoLoadError, find_load_column
from morrowatt.files.values.covariates import read_covariates
from morrowatt.files.values.numbers import is_blank, read_numbers
from morrowatt.files.values.quantity import FACTORS, kind_of, with_unit
from morrowatt.files.values.series_rows import one_block, one_series, where
from morrowatt.files.values.status import read_status
from morrowatt.inputs.history import RowForm
from morrowatt.inputs.importing import EarlierImports, FileRows
from morrowatt.spelling import option
from morrowatt.units import WATTS

KINDS = {"power": "power", "energy": "energy per interval", "counter": "a counter"}


def timed_rows(
    table: Table,
    options: FileOptions,
    notes: Notes,
    without: tuple[str, ...] = (),
    is_import: bool = False,
) -> tuple[Table, Timeline]:
    """Return the rows that pass --where and have a usable time, and their times."""
    table = where(table, options.where, without)
    site = zone_from_flag(options.timezone, option("timezone"))
    timeline = choose_timeline(table, find_timelines(table, options, site, notes, is_import))
    rows = usable_rows(table, timeline, notes)
    return table.take(rows), timeline.take(rows)


def rows_of_series(
    table: Table, timeline: Timeline, column: int, options: FileOptions, notes: Notes
) -> Rows:
    """Return the rows of the one series that is read from this column."""
    moments = timeline.wall - np.nan_to_num(timeline.offset)
    values = np.zeros(len(table))
    if pd.Index(moments).has_duplicates:  # They are only compared, so any decimal mark serves.
        for decimal in options.decimal, "point", "comma":
            with suppress(UserError):
                values = read_numbers(table, column, decimal, Notes()).values
                break
    is_sure = ~near_clock_change(table, timeline, options)
    free = [c for c in range(len(table.names)) if c not in timeline.used_columns | {column}]
    sure_moments = np.where(is_sure, moments, np.nan)
    rows = np.flatnonzero(one_series(table, sure_moments, values, free, notes))
    if values.any() and (coarse := within_finer_rows(timeline.take(rows), values[rows])).any():
        notes.cautions.append(
            f"Left out {counted(coarse.sum(), 'row')} whose time the file also has in shorter "
            f"intervals, first on {table.place(rows[coarse][0])}."
        )
        rows = rows[~coarse]
    return rows[
        one_block(table.take(rows), moments[rows], values[rows], is_sure[rows], options.where)
    ]


def read_series(
    table: Table,
    options: FileOptions,
    notes: Notes,
    without: tuple[str, ...] = (),
    earlier: EarlierImports | None = None,
) -> tuple[RawSeries | None, pd.DataFrame, FileRows]:
    """Return one series of the table, its covariates, and what else its rows say.

    `without` names other series' rows. Only a table that is imported may lack the series.
    """
    table, timeline = timed_rows(table, options, notes, without, earlier is not None)
    notes.columns |= timeline.used_columns
    if earlier:
        options = corrections.with_known_covariates(table, timeline, options, earlier, notes)
    try:
        column = find_load_column(table, timeline.used_columns, options, notes, bool(earlier))
    except NoLoadError:
        if not earlier or options.plus or options.minus:
            raise
        covariates, rows = _covariates_alone(table, timeline, options, earlier, notes)
        if not rows.blanks:
            raise
        return None, covariates, rows
    name, used_columns = table.names[column], timeline.used_columns | {column}
    notes.columns.add(column)
    has_load = table.columns[column] != ""
    beside = None
    if table.parts is not None and has_load.any():
        # Another file or block, without this column, may still hold the weather.
        own = np.isin(table.parts, table.parts[has_load])
        beside = None if own.all() else (table.take(~own), timeline.take(~own))
        table, timeline = table.take(own), timeline.take(own)
    kept = rows_of_series(table, timeline, column, options, notes)
    if len(kept) < len(table):
        table, timeline = table.take(kept), timeline.take(kept)

    is_native = (words.plain(timeline.name), words.plain(name)) == ("time", "load")
    corrected = corrections.corrected_form(table, timeline, options, earlier) if earlier else None
    series = _values(table, timeline, column, options, corrected, notes, bool(earlier))
    if series.kind != "counter":
        label = options.label
        if corrected and corrected.label == "end" and not (label or timeline.edge or is_native):
            label = "end"
        timeline = with_edge(timeline, label, is_native, notes)
        series = replace(series, label=timeline.edge or "start")
    times = in_utc(table, timeline, series.values, options, notes)
    interval = min(corrected.step if corrected else usual_spacing(times), HOUR_SECONDS)
    if series.kind == "counter" and timeline.has_both_edges:
        times += interval  # beside an interval, a counter is as it stood at the end

    stamps = times - interval * (series.label == "end")
    if beside:
        other_times = in_utc(*beside, np.full(len(beside[0]), np.nan), options, Notes())
        stamps = np.append(other_times - interval * (beside[1].edge == "end"), stamps)
    whole = stacked([("", beside[0]), ("", table)]) if beside else table
    covariates, rows = _covariates(whole, stamps, used_columns, options, earlier, notes)
    once = deduplicated_rows(table, times, series.values, notes)
    series = replace(series, times=times).take(once)
    if timeline.end is not None and series.kind != "counter" and not corrected:
        series = with_even_lengths(series, (timeline.end - timeline.clock)[once], notes)
    if earlier:
        has_ends = timeline.end is not None or bool(timeline.period)
        series, form = corrections.as_imported(series, corrected, options, earlier, notes, has_ends)
        rows = replace(rows, form=form)
    return series, covariates, rows


def _values(
    table: Table,
    timeline: Timeline,
    column: int,
    options: FileOptions,
    corrected: RowForm | None,
    notes: Notes,
    may_be_blank: bool,
) -> RawSeries:
    """Return the column's readings with their unit, kind and status, on the file's own clock."""
    name = table.names[column]
    numbers = read_numbers(table, column, options.decimal, notes)
    if np.isnan(numbers.values).all() and not (may_be_blank and is_blank(table.columns[column])):
        raise UserError(
            f"{quoted(name)} holds no numbers, but for example {table.cite(column, 0)}; choose "
            f"another with {option('column')}"
        )
    values, written_unit = with_unit(table, column, numbers, options, notes)
    if corrected and corrected.unit and not written_unit and not options.kind:
        written_unit = corrected.unit
        notes.cautions.append(f"The file names no unit, and is read in {written_unit} as before.")
    unit = written_unit if written_unit in FACTORS else None
    estimated, null = read_status(table, column, timeline.used_columns, values, notes)
    values = np.where(null, np.nan, values)
    if corrected and corrected.kind == "counter" and unit not in WATTS and not options.kind:
        raise UserError(
            "it corrects a counter, and has too few rows to show whether it is one too; "
            f"pass {option('kind', 'counter')} or {option('kind', 'energy')}"
        )
    in_order = values[np.argsort(timeline.wall, kind="stable")]
    kind = kind_of(name, in_order, np.ptp(timeline.wall) / DAY_SECONDS, unit, options, notes)
    notes.how.append(f"Load: {quoted(name)}, {KINDS[kind]}{f' in {unit}' if unit else ''}.")
    if unit is None:
        says = f"is in {written_unit}, not in W or Wh" if written_unit else "names no unit"
        read_as = "power in its own unit" if kind == "power" else "its own unit per hour"
        notes.cautions.append(
            f"The file {says}, so the load is {read_as}; {option('unit')} names it."
        )
    if kind == "counter":  # Without the estimates, the energy between real readings is spread.
        return RawSeries(timeline.wall, np.where(estimated, np.nan, values), kind, unit, "start")
    return RawSeries(
        timeline.wall, values, kind, unit, "start", estimated=estimated if estimated.any() else None
    )


def _covariates_alone(
    table: Table, timeline: Timeline, options: FileOptions, earlier: EarlierImports, notes: Notes
) -> tuple[pd.DataFrame, FileRows]:
    """Return the covariates of a table without a load, such as next week's plan."""
    timeline = with_edge(timeline, options.label, True, notes)
    times = in_utc(table, timeline, np.ones(len(table)), options, notes)
    if timeline.edge == "end":
        times -= min(usual_spacing(times) or earlier.site.step.total_seconds(), HOUR_SECONDS)
    covariates, rows = _covariates(table, times, timeline.used_columns, options, earlier, notes)
    # One row of a plan lasts its day only if it has no time of day.
    if len(table) == 1 and ":" in table.columns[timeline.columns[-1]][0]:
        rows = replace(rows, ends={})
    return covariates, rows


def _covariates(
    table: Table,
    stamps: Floats,
    used_columns: frozenset[int],
    options: FileOptions,
    earlier: EarlierImports | None,
    notes: Notes,
) -> tuple[pd.DataFrame, FileRows]:
    """Return the covariates by UTC time and, for an import, which times each has rows for."""
    found = read_covariates(table, used_columns, options, notes, may_be_blank=bool(earlier))
    covariates = pd.DataFrame(found, range(len(table))).groupby(stamps).last()
    covariates.index = utc_index(covariates.index.to_numpy(float))
    if not earlier:
        return covariates, FileRows()
    blanks, ends = {}, {}
    for name, values in found.items():
        own, known = ~np.isnan(stamps), ~np.isnan(values)
        if table.parts is not None and known.any():  # The other files lack this column.
            own &= np.isin(table.parts, table.parts[known])
        times = utc_index(np.unique(stamps[own]))
        blanks[name] = times[covariates[name].reindex(times).isna()]
        if (until := corrections.row_ends(times, earlier.site.timezone)) is not None:
            ends[name] = pd.Series(until, times)
    return covariates.dropna(axis=1, how="all"), FileRows(None, blanks, ends)


def deduplicated_rows(table: Table, times: Floats, values: Floats, notes: Notes) -> Rows:
    """Return row numbers in order of time. Of rows with one time, the last with a reading stays."""
    order = np.lexsort((~np.isnan(values), times))
    order = order[~np.isnan(times[order])]
    times, values = times[order], values[order]
    repeated = np.diff(times, append=np.inf) == 0
    conflicts = repeated & ~np.isnan(values) & (values != np.roll(values, -1))
    if conflicts.any():
        at = int(np.argmax(conflicts))
        lines = f"{table.place(order[at])} and {table.place(order[at + 1])}"
        notes.cautions.append(
            f"{counted(conflicts.sum(), 'time')} came again with another reading, first on "
            f"{lines}; the later row counts."
        )
    if copies := (repeated & ~conflicts).sum():
        notes.cautions.append(f"Left out {counted(copies, 'duplicate row')}.")
    kept: Rows = order[~repeated]
    return kept
