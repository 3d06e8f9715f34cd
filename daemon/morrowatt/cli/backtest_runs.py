"""Runs what `morrowatt backtest` was asked for, on one load or a fleet, and writes the results."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from morrowatt.api.backtest import BacktestRequest
from morrowatt.api.datasets import Dataset
from morrowatt.api.fleet_backtest import run_fleet_backtest
from morrowatt.cli.output import STANDARD_OUTPUT, write_file, write_table
from morrowatt.reports import fleet_backtest
from morrowatt.reports.backtest import print_summary
from morrowatt.reports.terminal import Terminal, progress_bar, tell_tracebacks, warn


def backtest_one(
    dataset: Dataset,
    request: BacktestRequest,
    jobs: int,
    output: Path | None,
    report: Path | None,
    traceback: bool,
) -> None:
    finished = request.run(dataset, jobs, progress_bar, warn)
    tell_tracebacks(finished.result.rows["traceback"].unique(), traceback)
    if output:
        write_table(output, finished.result.output())
    if report:
        from morrowatt.reports.backtest_page import render_page

        write_file(report, render_page(finished).encode(errors="replace"))
    print_summary(finished, Terminal(stderr=output == STANDARD_OUTPUT))


def backtest_fleet(
    name: str,
    datasets: Sequence[Dataset],
    request: BacktestRequest,
    jobs: int,
    output: Path | None,
    report: Path | None,
    traceback: bool,
) -> None:
    with progress_bar("Backtesting sites", partial(print, file=sys.stderr)) as show:
        finished = run_fleet_backtest(name, datasets, request.run, bool(output), jobs, show)
    tell_tracebacks((t for site in finished.sites.values() for t in site.tracebacks), traceback)
    if output:
        write_table(output, finished.output())
    if report:
        write_file(report, fleet_backtest.render_page(finished).encode(errors="replace"))
    fleet_backtest.print_summary(finished, Terminal(stderr=output == STANDARD_OUTPUT))
