"""CPU time and peak memory of reading files of growing size: python -m benchmarks.file_reading"""

import gzip
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files.options import FileOptions
from morrowatt.files.reader import read_file


def write_minutes(path: Path, rows: int) -> None:
    """Write minute readings with local times, semicolons and decimal commas."""
    with path.open("w") as file:
        file.write("time;kWh\n")
        for first in range(0, rows, 50_000):
            minutes = pd.to_timedelta(np.arange(first, min(rows, first + 50_000)), "min")
            times = (pd.Timestamp("2015-01-01", tz="Europe/Berlin") + minutes).tz_localize(None)
            energy = pd.Series(np.random.default_rng(first).random(len(times)).round(4), times)
            energy.to_csv(file, sep=";", decimal=",", header=False)


def measure(path: Path) -> str:
    started = time.process_time()
    try:
        outcome = f"{len(read_file(path, FileOptions('Europe/Berlin')).readings.load):,} intervals"
    except UserError:
        outcome = "refused"
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return f"{outcome}, {time.process_time() - started:.1f} s, {megabytes:.0f} MB"


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "meter.csv"
        for rows in 50_000, 500_000, 4_900_000:
            write_minutes(path, rows)
            print(f"{rows:,} rows: {pool.submit(measure, path).result()}")
        path.write_bytes(gzip.compress(b"0" * 10**6) * 10_000)
        print(f"10 GB, packed: {pool.submit(measure, path).result()}")


if __name__ == "__main__":
    main()
