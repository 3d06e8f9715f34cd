"""Runs a backtest of a dataset, in this process or in several."""

from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from itertools import groupby, pairwise

import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.errors import NoReadingsError
from forecasters.evaluation.backtest import (
    KnownInputs,
    Origin,
    evaluate,
    forecast_origin,
    measured_days,
    origin_table,
    origins_between,
    past_bands,
    without_suspect,
)
from forecasters.evaluation.table import SCORED_COLUMNS, with_actuals
from forecasters.evaluation.updates import replay_updates
from forecasters.intraday import Fade, learn_fade
from forecasters.models.table import BASELINE
from forecasters.portfolio.roster import Roster
from morrowatt.api.datasets import Dataset, FileDataset
from morrowatt.api.forecast import ModelOptions
from morrowatt.api.parallel import Progress, run_all
from morrowatt.api.totals import Total, actuals_of, as_total, issue_total
from morrowatt.errors import UserError
from morrowatt.records.past_issues import BAND_MEMORY
from morrowatt.reports.backtest import BacktestReport
from morrowatt.settings.site import AUTO
from morrowatt.spelling import option

Tell = Callable[[Sequence[str]], None]
"""Is called with notes for the user, as they come up."""
Bar = Callable[[str], AbstractContextManager[Progress]]
"""Opens a progress bar with this description."""

# Skill needs the readings of a week before the first test day, also across a clock change.
MIN_HISTORY_DAYS = 8
BLOCK = timedelta(days=16)
"""The test days that can run at once. It is fixed, so no result depends on the number of jobs."""


