"""How often a total's p10 to p90 covers its load, with real members, through `morrowatt backfill`.

python -m benchmarks.totals DATA    # DATA as for the accuracy benchmark
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from morrowatt.stores.protocol import Points
from tests.support.programs import morrowatt
from tests.support.servers import Influx
from tests.support.service import METER, WEATHER, write_meter, write_settings

ZONES = ("gefcom-zone17", "gefcom-zone18", "gefcom-zone20")
NOW = pd.Timestamp("2006-12-01 12:00", tz="America/New_York")
FIRST_DAYS = 6
DEFAULTS = {"timezone": "America/New_York", "country": "US", "unit": "kW", "step": "1h"}
SITES = {
    "zone": {"load": METER | {"each": "id"}, "weather": WEATHER},
    "total with weather": {"sum_of": "zone", "weather": WEATHER},
    "total without": {"sum_of": "zone"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--days", type=int, default=90)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Influx(Path(scratch) / "influx") as influx:
        for zone in ZONES:
            data = pd.read_csv(options.data / f"{zone}.csv.gz", index_col="time", parse_dates=True)
            write_meter(influx.store(), zone, data := data["2005-08":])
        influx.store().write([Points("weather", {}, data[["temperature"]])])
        defaults = DEFAULTS | {"window_days": 365}
        write_settings(Path(scratch), influx.settings(), SITES, defaults=defaults)
        arguments = "backfill", "--days", options.days, "--now", NOW.isoformat()
        run = morrowatt(*arguments, cwd=scratch, timeout=None)
        assert run.returncode == 0, run.stderr
        days = pd.DataFrame(
            influx.query("SELECT * FROM load_forecast_accuracy WHERE model = 'published'")
        )
    for site, scores in days.groupby("site"):
        early, late = scores[:FIRST_DAYS], scores[FIRST_DAYS:]
        print(
            f"{site}: covered {early['coverage'].mean():.1%} on the first {len(early)} days, "
            f"{late['coverage'].mean():.1%} on the other {len(late)}; "
            f"WAPE {scores['sum_error'].sum() / scores['sum_load'].sum():.2%}"
        )


if __name__ == "__main__":
    main()
