"""What reading two years of minutes costs from each type of source, on the real servers.

python -m benchmarks.sources

Times are the best of two in one run. Home Assistant keeps no minutes, so it has no part here.
"""

import argparse
import tempfile
import time
import tracemalloc
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from morrowatt.inputs.site_load import read_load
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Selection
from morrowatt.stores.sqlite import SqliteStore
from tests.support.servers import Influx
from tests.support.source_servers import (
    PASSWORD,
    READER,
    insert,
    postgres,
    prometheus_with,
    victoria_metrics_with,
)
from tests.support.sources import DAY, NOW, Server

METER = {"source": "meters", "measurement": "meter", "field": "value", "tags": {"id": "7"}}


def start_servers(stack, folder, values):
    """Yield each server, filled with the readings."""
    rows = list(zip(values.index.as_unit("s").asi8.tolist(), values.tolist(), strict=True))
    influx = stack.enter_context(Influx(folder / "influx"))
    for first in range(0, len(rows), 50_000):
        influx.write(f"meter,id=7 value={v} {t}" for t, v in rows[first : first + 50_000])
    yield Server("InfluxDB", {"type": "influxdb", "url": influx.url, "database": "energy"})

    url, owner = stack.enter_context(postgres())
    owner.execute("CREATE TEMP TABLE given (t bigint, v float8)")
    insert(owner, "given", rows)
    owner.execute(
        "CREATE TABLE meter AS SELECT to_timestamp(t) AS time, 7 AS id, v AS value FROM given;"
        "CREATE INDEX ON meter (id, time); ANALYZE meter"
    )
    yield Server("PostgreSQL", {"type": "postgresql", "url": url, "password": PASSWORD})

    series = [("meter", {"id": "7"}, values)]
    url = stack.enter_context(prometheus_with(folder / "prometheus", series))
    yield Server("Prometheus", {"type": "prometheus", "url": url})
    url = stack.enter_context(victoria_metrics_with(folder / "victoria", series))
    login = {"username": READER, "password": PASSWORD}
    yield Server("VictoriaMetrics", {"type": "prometheus", "url": url, **login})


def cpu_seconds():
    """Return the CPU time of this process and of all the servers, with their ended children."""
    total = time.process_time()
    for server in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(server.cpu_times()[:4])
    return total


def timed(work, *arguments):
    """Return the CPU seconds of the work, and the seconds that passed."""
    cpu, began = cpu_seconds(), time.perf_counter()
    work(*arguments)
    passed = time.perf_counter() - began
    time.sleep(0.2)  # Lets PostgreSQL collect its ended processes.
    return cpu_seconds() - cpu, passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=730)
    start = NOW - parser.parse_args().days * DAY
    minutes = pd.date_range(start, NOW + DAY, freq="1min", inclusive="left", unit="ns")
    values = pd.Series(np.random.default_rng(0).gamma(9, 50, len(minutes)).round(1), minutes)
    site = Site(timezone="UTC", unit="kW", load=METER | {"kind": "power", "unit": "W"})

    def read_raw(server):
        pieces = server.open().read(Selection("meter", ("value",), {"id": "7"}), start, NOW)
        assert sum(len(points.fields) for points in pieces) == len(values) - 1440

    def night(server, store, end):
        sources = {"meters": server.open(store)}
        assert read_load(store, "plant", site, start, end, True, sources).load.notna().all()

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = list(start_servers(stack, folder, values))
        times = {server.kind: [] for server in servers}
        for run in range(2):
            for server in servers:
                store = SqliteStore(folder / f"{server.kind}-{run}.db")
                nights = [timed(night, server, store, end) for end in (NOW, NOW + DAY)]
                times[server.kind].append([timed(read_raw, server), *nights])
        print("CPU seconds with the server's (and elapsed): raw, first night, next night; memory")
        for server in servers:
            best = [f"{cpu:5.2f} ({wall:.2f})" for cpu, wall in np.min(times[server.kind], axis=0)]
            tracemalloc.start()
            read_raw(server)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            print(f"{server.kind:<16}", *best, f"{peak:4.0f} MB", sep="   ")


if __name__ == "__main__":
    main()
