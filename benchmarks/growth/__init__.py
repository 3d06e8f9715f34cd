"""What each source, output, command and route costs at a usual size, and at ten times that.

A case is a generator that sets itself up in a folder, for a size. It yields a title and a function
for each piece of work, which is then run and timed. `benchmarks.speed` prints the rows.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import psutil

from benchmarks.growth import service, sources
from morrowatt.executors.local import collect_garbage_less_often

CASES = {
    sources.file: (490_000, "rows"),
    sources.folder: (10, "meters"),
    sources.servers: (73, "days of minutes"),
    sources.table: (30, "meters"),
    service.fleet: (50, "sites"),
    service.archive: (36, "nights"),
    service.statements: (100, "entries"),
}
"""Each with its usual size, and what that counts."""


def cpu_seconds():
    """Return the CPU time of this process and of its servers, with their ended children."""
    total = 0
    for server in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(server.cpu_times()[:4])
    return total + time.process_time()


def run(case, size):
    """Return each title with its CPU seconds, and the process's peak megabytes until then."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for title, work in case(Path(folder), size):
            began = cpu_seconds()
            work()
            time.sleep(0.2)  # Lets PostgreSQL collect its ended processes.
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            found[title] = cpu_seconds() - began, peak
    return found


def both_sizes(case, usual):
    collect_garbage_less_often()
    run(case, usual // 5)  # For the imports, and whatever else happens only once.
    return run(case, usual), run(case, 10 * usual)


def rows(case, *_):
    """Yield each title with its figures. The case gets a process of its own, for its memory."""
    size, counted = CASES[case]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        usual, large = pool.submit(both_sizes, case, size).result()
    for title, (seconds, megabytes) in usual.items():
        more_seconds, more_megabytes = large[title]
        yield (
            f"{title}, {size:,} and {10 * size:,} {counted}",
            f"{seconds:.2f} and {more_seconds:.2f} s, {more_seconds / seconds:.1f} times; "
            f"{megabytes:.0f} and {more_megabytes:.0f} MB",
        )


PARTS = {case.__name__: partial(rows, case) for case in CASES}
