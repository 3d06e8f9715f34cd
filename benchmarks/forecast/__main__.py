"""Prints the default model's accuracy and speed on a benchmark folder.

The folder holds data/series.toml, data/NAME.csv.gz and the peers' forecasts as
peers/NAME.PEER.csv.gz. To time the peers as well, it needs their runner, run_peers.py.
"""

import argparse
import os
from pathlib import Path

TABLES = (
    "accuracy", "speed", "issue-times", "horizons", "histories", "weather", "consecutive-days",
    "special-days", "level-shifts", "intraday", "closures", "blunders", "ordinary-nights",
    "paths", "operational", "outside-forecast", "no-archive",
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecast", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--tables",
        nargs="+",
        choices=(*TABLES, "all"),
        help="default: operational and outside-forecast if every series has weather forecasts, "
        "else accuracy and speed",
    )
    parser.add_argument("--series", type=lambda text: text.split(","), default=[], metavar="A,B")
    parser.add_argument(
        "--every-day",
        action="store_true",
        help="test each day from the first test day to the last, for smaller standard errors",
    )
    parser.add_argument(
        "--peers-python",
        default=os.environ.get("PEERS_PYTHON"),
        help="a Python with the peers installed (default: $PEERS_PYTHON)",
    )
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    if (folder / "series.toml").is_file() and folder.name == "data":
        folder = folder.parent
    if not (folder / "data" / "series.toml").is_file():
        parser.error(f"{folder} has no data/series.toml")

    # One thread, as in a worker. It must be set before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from benchmarks.forecast import (
        accuracy,
        closures,
        events,
        intraday,
        operation,
        operational,
        paths,
        speed,
    )
    from benchmarks.forecast.series import read_series

    series = read_series(folder, arguments.series, 1 if arguments.every_day else None)
    is_operational = all(each.forecast_weather is not None for each in series)
    tables = arguments.tables or (
        ("operational", "outside-forecast") if is_operational else TABLES[:2]
    )
    for table in TABLES if "all" in tables else tables:
        if table == "accuracy":
            accuracy.report(folder, series)
        elif table == "speed":
            speed.report(folder, series, arguments.peers_python)
        elif table == "intraday":
            intraday.report(series)
        else:
            name = table.replace("-", "_")
            (module,) = (
                each
                for each in (operation, operational, closures, events, paths)
                if hasattr(each, name)
            )
            getattr(module, name)(series)


if __name__ == "__main__":
    main()
