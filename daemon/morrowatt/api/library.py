"""The functions of `import morrowatt`, on pandas objects.

Each turns its arguments into the request that the command of its name builds from flags. Running
that request is all the work that either does.
"""

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, time
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

import pandas as pd
import sklearn  # noqa: F401  # If first loaded during a fit, it would keep one thread for good.

from forecasters.emd.engines import Engine
from forecasters.errors import InvalidRequestError
from forecasters.models.table import DEFAULT_MODEL
from forecasters.paths import COUNT
from morrowatt.api.backtest import BacktestRequest
from morrowatt.api.decomposition import Decomposition, modes_of
from morrowatt.api.frames import datasets_of, frame_of
from morrowatt.api.keywords import (
    Day,
    Span,
    day_of,
    file_options_of,
    several,
    site_of,
)
from morrowatt.api.public import public
from morrowatt.api.requests import (
    backtest_outcome,
    for_each,
    forecast_outcome,
    forecast_request,
    forecast_with_total,
    interval_table,
    model_options,
    named,
    scenario_table,
)
from morrowatt.api.results import BacktestResult, Explanation, joined
from morrowatt.api.totals import TOTAL, with_total
from morrowatt.errors import OptionError
from morrowatt.executors.local import affordable_workers
from morrowatt.files import reader
from morrowatt.reports.forecast import ForecastReport
from morrowatt.reports.terminal import progress_bar
from morrowatt.settings.fields import parse_clock_time, parse_update_every
from morrowatt.settings.site import AUTO


class Regressor(Protocol):
    """A scikit-learn regressor."""

    def fit(self, X: Any, y: Any, /) -> Any: ...

    def predict(self, X: Any, /) -> Any: ...


Table: TypeAlias = pd.Series | pd.DataFrame
Model: TypeAlias = str | Regressor

MAX_SCENARIOS = 1000


@public
def forecast(
    load: Table,
    weather: Table | None = None,
    *,
    by: Literal["interval", "day"] = "interval",
    total: bool = False,
    model: Model = DEFAULT_MODEL,
    parameters: Mapping[str, Any] | None = None,
    day: Day | None = None,
    issued_at: datetime | str | None = None,
    past_weather_forecasts: Table | None = None,
    outside_forecasts: Table | None = None,
    seed: int = 0,
    jobs: int = 1,
    progress: bool = True,
    **site: Any,
) -> pd.DataFrame:
    """Forecast the local day after the last reading, for one series or many.

    Args:
        load: Mean power by interval start, with gaps left out or NaN. Uneven times and a counter
            are read as from a file. One series is a Series, or a frame of one load and perhaps its
            weather. Many are a frame with a column for each, or the long form `unique_id, ds, y`,
            whose other columns are inputs.
        weather: `temperature` (°C), `humidity` (%), `wind_speed` (m/s), `irradiance` (W/m²),
            `precipitation` (mm) and inputs of your own, for the past and the days to forecast.
            All series share it, unless it has the columns `unique_id` and `ds`.
        by: "day" gives a row for each whole local day, with its energy, peak, low and risks.
        total: Treat many series as a fleet, and add the series `total`, as the service would
            publish it. All are then forecast for one day, and a young one borrows from the others.
        model: A name in `MODELS`, or a scikit-learn regressor. If it fails, last-week stands in,
            with a `RuntimeWarning`.
        parameters: The model's parameters, by name.
        day: Forecast this local day instead, from the readings before it.
        issued_at: Forecast from this time to the end of the next day, from the readings before it.
        past_weather_forecasts: What the past weather was forecast to be a day ahead.
        outside_forecasts: Others' forecasts of the load, a column each, in the load's unit, as
            inputs of the model. Past values must be as they stood at this time on the day before.
            Many series need the column `unique_id`.
        seed: For the models that draw random numbers.
        jobs: How many processes share the series. -1 is as many as cores and memory allow.
        progress: Whether several series show a progress bar in a terminal or a notebook.

    Returns:
        `model`, `value` (the mean), `p10`, `p50`, `p90` and `quality`, by UTC interval start. Many
        series add `unique_id`; one that cannot be forecast is left out, with a warning.
        By day it has `energy`, `peak` and `low`, each with quantiles such as `peak_p90`, and
        `peak_time` and `low_time` in UTC. A limit adds `p_exceed` or `p_below` to both.

    Raises:
        ForecastError: An argument cannot be used. The message names the cause and the remedy.
    """
    if by not in ("interval", "day"):
        raise InvalidRequestError(f"by={by!r} is unknown; give 'interval' or 'day'")
    table = ForecastReport.days if by == "day" else interval_table
    data = load, weather, past_weather_forecasts, outside_forecasts
    asked = parameters, seed, day, issued_at
    return _forecast_each(table, data, model, asked, jobs, progress, site, total)


