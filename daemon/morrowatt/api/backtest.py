"""Runs a backtest of a dataset, in this process or in the local pool."""

import asyncio
import math
import pickle
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache, partial

import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.evaluation.backtest import (
    Origin,
    evaluate,
    forecast_origin,
    measured_days,
    without_suspect,
)
from forecasters.evaluation.updates import BAND, replay_updates
from forecasters.intraday import learn_fade
from forecasters.models.table import BASELINE
from forecasters.task import build_task
from morrowatt.api.datasets import Dataset, FileDataset
from morrowatt.api.forecast import ModelOptions, use_one_thread
from morrowatt.errors import RunError, UserError
from morrowatt.executors.local import LocalPool
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.reports.backtest import BacktestReport
from morrowatt.settings.site import AUTO

Job = Callable[[Origin], pd.DataFrame]
Progress = Callable[[int, int], None]
"""Is called with the number of origins that are done, and the number of all."""

# Skill needs the readings of a week before the first test day, also across a clock change.
MIN_HISTORY_DAYS = 8


def run_backtest(
    dataset: Dataset,
    options: ModelOptions,
    origins: Sequence[Origin],
    jobs: int = 1,
    progress: Progress = lambda done, total: None,
) -> BacktestReport:
    """Forecast each origin with the requested models and the baseline, in `jobs` processes."""
    site, place = dataset.site, dataset.site.place
    requested = options.requested(site)
    candidates = options.candidates(site) if AUTO in requested else ()
    fitted = [name for name in dict.fromkeys((*requested, *candidates, BASELINE)) if name != AUTO]
    configs = options.configs(site, fitted)

    # Screening needs the earlier readings too, to know what is usual.
    history = timedelta(max(configs[0].window_days, MIN_HISTORY_DAYS))
    readings = dataset.readings(place.moment(origins[0].day) - history, origins[-1].end(place))
    days = sorted({origin.day for origin in origins})
    scorable = measured_days(without_suspect(readings.measured, place), place)
    if scorable.isdisjoint(days):
        raise UserError(
            f"{dataset.name} has no usable readings on the test days, {days[0]} to {days[-1]}; "
            "choose another --start and --end"
        )

    job = partial(forecast_origin, partial(dataset.known_at, delay=site.meter_delay), configs)
    forecasts = dict(zip(origins, _run_all(job, origins, jobs, progress), strict=True))
    if all(rows.empty or origin.day not in scorable for origin, rows in forecasts.items()):
        raise UserError(
            f"{dataset.name} has no readings before the test days to learn from; "
            "choose a later --start and --end"
        )
    automatic = {AUTO: candidates} if candidates else {}
    result = evaluate(forecasts, readings.load, readings.measured, configs[0], requested, automatic)
    return BacktestReport(dataset.name, dataset.unit, isinstance(dataset, FileDataset), result)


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
    return replace(report, updates=pd.concat(_run_all(job, origins, jobs, progress)))


def _update_origin(
    dataset: Dataset, config: ForecastConfig, rows: pd.DataFrame, every: timedelta, origin: Origin
) -> pd.DataFrame:
    """Return the updates of one origin's forecast among the `rows`, with the actuals."""
    place = config.place
    own = rows[(rows["test_day"] == origin.day) & (rows["issue_time"] == origin.label)]
    if own.empty:
        return pd.DataFrame()
    own, issued_at, end = own.set_index("time"), origin.issued_at(place), origin.end(place)
    inputs, _ = dataset.known_at(issued_at, end, dataset.site.meter_delay)
    task = build_task(inputs, config, issued_at, end)
    day = place.moment(origin.day), place.moment(origin.day + timedelta(1))
    moments = pd.date_range(*day, freq=max(every, task.step), inclusive="left", unit="ns")
    updates = replay_updates(own[BAND], learn_fade(task), config, dataset.recent_load, moments)
    actual = own["actual"].reindex(updates["time"]).to_numpy()
    return updates.assign(actual=actual, issue_time=origin.label)


def _run_all(
    job: Job, origins: Sequence[Origin], jobs: int, progress: Progress
) -> list[pd.DataFrame]:
    """Return the job's result for each origin, in their order."""
    use_one_thread()
    progress(0, len(origins))
    if (workers := min(jobs, len(origins))) > 1:
        try:
            with closing(LocalPool(workers)) as pool:
                return asyncio.run(_run_in_pool(pool, pickle.dumps(job), origins, progress))
        except WorkerLostError:
            raise RunError(
                "a worker was killed, perhaps for lack of memory; lower --jobs"
            ) from None
    results = []
    for origin in origins:
        results.append(job(origin))
        progress(len(results), len(origins))
    return results


async def _run_in_pool(
    pool: LocalPool, pickled_job: bytes, origins: Sequence[Origin], progress: Progress
) -> list[pd.DataFrame]:
    done = 0

    async def run(origin: Origin) -> pd.DataFrame:
        nonlocal done
        rows = await pool.run(math.inf, _run_pickled, pickled_job, origin)
        done += 1
        progress(done, len(origins))
        return rows

    return await asyncio.gather(*map(run, origins))


def _run_pickled(pickled_job: bytes, origin: Origin) -> pd.DataFrame:
    return _unpickle(pickled_job)(origin)


@lru_cache(maxsize=1)
def _unpickle(pickled_job: bytes) -> Job:
    """Unpickle the job and its dataset once in each worker, not once for each origin."""
    job: Job = pickle.loads(pickled_job)
    return job
