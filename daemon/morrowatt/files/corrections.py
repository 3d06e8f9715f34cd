"""Reads a file for importing in the light of what was imported before.

A few rows do not show how long each lasts, or which edge their times mark. They are then read
like the readings that they correct.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.durations import DAY_SECONDS, HOUR_SECONDS
from forecasters.spacing import GAPS_PER_RUN, is_daily
from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.load_file import RawSeries, utc_index
from morrowatt.files.notes import Notes, quoted
from morrowatt.files.options import FileOptions
from morrowatt.files.shapes import Floats
from morrowatt.files.spacing import (
    STEPS,
    in_nanoseconds,
    lengths_in_hour,
    step_from_flag,
    usual_spacing,
)
from morrowatt.files.tables.table import Table
from morrowatt.files.times.timeline import Timeline
from morrowatt.files.times.utc import in_utc
from morrowatt.files.values.quantity import UNITS
from morrowatt.inputs.history import RowForm
from morrowatt.inputs.importing import EarlierImports
from morrowatt.spelling import option
from morrowatt.units import convert_power, power_unit

MIN_EXPORT_GAPS = 22
"""Rows with this many equal gaps are an export, not corrections. It is a 23-hour day's worth."""


def with_known_covariates(
    table: Table, timeline: Timeline, options: FileOptions, earlier: EarlierImports, notes: Notes
) -> FileOptions:
    """Add the site's covariates that the table has, so that none is taken for the load."""
    named = (options.column, *options.covariates, *options.plus, *options.minus)
    taken = {table.find(name, option("column")) for name in named if name and "=" not in name}
    free = [
        words.plain(name)
        for column, name in enumerate(table.names)
        if column not in taken | timeline.used_columns
    ]
    known = earlier.covariates_near(utc_index(timeline.wall))
    added = [name for name in known if free.count(words.plain(name)) == 1]
    notes.how += [f"{quoted(name)} is a covariate of the site." for name in added]
    return replace(options, covariates=(*options.covariates, *added))


def corrected_form(
    table: Table, timeline: Timeline, options: FileOptions, earlier: EarlierImports
) -> RowForm | None:
    """Return the form in which to read rows too few to show their own, or else None."""
    times = in_utc(table, timeline, np.ones(len(table)), options, Notes())
    times = np.unique(times[~np.isnan(times)])
    usual, kept = _kept_spacing(times)
    is_by_day = _at_midnight(utc_index(times), earlier.site.timezone)
    stated = _stated_step(timeline)
    is_export = usual <= HOUR_SECONDS and kept >= MIN_EXPORT_GAPS and not 0 < (stated or 0) < usual
    if is_export or not len(times):
        return None
    if is_by_day and is_daily(in_nanoseconds(times)):
        return None
    form = earlier.form_at(utc_index(times))
    if not form and len(times) > 1 and not (earlier.site.load or is_by_day or stated):
        return None  # There is nothing that it could correct.
    form = form or RowForm(int(earlier.site.step.total_seconds()))
    if form.step == DAY_SECONDS and is_by_day:
        return form
    if is_by_day and ":" not in table.columns[timeline.columns[-1]][0] and not timeline.period:
        raise UserError(
            f"{quoted(timeline.name)} has dates but no time of day; give each reading's time"
        )
    step = stated or (options.step and step_from_flag(options.step))
    if not step and form.step < usual <= HOUR_SECONDS and kept >= GAPS_PER_RUN:
        raise _unclear_length(usual, form.step)
    step = step or form.step
    is_on_step = not (times % step).any() or not (timeline.wall % step).any()
    return replace(form, step=step) if step in STEPS and is_on_step else None


def as_imported(
    series: RawSeries,
    corrected: RowForm | None,
    options: FileOptions,
    earlier: EarlierImports,
    notes: Notes,
    has_ends: bool = False,
) -> tuple[RawSeries, RowForm]:
    """Return the series as it is to be stored, and its form, whose step is 0 if it has none.

    `has_ends` says that the rows state how long they last.
    """
    step = corrected.step if corrected and series.kind != "counter" else 0
    unit = UNITS[options.unit.lower()] if options.unit else corrected and corrected.unit
    form = RowForm(step, series.label, series.kind, unit or None)
    if step == DAY_SECONDS and series.kind == "energy" and series.label == "start":
        return _by_hour(series, earlier.site.timezone), form
    if 0 < step < DAY_SECONDS:
        notes.cautions.append(
            f"Each row is read as one interval of {step // 60} minutes; {option('step')} sets "
            "another length."
        )
        return replace(series, step=step, is_sparse=True), form
    if series.kind == "energy" and series.is_daily:
        return series, replace(form, step=DAY_SECONDS)
    usual = usual_spacing(series.times)
    if series.kind == "energy" and usual in STEPS and not options.step:
        _check_rows_fill_their_step(series, usual, earlier)
    if series.kind == "power" and usual in STEPS and not has_ends:
        finer = _corrected_power(series, int(usual), options, earlier)
        if finer:
            return as_imported(replace(series, label=finer.label), finer, options, earlier, notes)
    return series, replace(form, step=int(usual) if usual in STEPS else 0)