@public
def scenarios(
    load: Table,
    weather: Table | None = None,
    *,
    count: int = COUNT,
    total: bool = False,
    model: Model = DEFAULT_MODEL,
    parameters: Mapping[str, Any] | None = None,
    day: Day | None = None,
    issued_at: datetime | str | None = None,
    past_weather_forecasts: Table | None = None,
    outside_forecasts: Table | None = None,
    seed: int = 0,
    jobs: int = 1,
    progress: bool = True,
    **site: Any,
) -> pd.DataFrame:
    """Return `count` equally likely paths of the load, for an optimiser or for figures of your own.

    The other arguments are those of `forecast`. The paths have that forecast's quantiles, and are
    the same on each call.

    Returns:
        A column for each path, numbered from 0, by UTC interval start. Many series add
        `unique_id`, as in `forecast`.

    Raises:
        ForecastError: An argument cannot be used. The message names the cause and the remedy.
    """
    if not isinstance(count, Integral) or not 1 <= count <= MAX_SCENARIOS:
        raise InvalidRequestError(f"count={count!r} cannot be used; give 1 to {MAX_SCENARIOS}")
    table = functools.partial(scenario_table, int(count))
    data = load, weather, past_weather_forecasts, outside_forecasts
    asked = parameters, seed, day, issued_at
    return _forecast_each(table, data, model, asked, jobs, progress, site, total)


def _forecast_each(
    table: Callable[[ForecastReport], pd.DataFrame],
    data: tuple[Any, Any, Any, Any],
    model: Model,
    asked: tuple[Any, Any, Any, Any],
    jobs: int,
    progress: bool,
    site: Mapping[str, Any],
    total: bool,
) -> pd.DataFrame:
    """Forecast each series, and join the `table` of each."""
    described, kind = site_of(site)
    datasets, notes = datasets_of(*data[:3], described, kind, data[3])
    with named([model]) as names:
        request = forecast_request(names[0], *asked, described.timezone)
        request.options.single_config(described)  # Refuses a wrong model before any work is done.
        with progress_bar("Forecast", shown=progress and len(datasets) > 1) as show:
            run = functools.partial(for_each, jobs=_workers(jobs), progress=show, models=names)
            if total:
                done = forecast_with_total(request, table, datasets, run)
            else:
                done = run(functools.partial(forecast_outcome, request, table), datasets)
    _warn([*notes, *done.notes], depth=1)
    _warn(done.failures, RuntimeWarning, depth=1)
    return joined(done.results)


@public
def explain(
    load: Table,
    weather: Table | None = None,
    *,
    model: Model = DEFAULT_MODEL,
    parameters: Mapping[str, Any] | None = None,
    day: Day | None = None,
    issued_at: datetime | str | None = None,
    past_weather_forecasts: Table | None = None,
    outside_forecasts: Table | None = None,
    seed: int = 0,
    **site: Any,
) -> Explanation:
    """Split one series' forecast into a usual day, weather, calendar and recent level.

    The arguments are those of `forecast`. The model must be one that has parts, as the default has,
    or a published method, which tells its modes, its chosen inputs and its tuned parameters.

    Returns:
        An `Explanation`, with `parts`, `energy`, `days`, `events`, `components`, `choices` and
        `plot()`. Print it for a summary.

    Raises:
        ForecastError: An argument cannot be used, or the forecast has no parts.
    """
    described, kind = site_of(site)
    datasets, notes = datasets_of(
        load, weather, past_weather_forecasts, described, kind, outside_forecasts
    )
    if len(datasets) > 1:
        raise InvalidRequestError("explain takes one series; pass its column or its rows alone")
    (dataset,) = datasets.values()
    with named([model]) as (name,):
        request = forecast_request(name, parameters, seed, day, issued_at, described.timezone)
        _warn([*notes, *dataset.notes])
        return Explanation(request.run(dataset))


@public
def decompose(
    load: Table,
    *,
    engine: Engine = "numba",
    window_days: int | None = None,
    max_modes: int | None = None,
    seed: int = 0,
    **series: Any,
) -> Decomposition:
    """Split a load into its modes by empirical mode decomposition.

    Args:
        load: One series, as for `forecast`.
        engine: "numba" is our own and the fastest. "emd-signal", "eemd" and "ceemdan" are those of
            the package EMD-signal. The last two decompose 20 noisy copies.
        window_days: Take each day's rows from a window of so many days that ends with that day, in
            the zone of the index. Without it every row depends on later readings too, so those
            modes must not be the inputs of a forecast.
        max_modes: Leave slower modes in the residue. By default it is as many as there can be.
        seed: For the noise of "eemd" and "ceemdan".

    Returns:
        A frame with `mode_1`, the fastest, to `mode_n` and `residue`, which add up to the load. A
        gap is NaN. Its times are in the load's own zone, and its `plot()` draws all columns.

    Raises:
        ForecastError: An argument cannot be used. The message names the cause and the remedy.
    """
    modes, notes = modes_of(load, engine, window_days, max_modes, seed, series)
    _warn(notes)
    return modes


