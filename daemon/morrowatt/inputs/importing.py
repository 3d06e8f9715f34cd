"""Writes a file into a site's imported history, replacing exactly its own rows and columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from forecasters.contract import WEATHER
from forecasters.durations import MINUTE_NS, SECOND_NS
from forecasters.grid import MAX_COVARIATE_HOLD
from morrowatt.errors import UserError
from morrowatt.inputs.forecast_columns import FORECAST_COLUMNS
from morrowatt.inputs.history import (
    EMPTIED,
    FORM_FIELD,
    LOAD_FIELDS,
    MEASUREMENT,
    RowForm,
    covariates_in,
    is_covariate,
    read_fields,
    stored_spans,
)
from morrowatt.inputs.series import Readings
from morrowatt.inputs.spans import Flags, Spans, Times, Values, average
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Points, Store, to_frame
from morrowatt.units import convert_power

NEAR = pd.Timedelta(days=7)
"""How far from a file's rows earlier ones are looked for."""


@dataclass(frozen=True)
class FileRows:
    """What a file's rows say beyond their values."""

    form: RowForm | None = None
    blanks: Mapping[str, pd.DatetimeIndex] = field(default_factory=dict)
    """By column, the times that have a row but no measured value. The load's key is `load`."""
    ends: Mapping[str, pd.Series] = field(default_factory=dict)
    """By covariate, when each of its rows ends, if the file shows that."""


@dataclass(frozen=True)
class EarlierImports:
    """What the reader of a file needs to know of the history that the file may correct."""

    store: Store
    name: str
    site: Site

    def covariates_near(self, times: pd.DatetimeIndex) -> list[str]:
        """Return the site's own covariates: those configured, or imported for about these times."""
        names = list(self.site.covariates)
        for edge in times.min(), times.max():
            stored = read_fields(self.store, self.name, edge - 8 * NEAR, edge + NEAR)
            names += filter(is_covariate, stored.dropna(axis=1, how="all").columns)
        return [name for name in dict.fromkeys(names) if name not in (*WEATHER, *FORECAST_COLUMNS)]

    def form_at(self, times: pd.DatetimeIndex) -> RowForm | None:
        """Return the usual form of the imported readings nearest to these times, if any."""
        wanted = ("value_step", FORM_FIELD)
        fields = read_fields(self.store, self.name, times.min() - NEAR, times.max() + NEAR, wanted)
        fields = fields.reindex(columns=list(wanted)).dropna(subset="value_step")
        if fields.empty:
            return None
        nearest = fields.iloc[fields.index.get_indexer(times, "nearest")]
        if nearest[FORM_FIELD].notna().any():
            return RowForm.from_text(nearest[FORM_FIELD].mode()[0])
        return RowForm(int(nearest["value_step"].mode()[0]))

    def spans_at(self, times: pd.DatetimeIndex) -> Spans:
        """Return the imported readings that begin at these times, in the site's unit."""
        fields = read_fields(self.store, self.name, times[0], times[-1] + NEAR, LOAD_FIELDS)
        spans, _ = stored_spans(fields, self.site)
        return spans.where(np.isin(spans.start, times.asi8))

    def power_at(self, starts: pd.DatetimeIndex, seconds: int) -> Values:
        """Return the mean imported power over so many seconds from each start, or else NaN."""
        fields = read_fields(self.store, self.name, starts[0], starts[-1] + NEAR, LOAD_FIELDS)
        first, width = starts[0].value, seconds * SECOND_NS
        places = (starts.asi8 - first) // width
        power, _ = average(stored_spans(fields, self.site)[0], first, width, places[-1] + 1)
        found: Values = power[places]
        return found


def write_history(
    store: Store,
    name: str,
    site: Site,
    readings: Readings,
    covariates: pd.DataFrame,
    rows: FileRows | None = None,
) -> dict[str, int]:
    """Store a file's load and covariates, and return by column how many values it emptied.

    A load without a unit is in the site's.
    """
    rows = rows or FileRows()
    names = [n for n in dict.fromkeys((*covariates.columns, *rows.blanks)) if n != "load"]
    if taken := [column for column in names if not is_covariate(column)]:
        raise UserError(f"a covariate cannot be stored as {taken[0]!r}; rename that column")
    load = convert_power(readings.load, readings.unit or site.unit, site.unit)
    columns = {
        column: _own_rows(values, rows.blanks.get(column))
        for column, values in (("load", load), *covariates.reindex(columns=names).items())
    }
    edges = [time for own in columns.values() if len(own) for time in own.index[[0, -1]]]
    if not edges:
        return {}
    stored = read_fields(store, name, min(edges) - MAX_COVARIATE_HOLD, max(edges) + NEAR)
    frames, emptied = [], {}
    for column, own in columns.items():
        if own.empty:
            continue
        if column == "load":
            frame, emptied[column] = _load_fields(own, readings, rows, stored, site)
        else:
            frame, emptied[column] = _covariate_fields(column, own, rows.ends.get(column), stored)
        frames.append(frame)
    fields = pd.concat(frames, axis=1, sort=True).dropna(how="all").dropna(axis=1, how="all")
    if not fields.empty:
        store.write([Points(MEASUREMENT, {"site": name}, fields)])
    return {column: count for column, count in emptied.items() if count}


