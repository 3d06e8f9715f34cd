"""Backtests each site of a fleet, and keeps of each only what the summary needs."""

from collections.abc import Callable, Sequence
from functools import partial

from forecasters.errors import ForecastError
from morrowatt.api.datasets import Dataset
from morrowatt.api.parallel import Progress, run_all
from morrowatt.errors import UserError
from morrowatt.reports.backtest import BacktestReport
from morrowatt.reports.fleet_backtest import FleetReport, SiteScores

Backtester = Callable[[Dataset], BacktestReport]
"""It must be picklable, for the workers."""


def run_fleet_backtest(
    name: str,
    datasets: Sequence[Dataset],
    backtest: Backtester,
    keep_rows: bool,
    jobs: int,
    progress: Progress,
) -> FleetReport:
    """Backtest the sites in `jobs` processes. One that cannot be tested stops no other."""
    results = run_all(partial(_test_site, backtest, keep_rows), datasets, jobs, progress)
    by_site = {dataset.name: result for dataset, result in zip(datasets, results, strict=True)}
    report = FleetReport.of(name, by_site, "--site NAME")
    if not report.sites:
        raise UserError(next(iter(report.untested.values())))
    return report


def _test_site(backtest: Backtester, keep_rows: bool, dataset: Dataset) -> SiteScores | str:
    """Return the site's scores, or else why it has none."""
    try:
        return SiteScores.of(backtest(dataset), keep_rows)
    except (UserError, ForecastError) as error:
        return str(error)
