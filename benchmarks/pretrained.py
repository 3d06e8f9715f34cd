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

from benchmarks.forecast.series import Series, geometric_mean, ratio_error, read_series, show
from forecasters.config import ForecastConfig
from forecasters.contract import Task
from forecasters.models import emd_boost
from forecasters.models.pretrained import chronos, combination
from forecasters.task import build_task

PARAMETERS = combination.Parameters()
GOLDEN_RATIO = (1 + 5**0.5) / 2


def nights(folder: Path, series: Series) -> Iterator[tuple[Task, pd.DataFrame]]:
    """Yield tasks with Chronos-2's stored quantiles, so that the first few spread over the year."""
    path = folder / "peers" / f"{series.name}.chronos-2.csv.gz"
    stored = pd.read_csv(path, index_col="time", parse_dates=True)[["p10", "p50", "p90"]]
    days = [day for day in series.test_days if series.place.moment(day) in stored.index]
    for number in np.argsort(np.argsort(np.arange(len(days)) * GOLDEN_RATIO % 1)):
        start, end = (series.place.moment(days[number] + timedelta(n)) for n in (0, 1))
        yield build_task(series.inputs(start), ForecastConfig(series.place), start, end), stored


def errors(series: Series, task: Task, stored: pd.DataFrame | None) -> dict[str, float | str]:
    """Return a night's weight, each median's summed absolute error, and each band's coverage."""
    fitted = emd_boost.predict(task, PARAMETERS).quantiles
    if stored is None:
        pretrained = chronos.predict(task, PARAMETERS).quantiles
    else:
        floor = 0 if task.load.min() >= 0 else None
        pretrained = stored.reindex(task.targets).clip(lower=floor).to_numpy()
    share = combination.chronos_share(*combination.recent_forecasts(task, PARAMETERS))
    actual = series.load.reindex(task.targets)
    night = {"series": series.name, "share": share, "readings": actual.count()}
    for name, weight in {"emd-boost": 0, "chronos": 1, "mean": 0.5, "combined": share}.items():
        low, median, high = (fitted + weight * (pretrained - fitted)).T
        night[name] = (actual - median).abs().sum()
        night[f"{name} inside"] = actual.between(low, high).sum()
    return night


def report(rows: pd.DataFrame) -> None:
    """Print each series' ratios of errors, and its share of readings from p10 to p90."""
    table = {}
    for name, own in rows.groupby("series", sort=False):
        fitted, pretrained, mean, combined = own[["emd-boost", "chronos", "mean", "combined"]].sum()
        better = own["chronos" if pretrained < fitted else "emd-boost"]
        table[name] = {
            "nights": len(own),
            "share": own["share"].mean(),
            "chronos / emd-boost": pretrained / fitted,
            "combined / emd-boost": combined / fitted,
            "mean / better": mean / min(fitted, pretrained),
            "combined / better": combined / min(fitted, pretrained),
            "+-": ratio_error(own["combined"], better),
            **(100 * own.filter(like="inside").sum() / own["readings"].sum()),
        }
    result = pd.DataFrame.from_dict(table, orient="index")
    show("emd-boost+chronos", result)
    show("Geometric means", result.filter(like="/").apply(geometric_mean).to_frame("ratio"))
    show("Mean coverage", result.filter(like="inside").mean().to_frame("%"))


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
