"""Runs what `morrowatt backtest` was asked for, on one load or a fleet, and writes the results."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from pathlib import Path

from morrowatt.api.backtest import Tell, backtest_origins, run_backtest, with_updates
from morrowatt.api.datasets import Dataset
from morrowatt.api.fleet_backtest import run_fleet_backtest
from morrowatt.api.forecast import ModelOptions
from morrowatt.api.parallel import Progress
from morrowatt.cli.output import STANDARD_OUTPUT, write_csv, write_file
from morrowatt.reports import fleet_backtest
from morrowatt.reports.backtest import BacktestReport, print_summary
from morrowatt.reports.terminal import Terminal, progress_bar, tell_tracebacks, warn

Bar = Callable[[str], AbstractContextManager[Progress]]


def _no_bar(description: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


@dataclass(frozen=True)
class Plan:
    """The days and models to test. What is None comes from each site's settings."""

    options: ModelOptions
    first: date
    last: date
    every: int
    issue_times: Sequence[time | None]
    horizon_days: int | None
    update_every: timedelta | None

    def run(
        self, dataset: Dataset, jobs: int = 1, bar: Bar = _no_bar, tell: Tell = lambda notes: None
    ) -> BacktestReport:
        site = dataset.site
        horizon, today = (
            self.horizon_days or site.horizon_days,
            site.place.date_of(datetime.now(UTC)),
        )
        origins = backtest_origins(
            dataset, self.first, self.last, self.every, self.issue_times, horizon, today, tell
        )
        with bar("Backtest") as show:
            finished = run_backtest(dataset, self.options, origins, jobs, show, tell)
        if pace := site.update_every if self.update_every is None else self.update_every:
            with bar("Updates") as show:
                finished = with_updates(finished, dataset, origins, pace, jobs, show)
        return finished


def backtest_one(
    dataset: Dataset,
    plan: Plan,
    jobs: int,
    output: Path | None,
    report: Path | None,
    traceback: bool,
) -> None:
    finished = plan.run(dataset, jobs, progress_bar, warn)
    tell_tracebacks(finished.result.rows["traceback"].unique(), traceback)
    if output:
        write_csv(output, finished.result.output())
    if report:
        from morrowatt.reports.backtest_page import render_page

        write_file(report, render_page(finished).encode(errors="replace"))
    print_summary(finished, Terminal(stderr=output == STANDARD_OUTPUT))


def backtest_fleet(
    name: str,
    datasets: Sequence[Dataset],
    plan: Plan,
    jobs: int,
    output: Path | None,
    report: Path | None,
    traceback: bool,
) -> None:
    with progress_bar("Backtesting sites", partial(print, file=sys.stderr)) as show:
        finished = run_fleet_backtest(name, datasets, plan.run, bool(output), jobs, show)
    tell_tracebacks((t for site in finished.sites.values() for t in site.tracebacks), traceback)
    if output:
        write_csv(output, finished.output())
    if report:
        write_file(report, fleet_backtest.render_page(finished).encode(errors="replace"))
    fleet_backtest.print_summary(finished, Terminal(stderr=output == STANDARD_OUTPUT))