def _corrected_power(
    series: RawSeries, spacing: int, options: FileOptions, earlier: EarlierImports
) -> RowForm | None:
    """Return the form of the finer readings that evenly spaced rows of power correct, if they do.

    Power does not show how long a row lasts. Rows that mostly fall on finer readings are an export
    only if they agree with the means of those, and otherwise the user must say.
    """
    starts = utc_index(series.times - spacing * (series.label == "end"))
    form = earlier.form_at(starts)
    if not form or not 0 < form.step < spacing:
        return None
    means, firsts = (earlier.power_at(starts, seconds) for seconds in (spacing, form.step))
    unit = power_unit(series.unit or earlier.site.unit)
    power = convert_power(series.values, unit, earlier.site.unit)
    known = ~np.isnan(power + means + firsts)
    if 2 * known.sum() <= len(known):
        return None
    if options.step:
        label = options.label or form.label
        return replace(form, label=label) if step_from_flag(options.step) == form.step else None
    to_means, to_firsts = (np.median(np.abs(power - old)[known]) for old in (means, firsts))
    if to_means > to_firsts / 2:
        raise _unclear_length(spacing, form.step)
    return None


def _unclear_length(spacing: float, corrected: int) -> UserError:
    own, finer = (f"{seconds / 60:g}min" for seconds in (spacing, corrected))
    return UserError(
        f"its rows are {own} apart, and the readings that it corrects {finer}; pass "
        f"{option('step', finer)} if each row is one of those, or {option('step', own)} if it "
        "lasts until the next"
    )


def _check_rows_fill_their_step(series: RawSeries, step: float, earlier: EarlierImports) -> None:
    """Refuse rows that look like an export, but have the energy of the finer ones they replace."""
    times = utc_index(series.times)
    stored = earlier.spans_at(times)
    if len(stored.start) < 2 or not series.unit:
        return
    finer = float(np.median(stored.end - stored.start)) / 1e9
    energy = series.values[np.isin(times.asi8, stored.start)]
    power = convert_power(energy * HOUR_SECONDS / step, power_unit(series.unit), earlier.site.unit)
    before = np.abs(stored.power[~np.isnan(power)]).sum()
    if finer < step and np.nansum(np.abs(power)) < before * np.sqrt(finer / step):
        raise UserError(
            f"its rows are {step / 60:g} minutes apart, but hold about the energy of the "
            f"{finer / 60:g} minutes that they correct; give each row's end in a further column, "
            f"or pass {option('step', f'{step / 60:g}min')} if a row lasts until the next"
        )


def row_ends(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex | None:
    """Return when each row ends, if the rows are days or keep a spacing; else None."""
    if _at_midnight(times, timezone):
        later = times + pd.Timedelta(days=1)
        return later - (_clock(later, timezone) - _clock(times, timezone) - pd.Timedelta(days=1))
    usual, kept = _kept_spacing(times.asi8 / 1e9)
    return times + pd.Timedelta(seconds=usual) if kept >= MIN_EXPORT_GAPS else None


def _kept_spacing(times: Floats) -> tuple[float, int]:
    """Return the commonest gap and its count, which is 0 if under a third of the gaps are such."""
    usual, gaps = usual_spacing(times), np.diff(times)
    count = int((gaps == usual).sum())
    return usual, count if 3 * count >= len(gaps) else 0


def _stated_step(timeline: Timeline) -> int | None:
    """Return the length of the rows if they state it: -1 where they differ in it."""
    if timeline.end is None:
        return timeline.period
    lengths = np.unique(lengths_in_hour(np.nan_to_num(timeline.end - timeline.clock)))
    return int(lengths[0]) if len(lengths) == 1 else -1


def _by_hour(series: RawSeries, timezone: str) -> RawSeries:
    """Spread each day's energy evenly over its hours."""
    starts = utc_index(series.times)
    hours = np.asarray((row_ends(starts, timezone) - starts) // pd.Timedelta(hours=1))
    each = series.take(np.repeat(np.arange(len(hours)), hours))
    times = each.times + np.concatenate(list(map(np.arange, hours))) * HOUR_SECONDS
    values = each.values / np.repeat(hours, hours)
    return replace(each, times=times, values=values, step=HOUR_SECONDS, is_sparse=True)


def _clock(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    return times.tz_convert(timezone).tz_localize(None)


def _at_midnight(times: pd.DatetimeIndex, timezone: str) -> bool:
    return bool(_clock(times, timezone).is_normalized)
