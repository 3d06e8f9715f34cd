"""Prints the error of `emd-boost+chronos` beside those of its two parts, on benchmark folders.

`emd-boost` and the weights are computed as in a real night. To save time, the night's own
forecast by Chronos-2 is the stored one, peers/NAME.chronos-2.csv.gz, unless --fresh is given.
"""

import argparse
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast.series import Series, geometric_mean, read_series, show
from forecasters.config import ForecastConfig
from forecasters.contract import Task
from forecasters.models import emd_boost
from forecasters.models.pretrained import chronos, combination
from forecasters.task import build_task

PARAMETERS = combination.Parameters()
GOLDEN_RATIO = (1 + 5**0.5) / 2
RESAMPLES = 2000


def nights(folder: Path, series: Series) -> Iterator[tuple[Task, pd.Series]]:
    """Yield tasks with Chronos-2's stored median, so that the first few spread over the year."""
    path = folder / "peers" / f"{series.name}.chronos-2.csv.gz"
    stored = pd.read_csv(path, index_col="time", parse_dates=True)["p50"]
    days = [day for day in series.test_days if series.place.moment(day) in stored.index]
    for number in np.argsort(np.argsort(np.arange(len(days)) * GOLDEN_RATIO % 1)):
        start, end = (series.place.moment(days[number] + timedelta(n)) for n in (0, 1))
        yield build_task(series.inputs(start), ForecastConfig(series.place), start, end), stored


def errors(series: Series, task: Task, stored: pd.Series | None) -> dict[str, float | str]:
    """Return a night's weight, and the summed absolute error of each median."""
    fitted = emd_boost.predict(task, PARAMETERS).quantiles[:, 1]
    if stored is None:
        pretrained = chronos.predict(task, PARAMETERS).quantiles[:, 1]
    else:
        floor = 0 if task.load.min() >= 0 else None
        pretrained = stored.reindex(task.targets).clip(lower=floor).to_numpy()
    share = combination.chronos_share(*combination.recent_forecasts(task, PARAMETERS))
    misses = series.load.reindex(task.targets) - fitted
    shares = {"emd-boost": 0, "chronos": 1, "mean": 0.5, "combined": share}
    sums = {name: (misses - s * (pretrained - fitted)).abs().sum() for name, s in shares.items()}
    return {"series": series.name, "share": share, **sums}


def report(rows: pd.DataFrame) -> None:
    """Print ratios for each series, with a standard error from resampling its nights."""
    random, table = np.random.default_rng(0), {}
    for name, own in rows.groupby("series", sort=False):
        daily = own[["emd-boost", "chronos", "mean", "combined"]].to_numpy()
        fitted, pretrained, mean, combined = daily.sum(axis=0)
        resampled = random.choice(daily, (RESAMPLES, len(daily))).sum(axis=1)
        table[name] = {
            "nights": len(daily),
            "share": own["share"].mean(),
            "chronos / emd-boost": pretrained / fitted,
            "combined / emd-boost": combined / fitted,
            "mean / better": mean / min(fitted, pretrained),
            "combined / better": combined / min(fitted, pretrained),
            "+-": np.std(resampled[:, 3] / resampled[:, int(pretrained < fitted)]),
        }
    result = pd.DataFrame.from_dict(table, orient="index")
    show("emd-boost+chronos", result)
    show("Geometric means", result.filter(like="/").apply(geometric_mean).to_frame("ratio"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pretrained", description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--nights", type=int, default=1000, help="at most so many for each series")
    parser.add_argument("--fresh", action="store_true")
    arguments = parser.parse_args()
    rows = [
        errors(series, task, None if arguments.fresh else stored)
        for folder in arguments.folders
        for series in read_series(folder, [])
        for task, stored in islice(nights(folder, series), arguments.nights)
    ]
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
