"""Turns a Python caller's arguments into a request, and runs it for each of many series."""

import functools
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from forecasters.arguments import as_moment
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.evaluation import scorecard
from forecasters.models.table import MODELS, is_estimator, register_model
from forecasters.quality import NO_COVARIATE, NO_WEATHER, STALE_METER, flags_of
from forecasters.total import Member
from morrowatt.api.backtest import BacktestRequest, Bar, no_bar
from morrowatt.api.datasets import FileDataset
from morrowatt.api.forecast import ForecastRequest, ModelOptions, Parameter
from morrowatt.api.frames import naming
from morrowatt.api.keywords import day_of
from morrowatt.api.parallel import Progress, run_all
from morrowatt.api.totals import TOTAL, as_member, with_total
from morrowatt.errors import UserError
from morrowatt.inputs.selecting import listed
from morrowatt.reports.backtest import BacktestReport
from morrowatt.reports.forecast import ForecastReport

_NAMING = threading.Lock()
"""Keeps calls in several threads from giving two regressors one name."""


class Outcome(NamedTuple):
    """What one series gave. The result is None if it could not be used."""

    result: Any
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()


class Outcomes(NamedTuple):
    results: dict[Hashable, Any]
    notes: list[str]
    failures: list[str]


def forecast_request(
    model: str, parameters: Any, seed: int, day: Any, issued_at: Any, timezone: str
) -> ForecastRequest:
    if day is not None and issued_at is not None:
        raise InvalidRequestError("issued_at sets the day too; leave out `day`")
    return ForecastRequest(
        model_options([model], parameters, seed),
        None if day is None else day_of(day, "day"),
        None if issued_at is None else as_moment(issued_at, timezone, "issued_at"),
    )


def interval_table(report: ForecastReport) -> pd.DataFrame:
    return report.forecast.table()


def scenario_table(count: int, report: ForecastReport) -> pd.DataFrame:
    return report.forecast.paths.scenarios(count)


def forecast_outcome(
    request: ForecastRequest, table: Callable[[ForecastReport], Any], dataset: FileDataset
) -> Outcome:
    """Forecast one series, and keep only the `table` of it."""
    report = request.run(dataset)
    result, notes, failures = report.forecast, [*dataset.notes], []
    if not (request.day or request.issued_at) and STALE_METER in flags_of(result.quality):
        last = result.last_reading.tz_convert(dataset.site.timezone)
        notes.append(
            f"The usable readings end at {last:%Y-%m-%d %H:%M} local time, and the forecast is "
            f"for {report.day}; `day` or `issued_at` chooses another."
        )
    if flags_of(result.quality) & {NO_WEATHER, NO_COVARIATE}:
        notes.append(
            f"An input is missing for {report.day} or for the past, so the forecast does without "
            "it; `weather` must hold both the history and the days to forecast."
        )
    if result.failure:
        message = f"{result.failure}; {result.model} stands in\n{result.traceback or ''}"
        failures.append(message.strip())
    return Outcome(table(report), notes, failures)


def forecast_with_total(
    request: ForecastRequest,
    table: Callable[[ForecastReport], pd.DataFrame],
    datasets: Mapping[Hashable, FileDataset],
    run: Callable[[Callable[[FileDataset], Outcome], Mapping[Hashable, FileDataset]], Outcomes],
) -> Outcomes:
    """Forecast all series for the same day, by `run`, and add their total."""
    members, total = with_total(datasets)
    if not (request.day or request.issued_at):
        request = replace(request, day=total.span()[1] + timedelta(1))
    job = functools.partial(forecast_outcome, request, functools.partial(_with_member, table))
    results, notes, failures = run(job, members)
    total = replace(total, made={str(key): member for key, (_, member) in results.items()})
    tables = {key: own for key, (own, _) in results.items()}
    return Outcomes(tables | {TOTAL: table(request.run(total))}, notes, failures)


def _with_member(
    table: Callable[[ForecastReport], pd.DataFrame], report: ForecastReport
) -> tuple[pd.DataFrame, Member]:
    return table(report), as_member(report.forecast)