@public
def backtest(
    load: Table,
    weather: Table | None = None,
    *,
    start: Day,
    end: Day,
    total: bool = False,
    model: Model | Sequence[Model] | None = None,
    parameters: Mapping[str, Any] | None = None,
    every: int = 1,
    issue_time: time | str | Sequence[time | str] | None = None,
    update_every: Span | None = None,
    outside_forecasts: Table | None = None,
    seed: int = 0,
    jobs: int = 1,
    progress: bool = True,
    **site: Any,
) -> BacktestResult:
    """Refit and forecast each past day from what was known before it, and score the forecasts.

    Args:
        load: One series or many, as for `forecast`.
        weather: As for `forecast`. The test day's observed weather stands in for its forecast,
            unless there is a column such as `temperature_forecast`.
        start: The first local test day.
        end: The last, included.
        total: Also test the series `total`, as for `forecast`.
        model: A name in `MODELS`, "auto", a scikit-learn regressor, or several. last-week is always
            scored beside them.
        parameters: By name, for every model but last-week; or a mapping for each model's name.
        every: Test each Nth day.
        issue_time: End the readings at this local time on the day before, such as "09:00", and not
            at midnight. Several are each scored.
        update_every: Also score intraday updates, made this often, such as "1h".
        outside_forecasts: As for `forecast`. Each column is also scored beside the models.
        seed: For the models that draw random numbers.
        jobs: How many processes share the series, or the days of a single one. -1 is as many as
            cores and memory allow.
        progress: Whether to show a progress bar in a terminal or a notebook.

    Returns:
        A `BacktestResult`, with `forecasts`, `days`, `scores`, `plot()` and `to_html()`. Print it
        for a summary. Of many series, one that cannot be tested is left out, with a warning.

    Raises:
        ForecastError: An argument cannot be used. The message names the cause and the remedy.
    """
    described, kind = site_of(site)
    datasets, notes = datasets_of(load, weather, None, described, kind, outside_forecasts)
    first, last = day_of(start, "start"), day_of(end, "end")
    if last < first:
        raise InvalidRequestError(f"the end {last} is before the start {first}; swap them")
    if not isinstance(every, Integral) or every < 1:
        raise InvalidRequestError(f"every={every!r} is no number of days; give 1 or more")
    try:
        times = [None if t == "midnight" else parse_clock_time(t) for t in several(issue_time)]
    except ValueError as error:
        raise OptionError("issue_time", str(error)) from None
    try:
        pace = parse_update_every(update_every or 0)
    except ValueError as error:
        raise OptionError("update_every", str(error)) from None
    times = list(dict.fromkeys(times)) or [None]
    bar = functools.partial(progress_bar, shown=progress)
    with named(several(model) or [DEFAULT_MODEL]) as names:
        options = model_options(names, parameters, seed)
        if AUTO not in names:
            options.configs(described, names)  # Refuses a wrong model before any work is done.
        request = BacktestRequest(options, first, last, int(every), times, pace)
        job = functools.partial(backtest_outcome, request)
        if total:
            members, summed = with_total(datasets)
            datasets = members | {TOTAL: summed}
        if len(datasets) > 1:
            with bar("Backtest") as show:
                done = for_each(job, datasets, _workers(jobs), show, names)
        else:
            alone = functools.partial(job, jobs=_workers(jobs), bar=bar)
            done = for_each(alone, datasets, 1, lambda done, total: None, names)
    _warn([*notes, *done.notes])
    _warn(done.failures, RuntimeWarning)
    return BacktestResult(done.results)


@public
def read_file(
    path: str | PathLike[str] | Sequence[str | PathLike[str]], **file: Any
) -> pd.DataFrame:
    """Read a meter's export as the commands do. What had to be assumed comes as a warning.

    Args:
        path: A CSV, workbook, JSON, Parquet or Green Button file, an archive, a folder, or several.

    Returns:
        `load` as mean power, and any weather and covariates, by UTC interval start. `filled` marks
        values that were spread over a gap, if there are any. `attrs` has the `unit` and `notes`.

    Raises:
        ForecastError: The file cannot be read. The message names the cause and the remedy.
    """
    options = file_options_of(file)
    paths: list[Any] = [path] if hasattr(path, "read") or isinstance(path, Table) else several(path)
    if not paths or not all(isinstance(each, str | PathLike) for each in paths):
        raise InvalidRequestError("read_file takes the path of a file or folder, or a list of them")
    content = reader.read_file([Path(each).expanduser() for each in paths], options)
    _warn(content.readings.notes)
    return frame_of(content)


def _warn(notes: Iterable[str], category: type[Warning] = UserWarning, depth: int = 0) -> None:
    """Warn of each note, at the line that called the public function `depth` calls above this."""
    for note in notes:
        warnings.warn(note, category, stacklevel=4 + depth)


def _workers(jobs: Any) -> int:
    if not isinstance(jobs, Integral) or not (jobs == -1 or 1 <= int(jobs) <= 256):
        raise InvalidRequestError(f"jobs={jobs!r} cannot be used; give 1 to 256, or -1 for all")
    return affordable_workers() if jobs == -1 else int(jobs)
