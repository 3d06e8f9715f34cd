"""Turns pandas objects into datasets, one for each series, and a file's content into a frame."""

from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from forecasters.arguments import as_load, as_weather
from forecasters.contract import WEATHER
from forecasters.durations import DAY_SECONDS, HOUR
from forecasters.errors import ForecastError, InvalidRequestError, NoReadingsError
from forecasters.evaluation.outside import check_outside_names
from forecasters.grid import align_covariates
from forecasters.screening.outside import held_on_grid
from forecasters.spacing import far_from_the_rest
from morrowatt.api.datasets import FileDataset, with_calendars_read
from morrowatt.errors import UserError
from morrowatt.files.load_file import LoadFile, RawSeries, signed_sum, step_of_terms
from morrowatt.files.notes import Notes, counted
from morrowatt.files.options import FileOptions, Kind
from morrowatt.files.shapes import Mask
from morrowatt.files.values.covariates import weather_named
from morrowatt.files.values.quantity import kind_of
from morrowatt.files.values.series_rows import MAX_CORRECTED_SHARE
from morrowatt.inputs.forecast_columns import FORECAST_COLUMNS
from morrowatt.inputs.series import Readings
from morrowatt.settings.site import Site
from morrowatt.units import WATTS

ID = "unique_id"
TIME_COLUMNS = ("ds", "time")
LOAD_COLUMNS = ("y", "load")
FILLED = "filled"
BESIDE_LOAD = {*WEATHER, *FORECAST_COLUMNS, FILLED}


def datasets_of(
    load: Any, weather: Any, past_forecasts: Any, site: Site, kind: Kind | None, outside: Any = None
) -> tuple[dict[Hashable, FileDataset], list[str]]:
    """Return a dataset for each series, and notes on those without readings, which get none.

    A single series has the key None.
    """
    series = _split(load)
    weather_of, past_of = (
        _Shared(given, site.timezone, what, None not in series)
        for given, what in ((weather, "weather"), (past_forecasts, "past_weather_forecasts"))
    )
    outside_of = _outside_forecasts(outside, series.keys(), site.timezone, kind)
    datasets, notes = {}, []
    for key, (own, beside) in series.items():
        try:
            with naming(key):
                dataset = _dataset(key, own, beside, weather_of[key], site, kind)
                content = replace(dataset.content, outside_forecasts=outside_of.get(key))
                datasets[key] = replace(
                    dataset, content=content, past_weather_forecasts=past_of[key]
                )
        except NoReadingsError as error:
            notes.append(str(error))
    if not datasets:
        raise NoReadingsError(notes[0] if notes else "the load has no rows")
    datasets = dict(zip(datasets, with_calendars_read(list(datasets.values())), strict=True))
    return datasets, [*(f"Left out {note}" for note in notes), *_misnamed(datasets.values())]


def _outside_forecasts(
    given: Any, keys: Collection[Hashable], timezone: str, kind: Kind | None
) -> dict[Hashable, pd.DataFrame]:
    """Return the outside forecasts as mean power, for each series that has any."""
    if given is None:
        return {}
    what, table = "outside forecast", _by_time(given)
    if isinstance(table, pd.Series):  # It may have the name of the load that it was made from.
        is_named = isinstance(table.name, str) and table.name not in LOAD_COLUMNS
        table = table.to_frame(table.name if is_named else "outside")
    is_long = isinstance(table, pd.DataFrame) and ID in table
    if is_long == (None in keys) and (is_long or len(keys) > 1):
        remedy = "drop it" if is_long else "add one, since a forecast is of one series"
        raise InvalidRequestError(f"only one of the load and the {what} has a {ID}; {remedy}")
    groups = _groups(table, what) if is_long else dict.fromkeys(keys, table)
    if groups.keys().isdisjoint(keys):
        raise InvalidRequestError(f"no {ID} of the {what} is one of the load's; rename them")
    found = {}
    for key, rows in groups.items():
        if (frame := as_weather(rows, timezone, what)) is None:
            continue
        frame = frame.rename(columns=str)
        check_outside_names(frame.columns)
        if own := [name for name in LOAD_COLUMNS if name in frame]:
            raise InvalidRequestError(
                f"the {what} has a column {own[0]!r}; drop it if it is the load, or else rename it"
            )
        if is_long:  # Not each vendor forecasts each series.
            frame = frame.dropna(axis="columns", how="all")
        if kind == "energy":
            hours = frame.apply(lambda column: column.dropna().index.diff().median() / HOUR)
            frame /= hours
        if frame.shape[1]:
            found[key] = frame
    return found


def _misnamed(datasets: Iterable[FileDataset]) -> list[str]:
    """Return a note for each input that looks like weather, but that no model would take for it."""
    names = dict.fromkeys(name for each in datasets for name in each.content.covariates)
    return [
        f"{name!r} counts as an input of your own; if it is the weather, rename it {found[0]!r}."
        for name in names
        if (found := weather_named(str(name))) and found[0] not in names
    ]


def zone_of(load: Any) -> tzinfo | None:
    """Return the time zone that a load's times have, if any."""
    zone: tzinfo | None = getattr(getattr(_by_time(load), "index", None), "tz", None)
    return zone