def backtest_outcome(
    request: BacktestRequest, dataset: FileDataset, jobs: int = 1, bar: Bar = no_bar
) -> Outcome:
    notes = [*dataset.notes]
    report = request.run(dataset, jobs, bar, notes.extend)
    return Outcome(report, notes, _fallbacks(report))


def _fallbacks(report: BacktestReport) -> list[str]:
    rows = report.result.rows
    tracebacks = rows[rows["failure"] != ""].groupby("requested")["traceback"].first()
    return [
        f"{failed['reason']}; last-week stands in on {failed['days']} of "
        f"{rows['day'].nunique()} days\n{tracebacks[model]}".strip()
        for model, failed in scorecard.fallbacks(rows).iterrows()
    ]


def for_each(
    job: Callable[[FileDataset], Outcome],
    datasets: Mapping[Hashable, FileDataset],
    jobs: int,
    progress: Progress,
    models: Iterable[str],
) -> Outcomes:
    """Run the job for each series. One that is refused is left out, unless all are."""
    if len(datasets) == 1:
        with naming(next(iter(datasets))):
            outcomes = [job(*datasets.values())]
    else:
        guarded = functools.partial(_unless_refused, job)
        outcomes = run_all(guarded, list(datasets.values()), jobs, progress, models)
    by_key = dict(zip(datasets, outcomes, strict=True))
    results = {key: each.result for key, each in by_key.items() if each.result is not None}
    if not results:
        raise UserError(
            f"no series can be used, such as {next(iter(datasets))}: {outcomes[0].notes[0]}"
        )
    notes = {
        key: each.notes if key in results else [f"left out, because {each.notes[0]}"]
        for key, each in by_key.items()
    }
    failures = {key: each.failures for key, each in by_key.items()}
    return Outcomes(results, _said_once(notes), _said_once(failures))


def _said_once(notes: Mapping[Hashable, Sequence[str]]) -> list[str]:
    """Return each note once, after the series that it concerns, since a fleet shares most."""
    series = defaultdict(list)
    for key, own in notes.items():
        for note in own:
            series[note].append(str(key))
    return [
        note if None in notes else f"Series {listed(keys)}: {note}" for note, keys in series.items()
    ]


def _unless_refused(job: Callable[[FileDataset], Outcome], dataset: FileDataset) -> Outcome:
    try:
        return job(dataset)
    except (UserError, NoReadingsError) as error:
        return Outcome(None, [str(error)])


@contextmanager
def named(models: Sequence[Any]) -> Iterator[list[Any]]:
    """Yield the models' names. A scikit-learn regressor is in `MODELS` for that time.

    It is called by its class, such as `Ridge`, and a second one of that class `Ridge-2`.
    """
    names, added = list(models), []
    try:
        for position, model in enumerate(models):
            if is_estimator(model):
                last = model.steps[-1][1] if hasattr(model, "steps") else model  # Of a pipeline.
                kind = getattr(last, "__name__", type(last).__name__)
                numbered = (f"{kind}-{n}" if n > 1 else kind for n in itertools.count(1))
                with _NAMING:
                    names[position] = next(name for name in numbered if name not in MODELS)
                    register_model(names[position], model)
                added.append(names[position])
        yield names
    finally:
        for name in added:
            del MODELS[name]


def model_options(models: Sequence[Any], parameters: Any, seed: Any) -> ModelOptions:
    if any(isinstance(name, list | tuple) for name in models):
        raise InvalidRequestError("give one model; `backtest` compares several")
    if not all(isinstance(name, str) for name in models):
        raise InvalidRequestError(
            "give a model by its name in MODELS, or a scikit-learn regressor; `register_model` "
            "names one of your own"
        )
    if not isinstance(parameters, Mapping | None):
        raise InvalidRequestError("parameters must be a dict, such as {'emd': False}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InvalidRequestError(f"seed={seed!r} cannot be used; give a whole number from 0")
    flat = []
    for key, value in (parameters or {}).items():
        if key in models and isinstance(value, Mapping):
            flat += [Parameter(key, *item) for item in value.items()]
        else:
            flat.append(Parameter(None, key, value))
    return ModelOptions(models, flat, seed=int(seed))
