"""Reads a load file from start to finish: its table, times, values and step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasters.durations import HOUR_SECONDS
from forecasters.errors import InvalidRequestError
from forecasters.evaluation.outside import check_outside_names
from forecasters.place import check_timezone
from morrowatt.errors import UserError
from morrowatt.files import limits, spacing
from morrowatt.files.load_file import (
    LoadFile,
    RawSeries,
    are_twins,
    no_readings,
    signed_sum,
    step_of_terms,
    unmeasured_intervals,
    with_turns_joined,
)
from morrowatt.files.notes import Notes, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.series import read_series, timed_rows
from morrowatt.files.tables.loading import load_sample, load_table
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.unpacking import unpack
from morrowatt.files.times.zones import zone_from_flag
from morrowatt.files.values.columns import note_unused_numbers
from morrowatt.files.values.series_rows import split_condition
from morrowatt.inputs.importing import EarlierImports
from morrowatt.inputs.series import Readings
from morrowatt.spelling import option
from morrowatt.units import convert_power, power_unit


def read_file(
    path: Path | Sequence[Path], options: FileOptions, earlier: EarlierImports | None = None
) -> LoadFile:
    """Return the load of a file, a folder or several, or raise a `UserError` with the remedy.

    With `earlier`, it is read for importing, and may have a single row or no load at all.
    """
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
        return _read(paths, options, step, timezone, earlier)
    except UserError as error:
        raise UserError(f"{name}: {error}") from None
    except MemoryError:
        raise UserError(f"{name}: there is too little memory for it; {limits.REMEDY}") from None


def _read(
    paths: Sequence[Path],
    options: FileOptions,
    asked: int | None,
    timezone: str,
    earlier: EarlierImports | None,
) -> LoadFile:
    notes = Notes()
    table = _table(paths, options, notes)
    if len(table) == 1 and not earlier:
        raise UserError("it has fewer than two readings; export a longer period")
    in_terms = tuple(term for term in (*options.plus, *options.minus) if "=" in term)
    vendors, plain = options.outside_forecasts, options
    if vendors and earlier:
        raise UserError(f"an import keeps no {option('outside_forecasts')}; leave that out")
    places = [table.find(name, option("outside_forecasts")) for name in vendors]
    # Named as covariates, these columns are never taken for the load.
    options = replace(options, covariates=(*options.covariates, *vendors))
    first, covariates, rows = read_series(table, options, notes, in_terms, earlier)
    names = [table.names[at] if v.isdigit() else v for v, at in zip(vendors, places, strict=True)]
    covariates = covariates.drop(columns=names)
    terms = [] if first is None else [first]
    for sign, term_options in _further_terms(table, options, notes):
        term = read_series(table, term_options, notes, earlier=earlier)[0]
        terms += [] if term is None else [replace(term, sign=sign)]
    note_unused_numbers(table, notes)
    terms = with_turns_joined(terms, notes)
    step = step_of_terms(terms, asked, notes) if terms else HOUR_SECONDS
    terms = [replace(term, step=step, timezone=timezone) for term in terms]
    _check_nothing_counts_twice(terms, notes)

    is_blank = not terms or any(np.isnan(term.values).all() for term in terms)
    readings = no_readings(step) if is_blank else _trimmed_sum(terms)
    readings = replace(readings, notes=list(dict.fromkeys((*notes.cautions, *readings.notes))))
    if earlier and terms:
        blanks = {**rows.blanks, "load": unmeasured_intervals(terms)}
        form = rows.form and replace(rows.form, step=rows.form.step or step)
        rows = replace(rows, form=form, blanks=blanks)
    outside = None
    if vendors and terms:
        check_outside_names(names)
        columns = (_outside_forecast(table, replace(plain, column=v), terms[0]) for v in vendors)
        outside = pd.concat(dict(zip(names, columns, strict=True)), axis=1, sort=True)
    return LoadFile(readings, covariates, list(dict.fromkeys(notes.how)), terms, rows, outside)


def _outside_forecast(table: Table, options: FileOptions, load: RawSeries) -> pd.Series:
    """Read a column as mean power in the load's unit. If it names no unit, it is like the load."""
    notes, is_counter = Notes(), load.kind == "counter"
    if is_counter:
        options = replace(options, kind=None, unit=None)
    series = read_series(table, options, notes)[0]
    assert series
    if series.unit is None and not is_counter:
        series = replace(series, kind=load.kind, unit=load.unit)
    step = step_of_terms([series], None, notes)
    own = signed_sum([replace(series, step=step, timezone=load.timezone)])
    if own.unit and load.unit:
        return convert_power(own.measured, own.unit, power_unit(load.unit))
    return own.measured


def _trimmed_sum(terms: list[RawSeries]) -> Readings:
    """Return the sum of the terms, up to its last reading."""
    readings = signed_sum(terms)
    last = readings.load.last_valid_index()
    if last is None and len(terms) > 1:
        raise UserError(
            "the load and its terms have no interval in common; read each without "
            f"{option('plus')} and {option('minus')} to see its period"
        )
    if last is None:
        raise UserError("its readings do not cover a single interval; export a longer period")
    return replace(readings, load=readings.load.loc[:last], filled=readings.filled.loc[:last])


def _check_nothing_counts_twice(terms: list[RawSeries], notes: Notes) -> None:
    """Refuse a term that is the load itself in another unit, as its kW beside its kWh."""
    for term in terms[1:]:
        first, flags = terms[0], f"{option('plus')} or {option('minus')}"
        if np.array_equal(term.values, first.values, equal_nan=True) and term.unit == first.unit:
            notes.cautions.append(f"A {flags} has the same readings as the load itself.")
        elif (term.kind, term.unit) != (first.kind, first.unit) and are_twins(first, term):
            raise UserError(
                f"a {flags} is the same load again, only written in another way; leave it out"
            )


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
