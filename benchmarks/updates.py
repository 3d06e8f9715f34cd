"""What a round of intraday updates costs a fleet, on a real influxd and real workers.

python -m benchmarks.updates --sites 1000
"""

import argparse
import asyncio
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
import psutil

from forecasters import simulate
from morrowatt.scheduler.scheduler import Scheduler
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from tests.support.servers import Influx
from tests.support.service import METER, site

STEP = timedelta(minutes=15)
LOAD = simulate(days=10, step="15min")["load"]
# So early in the day that each update writes its full 12 hours.
ISSUED_AT = LOAD.index[-96].to_pydatetime()
ROUNDS = "First after a start", "Next"


def write_meters(influx, count):
    seconds = LOAD.index.as_unit("s").asi8.tolist()
    for number in range(count):
        values = LOAD * np.random.default_rng(number).normal(1, 0.03, len(LOAD))
        rows = zip(values.round(3).tolist(), seconds, strict=True)
        influx.write(f"meter,id={number} power={value} {second}" for value, second in rows)


def cpu_seconds(influx):
    """Return the CPU time so far of the service, of its workers, and of influxd."""
    own, database = psutil.Process(), psutil.Process(influx.process.pid)
    workers = [child for child in own.children(recursive=True) if child != database]
    return np.array(
        [sum(sum(p.cpu_times()[:2]) for p in ps) for ps in ([own], workers, [database])]
    )


async def measure(influx):
    # The model plays no part in an update, so the cheapest makes the night.
    fleet = site(step="15min", model="last-week", window_days=9, update_every="15min")
    fleet["load"] = METER | {"each": "id"}
    now, state = ISSUED_AT, ServiceState()
    scheduler = Scheduler(Settings(store=influx.settings(), sites={"m": fleet}), lambda: now, state)

    async def do(work):
        await scheduler.prepare()
        for name in state.sites:
            work.start_if_due(name, now)
        await asyncio.gather(*work.retry.tasks.values())
        assert not work.retry.failures, work.retry.failures

    try:
        await do(scheduler.publisher)
        now += timedelta(hours=7)
        for title in ROUNDS:
            now += STEP
            before, began = cpu_seconds(influx), time.perf_counter()
            await do(scheduler.updater)
            seconds = time.perf_counter() - began
            assert all(status.update.last_reading for status in state.sites.values())
            each = 1000 * (cpu_seconds(influx) - before) / len(state.sites)
            print(
                f"{title}: {len(state.sites)} sites in {seconds:.1f} s; CPU a site: "
                "service {:.1f} ms, workers {:.1f} ms, influxd {:.1f} ms".format(*each)
            )
    finally:
        await scheduler.close()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.updates", description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    count = parser.parse_args().sites
    with tempfile.TemporaryDirectory() as folder, Influx(Path(folder) / "influx") as influx:
        write_meters(influx, count)
        asyncio.run(measure(influx))


if __name__ == "__main__":
    main()
