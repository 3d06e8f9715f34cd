"""How well a meter with few readings or none is forecast from its fleet, against alone.

python -m benchmarks.forecast.young DATA    # DATA is a set of neighbours, such as the fleet set
"""

import argparse
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pandas as pd

from benchmarks.forecast.series import geometric_mean, inside_band, read_series, show
from forecasters.portfolio.peers import Peers

HOUR = timedelta(hours=1)


def forecasts(fleet, ages, share):
    """Yield each meter's forecasts as if it were so many days old, on a share of its test days."""
    for number, series in enumerate(fleet):
        others = {other.name: other.load for other in fleet if other is not series}
        for day in series.test_days[number % share :: share]:
            issued_at = series.place.moment(day)
            before = series.load[issued_at - timedelta(365) : issued_at - HOUR]
            for age in ages:
                load = series.load.where(series.load.index >= issued_at - timedelta(age))
                if age and load[: issued_at - HOUR].count() == 0:
                    continue
                alone = replace(series.inputs(issued_at), load=load)
                ways = {"fleet": replace(alone, peers=Peers(others))}
                if age:
                    ways["alone"] = alone
                else:  # A supplier knows what the customer used in the last year.
                    ways["annual_energy"] = replace(
                        alone, peers=Peers(others, annual_mean=before.abs().mean())
                    )
                for way, inputs in ways.items():
                    yield series.forecast(day, inputs=inputs).assign(age=age, way=way)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--ages", type=int, nargs="+", default=[0, 3, 7, 14, 27])
    parser.add_argument("--share", type=int, default=6, help="test one in so many test days")
    options = parser.parse_args()
    rows = pd.concat(forecasts(read_series(options.data, []), options.ages, options.share))
    rows = rows.assign(error=(rows["p50"] - rows["actual"]).abs(), load=rows["actual"].abs())
    sums = rows.groupby(["age", "way", "series"])[["error", "load"]].sum()
    wape = (100 * sums["error"] / sums["load"]).groupby(["age", "way"]).agg(geometric_mean)
    table = wape.to_frame("WAPE %")
    table["over alone"] = wape.unstack().pipe(lambda w: w.div(w["alone"], axis=0)).stack()
    table["inside band %"] = 100 * inside_band(rows).groupby([rows["age"], rows["way"]]).mean()
    table["days"] = (
        rows.drop_duplicates(["age", "way", "series", "day"]).groupby(["age", "way"]).size()
    )
    show("By days of readings; WAPE is the geometric mean over the meters", table)
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
