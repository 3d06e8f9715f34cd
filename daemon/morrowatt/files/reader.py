"""From a path to a load."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from forecasters.errors import InvalidRequestError
from forecasters.place import Place
from morrowatt.errors import UserError
from morrowatt.files import limits, spacing
from morrowatt.files.load_file import LoadFile, signed_sum
from morrowatt.files.notes import Notes, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.points import Points
from morrowatt.files.series_reader import read_series, timed_rows
from morrowatt.files.tables.loading import load_sample, load_table
from morrowatt.files.tables.table import Table
from morrowatt.files.tables.unpacking import unpack
from morrowatt.files.times.zones import zone_from_flag
from morrowatt.files.values.series_rows import split_condition


def read_file(path: Path, options: FileOptions) -> LoadFile:
    """Any file gives either a load or a `UserError` with the cause and the remedy."""
    timezone = "UTC" if options.timezone is None else options.timezone
    try:
        Place(timezone, options.country, options.latitude, options.longitude)
    except InvalidRequestError as error:
        raise UserError(str(error)) from None
    zone_from_flag(options.file_timezone, "--file-timezone")
    step = None if options.step is None else spacing.step_from_flag(options.step)
    try:
        return _read(path, options, step, timezone)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except MemoryError:
        raise UserError(f"{path}: there is too little memory for it; {limits.REMEDY}") from None


def _read(path: Path, options: FileOptions, step: int | None, timezone: str) -> LoadFile:
    notes = Notes()
    table = _table(path, options, notes)
    first, covariates = read_series(table, options, notes)
    terms = [first]
    for sign, term_options in _further_terms(table, options, notes):
        terms.append(replace(read_series(table, term_options, notes)[0], sign=sign))
        if np.array_equal(terms[-1].values, first.values, equal_nan=True):
            notes.cautions.append("A --plus or --minus has the same readings as the load itself.")
    step = _step(terms, step, notes)
    terms = [replace(term, step=step, timezone=timezone) for term in terms]

    readings = signed_sum(terms)
    last = readings.load.last_valid_index()
    if last is None:
        raise UserError("its readings do not cover a single interval; export a longer period")
    if readings.unit is None:
        read_as = "power in its own unit" if first.kind == "power" else "its own unit per hour"
        notes.cautions.append(f"The file names no unit, so the load is {read_as}; --unit names it.")
    readings = replace(
        readings,
        load=readings.load.loc[:last],
        filled=readings.filled.loc[:last],
        notes=list(dict.fromkeys((*notes.cautions, *readings.notes))),
    )
    return LoadFile(readings, covariates, list(dict.fromkeys(notes.how)), terms)


def _table(path: Path, options: FileOptions, notes: Notes) -> Table:
    content = unpack(path)
    # A sample shows too long a period in a moment. All other faults are judged on the whole.
    try:
        if isinstance(content, bytes) and (sample := load_sample(content, options)):
            timed_rows(sample, options, Notes())
    except UserError as error:
        if isinstance(error, limits.PeriodError):
            raise
    return load_table(content, options, notes)


def _further_terms(
    table: Table, options: FileOptions, notes: Notes
) -> Iterator[tuple[int, FileOptions]]:
    for sign, verb, terms in (1, "Added", options.plus), (-1, "Subtracted", options.minus):
        for term in terms:
            notes.how.append(f"{verb}: {quoted(term)}.")
            if "=" not in term:
                yield sign, replace(options, column=term)
                continue
            key = split_condition(table, term)[0]
            others = (kept for kept in options.where if split_condition(table, kept)[0] != key)
            yield sign, replace(options, where=(*others, term))


def _step(terms: list[Points], asked: int | None, notes: Notes) -> int:
    if any((~np.isnan(term.values)).sum() < 2 for term in terms):
        raise UserError("it has fewer than two readings; export a longer period")
    times = terms[0].reading_times
    own = spacing.own_step(times)
    step = asked or own or spacing.step_for_irregular(times)
    if not asked and not own:
        notes.cautions.append(
            "The readings keep no step of a minute or more that divides an hour, so they are "
            f"averaged by time over {step // 60} minutes; --step sets another."
        )
    if max(np.ptp(term.times) for term in terms) / step > limits.MAX_INTERVALS:
        raise UserError(
            f"its period has more than the limit of {limits.MAX_INTERVALS:,} intervals; "
            "pass a longer --step, such as 15min"
        )
    return step
