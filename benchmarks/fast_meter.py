"""What reading a one-second meter costs on the first night, and on the next.

python -m benchmarks.fast_meter --days 60                # on a real influxd
python -m benchmarks.fast_meter --days 730 --generated   # without the database's share
"""

import argparse
import resource
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from morrowatt.inputs.site_load import read_load
from morrowatt.stores.protocol import Points
from tests.support.meters import DAY, T0, MemoryStore, make_site, source
from tests.support.servers import Influx

PIECE = 10_000


def pieces(start, end):
    """Yield seconds since 1970, and a counter that also serves as a power reading."""
    first, stop = (pd.Timestamp(edge).value // 10**9 for edge in (max(start, T0), end))
    for begin in range(first, stop, PIECE):
        seconds = np.arange(begin, min(stop, begin + PIECE))
        yield seconds, (seconds / 3600 + np.sin(seconds / 13751)).round(4)


class GeneratedStore(MemoryStore):
    def read(self, selection, start, end):
        if selection.measurement != "meter":
            yield from super().read(selection, start, end)
            return
        for seconds, values in pieces(start, end):
            times = pd.DatetimeIndex((seconds * 10**9).astype("datetime64[ns]"), tz="UTC")
            yield Points("meter", {}, pd.DataFrame({"power": values}, times))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--generated", action="store_true")
    options = parser.parse_args()
    with ExitStack() as stack:
        store = GeneratedStore()
        if not options.generated:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            influx = stack.enter_context(Influx(folder))
            for seconds, values in pieces(T0, T0 + (options.days + 1) * DAY):
                rows = zip(values.tolist(), seconds.tolist(), strict=True)
                influx.write(f"meter power={value} {second}" for value, second in rows)
            store = influx.store()
        for kind, unit in ("power", "kW"), ("counter", "kWh"):
            site = make_site(load=source(kind=kind, unit=unit))
            for night in 0, 1:
                began, end = time.process_time(), T0 + (options.days + night) * DAY
                readings = read_load(store, "plant", site, T0, end, keep=True)
                spent = time.process_time() - began
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
                print(
                    f"{kind}, night {night + 1}: {readings.measured.count():,} intervals, "
                    f"{spent:.1f} CPU s, peak of the process {peak} MB"
                )


if __name__ == "__main__":
    main()
