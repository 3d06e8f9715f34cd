"""How the resident service grows with its sites, on a real influxd.

The model is the cheapest and the window short, so that the service is what is measured.

python -m benchmarks.fleet_scale DATA --sites 1000 10000    # DATA holds series.toml
"""

import argparse
import io
import re
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stdout
from datetime import timedelta
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import fleet_stores as stores
from benchmarks.fleet import Usage, cpu_of, per_site, since
from benchmarks.fleet_stores import HOURS, NIGHT, YEAR, fleet
from tests.support.servers import wait_for
from tests.support.service import running, write_settings

DAYS = 14
CHEAP = {"model": "last-week", "window_days": DAYS, "weather": {}, "limit": 150}
SHAPES = 50
SCORED = 'morrowatt_forecast_wape_ratio{model="published"'
IDLE_SECONDS = 60
REQUESTS = 3


def write_store(influx, data, count):
    """Write the window's readings, and the issues of the two nights before."""
    window = slice(YEAR - 24 * DAYS, YEAR)
    seconds = HOURS[window].as_unit("s").asi8.tolist()
    shapes = [
        "\n".join(
            f"meter,id=# power={value} {second}"
            for value, second in zip(stores.meter(data, n).load.iloc[window], seconds, strict=True)
            if not np.isnan(value)
        )
        for n in range(SHAPES)
    ]
    for first in range(0, count, SHAPES):
        numbers = range(first, min(count, first + SHAPES))
        influx.write(shapes[n % SHAPES].replace("#", f"{n:05}") for n in numbers)
    stores.write_issues(influx, data, count, 2, **CHEAP)


@contextmanager
def service_at(folder, moment):
    log = io.StringIO()  # `running` prints it at the end, and it is long.
    with redirect_stdout(log), running(folder, "run", "--now", moment.isoformat()) as service:
        yield service
    assert " ERROR " not in log.getvalue(), re.findall(".* ERROR .*", log.getvalue())[:5]


def until_logged(service, usage, text, count):
    """Return the CPU seconds when so many lines hold the text. Scrapes would add to them."""
    wait_for(lambda: usage.sample() and service.log.count(text) >= count, 7200, pause=1)
    return usage.sample()


def cost_of(service, usage, path):
    """Return the service's CPU seconds for a request, and the answer."""
    before = cpu_of(usage.service)
    answers = [service.get(path) for _ in range(REQUESTS)]
    assert all(status == 200 for status, _ in answers)
    return (cpu_of(usage.service) - before) / REQUESTS, answers[-1][1]


def night(folder, influx, count):
    """Yield a line on the night, on the idle time after it, and on each request."""
    began = time.perf_counter()
    with service_at(folder, NIGHT) as service:
        usage = Usage(service.process, influx)
        started = until_logged(service, usage, ": published ", count // 10)
        first = service.log.count(": published ")
        published = until_logged(service, usage, ": published ", count)
        yield f"published: {per_site(published, count)}, after {time.perf_counter() - began:.0f} s"
        yield f"  once started: {per_site(since(started, published), count - first)}"
        scored = until_logged(service, usage, ": scored yesterday", count)
        yield f"scoring: {per_site(since(published, scored), count)}"
        yield f"the night: {per_site(scored, count)}, after {time.perf_counter() - began:.0f} s"
        yield f"peak MB: {usage.peak / 1e6:.0f}, the service {usage.own_peak / 1e6:.0f}"
        yield from at_rest(service, usage)


def at_rest(service, usage):
    cpu = usage.sample()
    time.sleep(IDLE_SECONDS)
    idle = {name: 100 * (s - cpu[name]) / IDLE_SECONDS for name, s in usage.sample().items()}
    yield "idle, % of a core: " + ", ".join(f"{name} {x:z.1f}" for name, x in idle.items())
    sizes = [process.memory_info().rss / 1e6 for process in (usage.service, usage.database)]
    yield "idle MB: the service {:.0f}, influxd {:.0f}".format(*sizes)
    for path in "/metrics", "/", "/?sort=energy", "/sites/meter-00001":
        seconds, text = cost_of(service, usage, path)
        series = f", {text.count('site=')} series" * (path == "/metrics")
        yield f"{path}: {seconds:.2f} CPU s, {len(text) / 1e6:.2f} MB{series}"


def restart(folder, influx, count):
    """Yield a line on the time from a start until /metrics has every site's scores again."""
    began = time.perf_counter()
    with service_at(folder, NIGHT + timedelta(hours=1)) as service:
        usage = Usage(service.process, influx)
        cpu = until_logged(service, usage, f"{count} sites: {count} joined", 1)
        assert service.get("/metrics")[1].count(SCORED) == 3 * count
        shares = ", ".join(f"{name} {seconds:.1f}" for name, seconds in cpu.items())
        yield f"restart: CPU s {shares}; scraped after {time.perf_counter() - began:.0f} s"
        assert ": published " not in service.log


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sites", type=int, nargs="+", default=[1000, 10_000])
    options, output = parser.parse_args(), sys.stdout
    for count in options.sites:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            with stores.server(folder / "filled") as influx:
                write_store(influx, options.data, count)
            with stores.server(folder / "influx", copy_of=folder / "filled") as influx:
                write_settings(folder, influx.settings(), fleet(count, **CHEAP))
                print(f"{count} sites", flush=True)
                for line in chain(night(folder, influx, count), restart(folder, influx, count)):
                    print(f"  {line}", file=output, flush=True)
                print(f"  series in InfluxDB: {len(influx.query('SHOW SERIES'))}", flush=True)


if __name__ == "__main__":
    main()
