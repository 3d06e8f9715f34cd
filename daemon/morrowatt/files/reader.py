"""Reads a load file from start to finish: its table, times, values and step."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasters.errors import InvalidRequestError
from forecasters.place import check_timezone
from morrowatt.errors import UserError
from morrowatt.files import limits, spacing, words
from morrowatt.files.load_file import (
    LoadFile,
    RawSeries,
    signed_sum,
    step_of_terms,
    utc_index,
    with_even_lengths,
    with_turns_joined,
)
from morrowatt.files.notes import Notes, counted, quoted
from morrowatt.files.options import FileOptions, Label
from morrowatt.files.shapes import Floats, Mask, Rows
from morrowatt.files.spacing import usual_spacing
from morrowatt.files.tables.loading import load_sample, load_table
from morrowatt.files.tables.stacking import stacked
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.unpacking import unpack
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
from morrowatt.files.values.columns import find_load_column, note_unused_numbers
from morrowatt.files.values.covariates import read_covariates
from morrowatt.files.values.numbers import read_numbers
from morrowatt.files.values.quantity import FACTORS, kind_of, with_unit
from morrowatt.files.values.series_rows import one_block, one_series, split_condition, where
from morrowatt.spelling import option

KINDS = {"power": "power", "energy": "energy per interval", "counter": "a counter"}


def read_file(path: Path | Sequence[Path], options: FileOptions) -> LoadFile:
    """Return the load of a file, a folder or several, or raise a `UserError` with the remedy."""
    paths = [Path(path)] if isinstance(path, str | Path) else path
    name = f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else paths[0]
    timezone = "UTC" if options.timezone is None else options.timezone
    try:
        check_timezone(timezone)
    except InvalidRequestError as error:
        raise UserError(str(error)) from None
    zone_from_flag(options.file_timezone, option("file_timezone"))
    step = None if options.step is None else spacing.step_from_flag(options.step)
    try:
        return _read(paths, options, step, timezone)
    except UserError as error:
        raise UserError(f"{name}: {error}") from None
    except MemoryError:
        raise UserError(f"{name}: there is too little memory for it; {limits.REMEDY}") from None


def _read(paths: Sequence[Path], options: FileOptions, step: int | None, timezone: str) -> LoadFile:
    notes = Notes()
    table = _table(paths, options, notes)
    in_terms = tuple(term for term in (*options.plus, *options.minus) if "=" in term)
    first, covariates = read_series(table, options, notes, in_terms)
    terms = [first]
    for sign, term_options in _further_terms(table, options, notes):
        terms.append(replace(read_series(table, term_options, notes)[0], sign=sign))
        if np.array_equal(terms[-1].values, first.values, equal_nan=True):
            notes.cautions.append(
                f"A {option('plus')} or {option('minus')} has the same readings as the load itself."
            )
    note_unused_numbers(table, notes)
    terms = with_turns_joined(terms, notes)
    step = step_of_terms(terms, step, notes)
    terms = [replace(term, step=step, timezone=timezone) for term in terms]

    readings = signed_sum(terms)
    last = readings.load.last_valid_index()
    if last is None and len(terms) > 1:
        raise UserError(
            "the load and its terms have no interval in common; read each without "
            f"{option('plus')} and {option('minus')} to see its period"
        )
    if last is None:
        raise UserError("its readings do not cover a single interval; export a longer period")
    readings = replace(
        readings,
        load=readings.load.loc[:last],
        filled=readings.filled.loc[:last],
        notes=list(dict.fromkeys((*notes.cautions, *readings.notes))),
    )
    return LoadFile(readings, covariates, list(dict.fromkeys(notes.how)), terms)


def _table(paths: Sequence[Path], options: FileOptions, notes: Notes) -> Table:
    contents = unpack(paths)
    # A sample shows too long a period in a moment. All other faults are judged on the whole.
    try:
        if len(contents) == 1 and (sample := load_sample(contents[0][1], options)):
            timed_rows(sample, options, Notes())
    except UserError as error:
        if isinstance(error, limits.PeriodError):
            raise
    return load_table(contents, options, notes)


def _further_terms(
    table: Table, options: FileOptions, notes: Notes
) -> Iterator[tuple[int, FileOptions]]:
    """Yield the sign of each --plus and --minus, and the options that read it."""
    for sign, verb, terms in (1, "Added", options.plus), (-1, "Subtracted", options.minus):
        for term in terms:
            notes.how.append(f"{verb}: {quoted(term)}.")
            if "=" not in term:
                yield sign, replace(options, column=term)
                continue
            key = split_condition(table, term)[0]
            others = (kept for kept in options.where if split_condition(table, kept)[0] != key)
            yield sign, replace(options, where=(*others, term))


def timed_rows(
    table: Table, options: FileOptions, notes: Notes, without: tuple[str, ...] = ()
) -> tuple[Table, Timeline]:
    """Return the rows that pass --where and have a usable time, and their times."""
    table = where(table, options.where, without)
    site = zone_from_flag(options.timezone, option("timezone"))
    timeline = choose_timeline(table, find_timelines(table, options, site, notes))
    rows = usable_rows(table, timeline, notes)
    return table.take(rows), timeline.take(rows)


def _rows_of_series(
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
    table: Table, options: FileOptions, notes: Notes, without: tuple[str, ...] = ()
) -> tuple[RawSeries, pd.DataFrame]:
    """Return one series of the table and its covariates. `without` names other series' rows."""
    table, timeline = timed_rows(table, options, notes, without)
    column = find_load_column(table, timeline.used_columns, options, notes)
    name, used_columns = table.names[column], timeline.used_columns | {column}
    notes.columns |= used_columns
    has_load = table.columns[column] != ""
    beside = None
    if table.parts is not None and has_load.any():
        # Another file or block, without this column, may still hold the weather.
        own = np.isin(table.parts, table.parts[has_load])
        beside = None if own.all() else (table.take(~own), timeline.take(~own))
        table, timeline = table.take(own), timeline.take(own)
    rows = _rows_of_series(table, timeline, column, options, notes)
    if len(rows) < len(table):
        table, timeline = table.take(rows), timeline.take(rows)

    numbers = read_numbers(table, column, options.decimal, notes)
    if np.isnan(numbers.values).all():
        raise UserError(
            f"{quoted(name)} holds no numbers, but for example {table.cite(column, 0)}; choose "
            f"another with {option('column')}"
        )
    values, written_unit = with_unit(table, column, numbers, options, notes)
    unit = written_unit if written_unit in FACTORS else None
    if table.names[:2] == ["time", "load"] and "filled" in table.names:
        notes.columns.add(filled := table.names.index("filled"))
        values = _without_filled(values, table.columns[filled] == "1", notes)
    in_order = values[np.argsort(timeline.wall, kind="stable")]
    kind = kind_of(name, in_order, np.ptp(timeline.wall) / 86400, unit, options, notes)
    notes.how.append(f"Load: {quoted(name)}, {KINDS[kind]}{f' in {unit}' if unit else ''}.")
    if unit is None:
        says = f"is in {written_unit}, not in W or Wh" if written_unit else "names no unit"
        read_as = "power in its own unit" if kind == "power" else "its own unit per hour"
        notes.cautions.append(
            f"The file {says}, so the load is {read_as}; {option('unit')} names it."
        )

    if kind != "counter":
        is_native = (words.plain(timeline.name), words.plain(name)) == ("time", "load")
        timeline = with_edge(timeline, options.label, is_native, notes)
    times = in_utc(table, timeline, values, options, notes)
    interval = min(usual_spacing(times), 3600)
    if kind == "counter" and timeline.has_both_edges:
        times += interval  # beside an interval, a counter is as it stood at the end
    label: Label = "end" if timeline.edge == "end" and kind != "counter" else "start"

    stamps = times - interval * (label == "end")
    if beside:
        other_times = in_utc(*beside, np.full(len(beside[0]), np.nan), options, Notes())
        stamps = np.append(other_times - interval * (beside[1].edge == "end"), stamps)
    whole = stacked([("", beside[0]), ("", table)]) if beside else table
    covariates = pd.DataFrame(
        read_covariates(whole, used_columns, options, notes), range(len(whole))
    )
    covariates = covariates.groupby(stamps).last()
    covariates.index = utc_index(covariates.index.to_numpy(float))
    once = _deduplicated_rows(table, times, values, notes)
    series = RawSeries(times[once], values[once], kind, unit, label)
    if timeline.end is not None and kind != "counter":
        series = with_even_lengths(series, (timeline.end - timeline.clock)[once], notes)
    return series, covariates


def _without_filled(values: Floats, filled: Mask, notes: Notes) -> Floats:
    """Blank what `inspect --output` marked as filled in, so that it does not count as measured."""
    if filled.any():
        notes.cautions.append(f"Left out {counted(filled.sum(), 'value')} marked as filled in.")
    return np.where(filled, np.nan, values)


def _deduplicated_rows(table: Table, times: Floats, values: Floats, notes: Notes) -> Rows:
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
