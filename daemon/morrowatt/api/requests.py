"""A forecast or backtest that Python asks for, and how it is run for each of many series."""

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from numbers import Integral
from typing import Any, NamedTuple

from forecasters.arguments import as_moment
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.evaluation import scorecard
from forecasters.quality import STALE_METER, flags_of
from morrowatt.api.backtest import backtest_origins, run_backtest, with_updates
from morrowatt.api.datasets import FileDataset
from morrowatt.api.forecast import ModelOptions, Parameter, day_and_issue, forecast_day
from morrowatt.api.frames import naming
from morrowatt.api.parallel import Progress, run_all
from morrowatt.api.site_options import day_of
from morrowatt.errors import UserError
from morrowatt.reports.backtest import BacktestReport
from morrowatt.reports.forecast import ForecastReport


class Outcome(NamedTuple):
    """What one series gave. The result is None if it could not be used."""

    result: Any
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()


class Outcomes(NamedTuple):
    results: dict[Hashable, Any]
    notes: list[str]
    failures: list[str]


class ForecastRequest(NamedTuple):
    """One forecast, as it is asked of each series."""

    options: ModelOptions
    day: date | None
    issued_at: datetime | None

    @classmethod
    def of(
        cls, model: str, parameters: Any, seed: int, day: Any, issued_at: Any, timezone: str
    ) -> "ForecastRequest":
        if day is not None and issued_at is not None:
            raise InvalidRequestError("issued_at sets the day too; leave out `day`")
        return cls(
            model_options([model], parameters, seed),
            None if day is None else day_of(day, "day"),
            None if issued_at is None else as_moment(issued_at, timezone, "issued_at"),
        )

    def report(self, dataset: FileDataset) -> ForecastReport:
        day, issued_at = day_and_issue(dataset, self.day, None, self.issued_at, datetime.now(UTC))
        config = self.options.single_config(dataset.site)
        return forecast_day(dataset, config, day, issued_at, dataset.site.horizon_days)

    def table(self, dataset: FileDataset) -> Outcome:
        report = self.report(dataset)
        result, notes, failures = report.forecast, [*dataset.notes], []
        if not (self.day or self.issued_at) and STALE_METER in flags_of(result.quality):
            last = result.last_reading.tz_convert(dataset.site.timezone)
            notes.append(
                f"The usable readings end at {last:%Y-%m-%d %H:%M} local time, and the forecast is "
                f"for {report.day}; `day` or `issued_at` chooses another."
            )
        if result.failure:
            message = f"{result.failure}; {result.model} stands in\n{result.traceback or ''}"
            failures.append(message.strip())
        return Outcome(result.table(), notes, failures)


class BacktestRequest(NamedTuple):
    """One backtest, as it is asked of each series."""

    options: ModelOptions
    start: date
    end: date
    every: int
    issue_times: Sequence[time | None]
    update_every: timedelta

    def run(
        self, dataset: FileDataset, jobs: int = 1, progress: Progress = lambda done, total: None
    ) -> Outcome:
        notes, horizon = [*dataset.notes], dataset.site.horizon_days
        days = self.start, self.end, self.every
        origins = backtest_origins(
            dataset, *days, self.issue_times, horizon, date.max, notes.extend
        )
        report = run_backtest(dataset, self.options, origins, jobs, progress)
        if self.update_every:
            report = with_updates(report, dataset, origins, self.update_every, jobs, progress)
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
    done = Outcomes({}, [], [])
    for key, (result, notes, failures) in zip(datasets, outcomes, strict=True):
        prefix = "" if key is None else f"Series {key}{' is left out' * (result is None)}: "
        done.notes.extend(prefix + note for note in notes)
        done.failures.extend(prefix + failure for failure in failures)
        if result is not None:
            done.results[key] = result
    if not done.results:
        raise UserError(
            f"no series can be used, such as {next(iter(datasets))}: {outcomes[0][1][0]}"
        )
    return done


def _unless_refused(job: Callable[[FileDataset], Outcome], dataset: FileDataset) -> Outcome:
    try:
        return job(dataset)
    except (UserError, NoReadingsError) as error:
        return Outcome(None, [str(error)])


def model_options(models: Sequence[Any], parameters: Any, seed: Any) -> ModelOptions:
    if not all(isinstance(name, str) for name in models):
        raise InvalidRequestError(
            "give a model by its name in MODELS; `register_model` names one of your own"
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