@contextmanager
def naming(key: Hashable) -> Iterator[None]:
    """Add the name of one of several series to an error."""
    try:
        yield
    except ForecastError as error:
        raise error if key is None else type(error)(f"series {key}: {error}") from None


def _split(load: Any) -> dict[Hashable, tuple[Any, pd.DataFrame | None]]:
    """Return each series' load, and the columns beside it."""
    table = _by_time(load)
    if not isinstance(table, pd.DataFrame):
        return {None: (table, None)}
    if table.columns.has_duplicates or table.columns.nlevels > 1:
        raise InvalidRequestError("the load's columns need one distinct name each; rename them")
    if not isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) and len(table):
        raise InvalidRequestError(
            "the load needs a DatetimeIndex, or its times in the column ds; several series are a "
            f"column each, or the long form {ID}, ds and y"
        )
    if ID not in table and table.index.has_duplicates and (labels := _labels(table)):
        raise InvalidRequestError(
            f"the load has repeated times; if {labels[0]!r} tells series apart, rename it {ID}"
        )
    if ID in table or (isinstance(load, pd.DataFrame) and {"ds", "y"} <= set(load)):
        column = next((name for name in LOAD_COLUMNS if name in table), None)
        if column is None:
            raise InvalidRequestError(f"the long form has the columns {ID}, ds and y; rename yours")
        groups = _groups(table, "load") if ID in table else {None: table}
        return {key: (rows[column], rows.drop(columns=column)) for key, rows in groups.items()}
    others = set(table) - BESIDE_LOAD
    if table.shape[1] == 1:
        return {None: (table, None)}
    if len(others) == 1:
        (column,) = others
        return {None: (table[column], table.drop(columns=column))}
    if len(others) < table.shape[1] or "load" in others:
        raise InvalidRequestError(
            f"it is unclear which of the columns {', '.join(map(str, table.columns[:8]))} are "
            "loads; pass the loads alone, and all other inputs as `weather`"
        )
    return {name: (column, None) for name, column in table.items()}


def _labels(table: pd.DataFrame) -> list[Hashable]:
    """Return the columns that give each row of a time another value, as the series' names do."""
    return [
        name
        for name, column in table.items()
        if name not in LOAD_COLUMNS
        and column.dtype.kind != "f"
        and not pd.MultiIndex.from_arrays([table.index, column]).has_duplicates
    ]


def _by_time(given: Any) -> Any:
    """Return a table with its times as the index, and `unique_id`, if it has one, as a column."""
    if isinstance(given, pd.Series | pd.DataFrame) and ID in given.index.names:
        given = given.reset_index(None if given.index.nlevels == 1 else ID)
    if not isinstance(given, pd.DataFrame):
        return given
    name = next((name for name in TIME_COLUMNS if name in given.columns), None)
    if name is None:
        return given
    times = given[name]
    if pd.api.types.infer_dtype(times) in ("string", "datetime"):
        has_offset = times.astype(str).str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$")
        try:
            times = pd.to_datetime(times, format="ISO8601", utc=bool(has_offset.all()))
        except ValueError:
            raise InvalidRequestError(
                f"the column {name} does not hold times like 2024-04-20 22:00; convert it with "
                "pd.to_datetime"
            ) from None
    return given.drop(columns=name).set_axis(pd.Index(times))


def _groups(table: pd.DataFrame, what: str) -> dict[Hashable, pd.DataFrame]:
    if table[ID].hasnans:
        raise InvalidRequestError(f"some rows of the {what} have no {ID}; fill it in or drop them")
    return {
        key: rows.drop(columns=ID) for key, rows in table.groupby(ID, sort=False, observed=True)
    }


class _Shared:
    """Weather that all series share, or that has rows for each."""

    def __init__(self, given: Any, timezone: str, what: str, has_ids: bool) -> None:
        table = _by_time(given)
        self._what, self._timezone = what, timezone
        is_long = isinstance(table, pd.DataFrame) and ID in table
        if is_long and not has_ids:
            raise InvalidRequestError(f"the {what} has a {ID}, but the load has none; drop it")
        self._own = _groups(table, what) if is_long else None
        self._common = None if is_long else as_weather(table, timezone, what)

    def __getitem__(self, key: Hashable) -> pd.DataFrame | None:
        if self._own is None:
            return self._common
        if key not in self._own:
            raise InvalidRequestError(f"the {self._what} has no rows with this {ID}; add them")
        return as_weather(self._own[key], self._timezone, self._what)