def _own_rows(values: pd.Series, blanks: pd.DatetimeIndex | None) -> pd.Series:
    """Return the values that a file has, and NaN at the times that it leaves blank."""
    own = values.dropna().astype(float)
    own = own if blanks is None else own.reindex(own.index.union(blanks))
    return own.set_axis(pd.DatetimeIndex(own.index, tz="UTC").as_unit("ns"))


def _load_fields(
    load: pd.Series, readings: Readings, rows: FileRows, stored: pd.DataFrame, site: Site
) -> tuple[pd.DataFrame, int]:
    """Return the load's fields to write, and how many intervals they empty."""
    earlier, _ = stored_spans(stored, site)
    starts, power = load.index.asi8, load.to_numpy()
    filled = readings.filled.reindex(load.index, fill_value=False).to_numpy(bool)
    new = Spans(starts, starts + readings.step.value, power, filled)
    # Energy that was spread over a gap in the file says less than a reading that is stored there.
    is_spread = filled & ~load.index.isin(rows.blanks.get("load", []))
    yields = is_spread & _overlap(new, earlier.where(~earlier.guessed))
    new = new.where(~yields & (~np.isnan(power) | _overlap(new, earlier)))

    # Finer points within a new interval are overwritten, and a coarser one goes on after it.
    inner = stored.reindex(columns=["value_step"]).dropna().index.as_unit("ns").asi8
    own = _from(new, np.union1d(new.start, inner))
    rest = _from(earlier, np.setdiff1d(new.end, np.union1d(new.start, inner)))
    frames = []
    for spans, form in (own, rows.form and str(rows.form)), (rest, None):
        lengths = (spans.end - spans.start) / 1e9
        frame = to_frame(spans.start, {"value": spans.power, "value_step": lengths})
        frame["value_unit"], frame[FORM_FIELD] = site.unit, form
        _set_flag(frame, "value_filled", spans.guessed, stored)
        _set_flag(frame, "value" + EMPTIED, np.isnan(spans.power), stored)
        frames.append(frame)
    return pd.concat(frames).sort_index(), int(np.isnan(new.power).sum())


def _covariate_fields(
    name: str, values: pd.Series, ends: pd.Series | None, stored: pd.DataFrame
) -> tuple[pd.DataFrame, int]:
    """Return a covariate's fields to write, and how many of its values they empty."""
    earlier = covariates_in(stored).reindex(columns=[name])[name].dropna().index.as_unit("ns").asi8
    times, numbers = values.index.asi8, values.to_numpy()
    if ends is not None and len(earlier) > 1:
        # Coarser rows go on at the stored spacing, so that no older value stays between them.
        stops = pd.DatetimeIndex(ends.reindex(values.index)).as_unit("ns").asi8
        spans = Spans(times, np.maximum(stops, times + 1), numbers, np.zeros(len(times), bool))
        spacing = max(int(np.median(np.diff(earlier))), MINUTE_NS)
        is_coarser = 2 * spacing <= np.median(stops - times) and name not in WEATHER
        further = np.arange(times[0], stops[-1], spacing) if is_coarser else times
        spans = _from(spans, np.unique(np.concatenate((times, earlier, further))))
        times, numbers = spans.start, spans.power
    is_emptied = np.isnan(numbers) & np.isin(times, earlier)
    wanted = is_emptied | ~np.isnan(numbers)
    frame = to_frame(times[wanted], {name: numbers[wanted]})
    _set_flag(frame, name + EMPTIED, is_emptied[wanted], stored)
    return frame, int(is_emptied.sum())


def _overlap(spans: Spans, others: Spans) -> Flags:
    """Flag the spans that share time with any of the others."""
    begun = np.searchsorted(others.start, spans.end)
    shares: Flags = begun > np.searchsorted(others.end, spans.start, "right")
    return shares


def _from(spans: Spans, times: Times) -> Spans:
    """Return, for each of the times that lies in a span, the rest of that span."""
    owner = np.searchsorted(spans.start, times, "right") - 1
    inside = times < np.append(spans.end, np.iinfo(np.int64).min)[owner]
    owner = owner[inside]
    return Spans(times[inside], spans.end[owner], spans.power[owner], spans.guessed[owner])


def _set_flag(frame: pd.DataFrame, name: str, is_set: Flags, stored: pd.DataFrame) -> None:
    """Add a field that is 1 where it is set, and 0 only where a stored 1 must be undone."""
    was_set = stored.reindex(index=frame.index, columns=[name])[name] == 1
    frame[name] = np.where(is_set, 1.0, np.where(was_set, 0.0, np.nan))
