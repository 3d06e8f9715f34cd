"""What a year of daily files for 100 meters costs to read, on the first night and the next.

python -m benchmarks.folder [--file-per-meter]

A night is the search for the fleet's meters, and then each one's year of quarter-hours. Each night
starts with nothing in memory, as after a restart. Times are CPU seconds, on an SQLite store.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from morrowatt.inputs.site_load import read_load
from morrowatt.settings.root import Settings
from morrowatt.sites.open_sources import open_sources
from morrowatt.sites.resolve import resolve_all
from morrowatt.stores.sqlite import SqliteStore

ZONE = "Europe/Berlin"


def write_day(folder, day, meters, file_per_meter):
    """Write one local day, stamped with the ends of its quarter-hours on the local clock."""
    ends = pd.date_range(day, day + pd.DateOffset(days=1), freq="15min", inclusive="right")
    stamps, rng = ends.strftime("%Y-%m-%d %H:%M").tolist(), np.random.default_rng(day.toordinal())
    texts = {}
    for meter in (f"M{number:03}" for number in range(meters)):
        rows = zip(stamps, rng.gamma(4, 2, len(stamps)).tolist(), strict=True)
        texts[meter] = "".join(f"{meter},{stamp},{value:.3f},A\n" for stamp, value in rows)
    for name, rows in (texts if file_per_meter else {"all": "".join(texts.values())}).items():
        (folder / f"{name}_{day:%Y-%m-%d}.csv").write_text("meter,interval end,kWh,status\n" + rows)


def night(settings, store, start, now):
    """Return the seconds for the search and for the reads, and the count of intervals."""
    began = time.process_time()
    with open_sources(settings.sources, store) as sources:
        sites = resolve_all(settings, store, now, sources).sites
        searched = time.process_time()
        count = sum(
            read_load(store, name, site, start, now, True, sources).measured.count()
            for name, site in sites.items()
        )
    return searched - began, time.process_time() - searched, count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=100)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--file-per-meter", action="store_true", help="and not one for all")
    given = parser.parse_args()
    days = pd.date_range("2024-01-01", periods=given.days + 2, tz=ZONE)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name) / "incoming").mkdir()
        load = {"source": "drop", "field": "kWh", "each": "meter", "kind": "energy", "unit": "kWh"}
        settings = Settings(
            sources={"drop": {"type": "files", "url": str(folder)}},
            sites={"m": {"timezone": ZONE, "unit": "kW", "load": load}},
        )
        store = SqliteStore(Path(name) / "store.db")
        print("| Night | Files | Intervals | Search and parsing | Reading all meters |")
        print("|---|---|---|---|---|")
        for title, new, now in ("First", days[:-2], days[-2]), ("Next", days[-2:-1], days[-1]):
            for day in new:
                write_day(folder, day, given.meters, given.file_per_meter)
            search, reads, count = night(settings, store, days[0], now + pd.Timedelta(hours=9))
            files = len(list(folder.iterdir()))
            print(f"| {title} | {files:,} | {count:,} | {search:.1f} s | {reads:.1f} s |")
        began = time.process_time()
        for path in folder.iterdir():
            pd.read_csv(path, parse_dates=["interval end"])
        print(f"\npandas.read_csv takes {time.process_time() - began:.1f} s for the same files.")


if __name__ == "__main__":
    main()