def _dataset(
    key: Hashable,
    given: Any,
    beside: pd.DataFrame | None,
    weather: pd.DataFrame | None,
    site: Site,
    kind: Kind | None,
) -> FileDataset:
    notes = Notes()
    if (outdated := _outdated_rows(given)).any():
        notes.cautions.append(
            f"{counted(outdated.sum(), 'time')} came again; the later row counts."
        )
        given, beside = given[~outdated], None if beside is None else beside[~outdated]
    load = as_load(given, site.timezone)
    load = load.where(np.isfinite(load))
    if load.count() < 2:
        raise NoReadingsError("there are no readings to forecast from")

    covariates = as_weather(_without_static(beside, weather), site.timezone, "table")
    covariates = pd.DataFrame(index=load.index) if covariates is None else covariates
    filled = covariates.pop(FILLED) == 1 if FILLED in covariates else pd.Series(False, load.index)
    covariates = covariates.dropna(how="all")
    if weather is not None:
        # The table that the load came from may be passed whole. The load must not predict itself.
        own = given.name if isinstance(given, pd.Series) else given.columns[0]
        weather = weather.drop(columns=[*LOAD_COLUMNS, FILLED, own], errors="ignore")
        covariates = weather if covariates.empty else weather.combine_first(covariates)

    unit = site.unit or getattr(given, "attrs", {}).get("unit")
    try:
        readings, terms = _read(load, filled, unit, site, kind, notes)
    except UserError as error:
        raise InvalidRequestError(f"the load cannot be read: {error}") from None
    content = LoadFile(readings, covariates, [], terms)
    return FileDataset("the load" if key is None else f"series {key}", site, content, ())


def _outdated_rows(given: Any) -> Mask:
    """Flag the few rows that a later one corrects. Without a zone, an hour may come twice."""
    if not getattr(getattr(given, "index", None), "tz", None) or given.index.is_unique:
        return np.zeros(0, bool)
    order = np.argsort(pd.DataFrame(given).notna().all(axis=1).to_numpy(), kind="stable")
    outdated = np.zeros(len(given), bool)
    outdated[order] = given.index[order].duplicated(keep="last")
    outdated &= outdated.sum() <= MAX_CORRECTED_SHARE * (~outdated).sum()
    return outdated


def _read(
    load: pd.Series,
    filled: pd.Series,
    unit: str | None,
    site: Site,
    kind: Kind | None,
    notes: Notes,
) -> tuple[Readings, list[RawSeries]]:
    """Return the load as mean power on one step, by the rules for a file.

    The raw series comes with it if it had to be resampled, to be cut at each issue time.
    """
    if (far := far_from_the_rest(load.index.asi8)).any():
        notes.cautions.append(
            f"Left out {counted(far.sum(), 'row')} dated years away from the rest, "
            f"first {load.index[far][0]:%Y-%m-%d %H:%M} UTC."
        )
        load = load[~far]
    seconds, filled = load.index.asi8 / 1e9, filled.reindex(load.index, fill_value=False)
    kind = kind or kind_of(
        "load", load.to_numpy(), np.ptp(seconds) / DAY_SECONDS, None, FileOptions(), notes
    )
    energy_unit = f"{unit}h" if unit in WATTS else None
    raw = RawSeries(
        seconds, load.to_numpy(), kind, unit if kind == "power" else energy_unit, "start"
    )
    asked = int(site.step.total_seconds()) if "step" in site.model_fields_set else None
    raw = replace(raw, step=step_of_terms([raw], asked, notes), timezone=site.timezone)

    # Power on an even step of its own keeps its times, and its filled-in values.
    if (
        kind == "power"
        and not asked
        and (raw.are_intervals or (np.diff(seconds) == raw.step).all())
    ):
        step = pd.Timedelta(seconds=raw.step).as_unit("ns")
        grid = pd.date_range(
            load.first_valid_index(), load.index[-1], freq=step, unit="ns", name="time"
        )
        filled = filled.reindex(grid, fill_value=False)
        return Readings(load.reindex(grid), filled, step, unit, notes.cautions), []
    terms = [replace(raw, values=load.mask(filled).to_numpy())]
    readings = signed_sum(terms)
    return replace(readings, notes=[*notes.cautions, *readings.notes]), terms


def _without_static(
    beside: pd.DataFrame | None, weather: pd.DataFrame | None
) -> pd.DataFrame | None:
    """Drop columns that only describe the series, such as its region. It is fitted alone."""
    if beside is None:
        return None
    inputs = {*BESIDE_LOAD, *(() if weather is None else weather)}
    static = [n for n, column in beside.items() if n not in inputs and column.nunique() == 1]
    return beside.drop(columns=static)


def frame_of(content: LoadFile) -> pd.DataFrame:
    """Return the load and the covariates on the load's grid, which they may extend."""
    readings, covariates = content.readings, content.covariates.dropna(how="all")
    first, last = readings.load.index[[0, -1]]
    last = last if covariates.empty else max(last, covariates.index[-1])
    outside = pd.DataFrame() if content.outside_forecasts is None else content.outside_forecasts
    last = max([last, *outside.index[-1:]])
    grid = pd.date_range(first, last, freq=readings.step, unit="ns", name="time")
    is_on_grid = covariates.loc[first:].index.isin(grid).all()
    frame = covariates.reindex(grid) if is_on_grid else align_covariates(covariates, grid)
    frame.insert(0, "load", readings.load)
    for name, column in outside.items():
        frame[name] = held_on_grid(column, grid)
    if readings.filled.any():
        frame[FILLED] = readings.filled.reindex(grid, fill_value=False)
    frame.attrs = {"unit": readings.unit, "notes": [*content.notes, *readings.notes]}
    return frame
