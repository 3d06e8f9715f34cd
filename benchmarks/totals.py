"""How often a total's band holds its intervals, energy and peak, and what paths take in the store.

python -m benchmarks.totals DATA    # a set of the accuracy benchmark whose series are neighbours
"""

import argparse
from datetime import time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast.series import Series, read_series, show
from forecasters.config import ForecastConfig
from forecasters.evaluation.backtest import Origin
from forecasters.paths import span_figures
from forecasters.pipeline import Forecast, issue_forecast
from forecasters.task import Inputs
from forecasters.total import Member, sum_forecasts, total_forecast

GROUP = 4
"""Besides the total of all, each so many members make a small one."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, help="days from one test day to the next")
    options = parser.parse_args()
    members, rows, sizes = read_series(options.data, [], options.every), [], []
    for day in members[0].test_days:
        origin, place = Origin(day, time(22), 1), members[0].place
        span = origin.issued_at(place), origin.end(place)
        made = [
            (each, issue_forecast(each.inputs(span[0]), ForecastConfig(each.place), *span))
            for each in members
            if each.load[place.moment(day) : span[1]].notna().all()
        ]
        sizes += [len(forecast.paths.to_text()) / len(forecast.values) for _, forecast in made]
        rows += [{"of": "one member"} | _held(f, each.load, place.moment(day)) for each, f in made]
        groups = [made[first : first + GROUP] for first in range(0, len(made) - GROUP + 1, GROUP)]
        for name, group in [*((f"{GROUP} members", each) for each in groups), ("all", made)]:
            if group:
                rows.append({"of": name} | _held(*_total(group, *span), place.moment(day)))
    by_size = pd.DataFrame(rows).groupby("of", sort=False)
    show("Percent inside p10 to p90", (100 * by_size.mean()).assign(days=by_size.size()))
    print(f"Stored paths take {np.mean(sizes):.0f} bytes an interval.")


def _total(members: list[tuple[Series, Forecast]], issued_at, end) -> tuple[Forecast, pd.Series]:
    """Return the total's forecast, as the service makes it, and its load."""
    paths, load = members[0][1].paths, sum(each.load for each, _ in members)
    summed = sum_forecasts(
        (Member(f.values, f.paths.step, f.paths) for _, f in members), paths.times, paths.step
    )
    config = ForecastConfig(members[0][0].place)
    return total_forecast(summed, Inputs(load), config, issued_at, end)[0], load


def _held(forecast: Forecast, load: pd.Series, midnight) -> dict[str, float]:
    rows = forecast.values.loc[midnight:]
    actual, found = load.reindex(rows.index), span_figures(rows, forecast.paths)
    energy = actual.sum() * (forecast.paths.step / timedelta(hours=1))
    return {"intervals": actual.between(rows["p10"], rows["p90"]).mean()} | {
        name: float(found[f"{name}_p10"] <= real <= found[f"{name}_p90"])
        for name, real in (("energy", energy), ("peak", actual.max()))
    }


if __name__ == "__main__":
    main()