def no_bar(description: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


@dataclass(frozen=True)
class BacktestRequest:
    """A backtest, as the command and the Python function ask for it.

    What is None comes from each site's settings.
    """

    options: ModelOptions
    start: date
    end: date
    every: int
    issue_times: Sequence[time | None]
    update_every: timedelta | None = None

    def run(
        self, dataset: Dataset, jobs: int = 1, bar: Bar = no_bar, tell: Tell = lambda notes: None
    ) -> BacktestReport:
        """Forecast and score the dataset's test days, and replay their updates if there are any."""
        origins = self._origins(dataset, tell)
        pace = dataset.site.update_every if self.update_every is None else self.update_every
        with bar("Backtest") as show:
            report = run_backtest(dataset, self.options, origins, jobs, show, tell, bool(pace))
        if pace:
            with bar("Updates") as show:
                report = with_updates(report, dataset, origins, pace, jobs, show)
        return report

    def _origins(self, dataset: Dataset, tell: Tell) -> list[Origin]:
        """Return the origins to test, without the days that can have no readings."""
        start, end, horizon = self.start, self.end, dataset.site.horizon_days
        origins = origins_between(start, end, self.every, self.issue_times, horizon)
        if not isinstance(dataset, FileDataset):
            today = dataset.site.place.date_of(datetime.now(UTC))
            if start > today:
                raise UserError(
                    f"{option('start', start)} lies in the future; choose days that have readings"
                )
            return [origin for origin in origins if origin.day <= today]
        first, last = dataset.span()
        inside = [origin for origin in origins if first < origin.day <= last]
        if not inside:
            raise UserError(
                f"no test day from {start} to {end} can be forecast and scored: the readings run "
                f"from {first} to {last}; choose {option('start')} and {option('end')} within "
                "them, after the first day"
            )
        if len(inside) < len(origins):
            tested = f"{inside[0].day} to {inside[-1].day}"
            tell([f"The readings run from {first} to {last}, so only {tested} are tested."])
        return inside


def run_backtest(
    dataset: Dataset,
    options: ModelOptions,
    origins: Sequence[Origin],
    jobs: int = 1,
    progress: Progress = lambda done, total: None,
    tell: Tell = lambda notes: None,
    with_fade: bool = False,
) -> BacktestReport:
    """Forecast each origin with the requested models and the baseline, in `jobs` processes.

    `with_fade` prepares the report for `with_updates`.
    """
    site, place = dataset.site, dataset.site.place
    requested = options.requested(site)
    candidates = options.candidates(site) if AUTO in requested else ()
    fitted = [name for name in dict.fromkeys((*requested, *candidates, BASELINE)) if name != AUTO]
    configs = options.configs(site, fitted)

    # Screening needs the earlier readings too, to know what is usual.
    history = timedelta(max(configs[0].window_days, MIN_HISTORY_DAYS))
    span = place.moment(origins[0].day) - history, origins[-1].end(place)
    forecasts = None
    if total := as_total(dataset):  # Its forecasts tell whose load they are scored by.
        summed = {*requested, *candidates}
        added = partial(_total_origin, total, options, configs, summed, with_fade)
        made = dict(zip(origins, run_all(added, origins, jobs, progress, fitted), strict=True))
        forecasts = {origin: rows for origin, (rows, _) in made.items()}
        rosters = {o.day: roster for o, (rows, roster) in made.items() if not rows.empty}
        readings = actuals_of(total, rosters, *span) if rosters else dataset.readings(*span)
    else:
        readings = dataset.readings(*span)
    tell([note for note in readings.notes if note not in dataset.notes])
    days = sorted({origin.day for origin in origins})
    scorable = measured_days(without_suspect(readings.measured, place), place)
    if scorable.isdisjoint(days):
        raise UserError(
            f"{dataset.name} has no usable readings on the test days, {days[0]} to {days[-1]}; "
            f"choose another {option('start')} and {option('end')}"
        )

    if forecasts is None:
        forecasts = _forecast_in_blocks(dataset, configs, origins, with_fade, jobs, progress)
    if all(rows.empty or origin.day not in scorable for origin, rows in forecasts.items()):
        raise UserError(
            f"{dataset.name} has no readings before the test days to learn from; choose a later "
            f"{option('start')} and {option('end')}"
        )
    automatic = {AUTO: candidates} if candidates else {}
    result = evaluate(forecasts, readings.load, readings.measured, configs[0], requested, automatic)
    return BacktestReport(dataset.name, dataset.unit, result)


def _forecast_in_blocks(
    dataset: Dataset,
    configs: Sequence[ForecastConfig],
    origins: Sequence[Origin],
    with_fade: bool,
    jobs: int,
    progress: Progress,
) -> dict[Origin, pd.DataFrame]:
    """Forecast the origins. Consecutive days learn from the bands of the blocks before theirs."""
    days, models = sorted({origin.day for origin in origins}), [each.model for each in configs]
    is_daily = all(later - day == timedelta(1) for day, later in pairwise(days))
    made: dict[Origin, pd.DataFrame] = {}

    def show(done: int, _: int) -> None:
        if done or not made:
            progress(len(made) + done, len(origins))

    for _, group in groupby(origins, lambda o: is_daily and (o.day - days[0]) // BLOCK):
        block = list(group)
        bands = past_bands(made[o] for o in made if block[0].day - o.day <= BAND_MEMORY)
        job = partial(_site_origin, dataset, configs, with_fade, bands)
        made |= zip(block, run_all(job, block, jobs, show, models), strict=True)
    return made


def _site_origin(
    dataset: Dataset,
    configs: Sequence[ForecastConfig],
    with_fade: bool,
    bands: dict[tuple[str, str], pd.DataFrame],
    origin: Origin,
) -> pd.DataFrame:
    read = partial(_as_delivered, dataset)
    rows = forecast_origin(dataset.name, read, configs, origin, with_fade, bands)
    return _with_outside(dataset, origin, rows)


def _with_outside(dataset: Dataset, origin: Origin, rows: pd.DataFrame) -> pd.DataFrame:
    if rows.empty:
        return rows
    targets = pd.DatetimeIndex(rows["time"].unique())
    outside = dataset.outside_at(origin.issued_at(dataset.site.place), targets)
    return rows.join(outside, on="time") if outside.shape[1] else rows


def _total_origin(
    total: Total,
    options: ModelOptions,
    configs: Sequence[ForecastConfig],
    summed: Collection[str],
    with_fade: bool,
    origin: Origin,
) -> tuple[pd.DataFrame, Roster]:
    """Return the table of a total's forecasts at one origin, and the roster of the first.

    The members are added up for the models in `summed`. The baseline repeats the summed load.
    """
    issued_at, end = origin.issued_at(total.site.place), origin.end(total.site.place)
    made, rosters = [], []
    try:
        known = total.portfolio_at(issued_at, end, total.site.delay_at(issued_at))
        for config in configs:
            members = options.for_members(config.model) if config.model in summed else None
            forecast, task, roster = issue_total(
                total, known, config, members, issued_at, end, True
            )
            fade = {"fade": learn_fade(task, forecast.values).to_text()} if with_fade else {}
            made.append((config, forecast, fade))
            rosters.append(roster)
    except NoReadingsError:
        return pd.DataFrame(), {}
    return _with_outside(total, origin, origin_table(total.name, origin, made)), rosters[0]


def _as_delivered(dataset: Dataset, issued_at: datetime, end: datetime) -> KnownInputs:
    return dataset.known_at(issued_at, end, dataset.site.delay_at(issued_at))


def with_updates(
    report: BacktestReport,
    dataset: Dataset,
    origins: Sequence[Origin],
    every: timedelta,
    jobs: int = 1,
    progress: Progress = lambda done, total: None,
) -> BacktestReport:
    """Add the intraday updates of the first model's forecasts, through each test day."""
    result = report.result
    rows = result.rows[result.rows["requested"] == result.requested[0]]
    job = partial(_update_origin, dataset, result.config, rows, every)
    return replace(report, updates=pd.concat(run_all(job, origins, jobs, progress)))


def _update_origin(
    dataset: Dataset, config: ForecastConfig, rows: pd.DataFrame, every: timedelta, origin: Origin
) -> pd.DataFrame:
    """Return the updates of one origin's forecast among the `rows`, with the actuals."""
    place = config.place
    own = rows[(rows["test_day"] == origin.day) & (rows["issue_time"] == origin.label)]
    if own.empty:
        return pd.DataFrame()
    own = own.set_index("time")
    fade, step = Fade.from_text(own["fade"].iloc[0]), own.index[1] - own.index[0]
    day = place.moment(origin.day), place.moment(origin.day + timedelta(1))
    moments = pd.date_range(*day, freq=max(every, step), inclusive="left", unit="ns")
    values = own[list(SCORED_COLUMNS)]
    updates = replay_updates(dataset.name, values, fade, config, dataset.recent_load, moments)
    actuals = own[["site", "actual", "last_week"]].reset_index()
    return with_actuals(updates, actuals).assign(issue_time=origin.label)
