"""How accurate a scikit-learn regressor is as a model, and whether its bands hold.

    python -m benchmarks.regressors FOLDER [--every DAYS]

Each test day is forecast at 22:00 the day before.
"""

import argparse
import time
from datetime import time as clock
from pathlib import Path

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

from benchmarks.forecast.series import coverage, read_series, show, wape
from forecasters.models.table import BASELINE, register_model

REGRESSORS = {"ridge": Ridge(), "trees": HistGradientBoostingRegressor(max_iter=40)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, help="days between two test days")
    parser.add_argument("--regressor", choices=REGRESSORS, default="ridge")
    given = parser.parse_args()
    register_model(given.regressor, REGRESSORS[given.regressor])
    table = {}
    for series in read_series(given.folder, [], given.every):
        days, started = series.test_days, time.process_time()
        rows = pd.concat(series.forecast(d, given.regressor, issue_time=clock(22)) for d in days)
        seconds = (time.process_time() - started) / len(days)
        baseline = pd.concat(series.forecast(d, BASELINE, issue_time=clock(22)) for d in days)
        table[series.name] = {
            "days": len(days),
            "WAPE %": wape(rows),
            "last week's": wape(baseline),
            "inside %": coverage(rows),
            "CPU s": seconds,
        }
    result = pd.DataFrame(table).T
    show(given.regressor, pd.concat([result, result.mean().to_frame("mean").T]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
