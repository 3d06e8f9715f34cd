"""A fleet's night on a real influxd, beside the bare fits.

python -m benchmarks.fleet DATA                    # DATA as for the accuracy benchmark
python -m benchmarks.fleet DATA --folder stores    # keeps the loaded stores for the next run
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import psutil

from benchmarks import fleet_stores as stores
from benchmarks.fleet_stores import NIGHT, fleet
from forecasters.pipeline import issue_forecast
from morrowatt.cli.main import THREAD_LIMITS
from morrowatt.executors.local import affordable_workers
from morrowatt.records.schedule import horizon_end
from morrowatt.settings.site import Site
from tests.support.programs import MORROWATT
from tests.support.servers import wait_for
from tests.support.service import running, write_settings

SITE = Site.model_validate(fleet(1)["meter"])
WORKERS = affordable_workers()
BARE_FITS = 250


def fit(inputs):
    began = time.process_time()
    forecast = issue_forecast(
        inputs, SITE.forecast_config(SITE.model), NIGHT, horizon_end(SITE, NIGHT)
    )
    assert forecast.model == SITE.model, forecast.failure
    return time.process_time() - began


def new_pool():
    return ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"))


def bare_fits(data, count):
    """Return wall and CPU seconds a site, on warm workers with the readings already in memory."""
    inputs = [stores.meter(data, number) for number in range(min(count, BARE_FITS))]
    with new_pool() as pool:
        list(pool.map(fit, inputs[: 2 * WORKERS]))
        began = time.perf_counter()
        cpu = sum(pool.map(fit, inputs))
        return (time.perf_counter() - began) / len(inputs), cpu / len(inputs)


def cpu_of(process):
    return sum(process.cpu_times()[:2])


def run_once(folder, influx):
    """Run a night. Return wall seconds, CPU seconds by process, and peaks of resident memory."""
    database = psutil.Process(influx.process.pid)
    before = cpu_of(database), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    began, peak, own_peak, own = time.perf_counter(), 0, 0, 0.0
    with (folder / "log").open("w") as log:
        command = [MORROWATT, "run", "--once", "--now", NIGHT.isoformat()]
        service = psutil.Popen(command, cwd=folder, stderr=log)
        while service.poll() is None:
            with suppress(psutil.Error, subprocess.TimeoutExpired):
                sizes = [p.memory_info().rss for p in (service, *service.children(True))]
                peak, own_peak, own = (
                    max(peak, sum(sizes)),
                    max(own_peak, sizes[0]),
                    cpu_of(service),
                )
            time.sleep(0.25)
    wall = time.perf_counter() - began
    assert service.returncode == 0, (folder / "log").read_text()[-2000:]
    family = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before[1]
    cpu = {"service": own, "workers": family - own, "influxd": cpu_of(database) - before[0]}
    return wall, cpu, (peak, own_peak, database.memory_info().rss)


def seconds_to_publish(log, began):
    """Return the time to the log's last publication. Scoring takes the rest of a run."""
    last = [line for line in log.read_text().splitlines() if ": published " in line][-1]
    return datetime.fromisoformat(last.split()[0]).timestamp() + 0.5 - began


def night(title, loaded, data, count, scrape=False):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with stores.server(folder / "influx", copy_of=loaded) as influx:
            write_settings(folder, influx.settings(), fleet(count))
            first = bare_fits(data, count)
            began = time.time()
            wall, cpu, memory = run_once(folder, influx)
            published = seconds_to_publish(folder / "log", began)
            bare = [
                statistics.mean(pair) for pair in zip(first, bare_fits(data, count), strict=True)
            ]
            asked = f"SELECT count(value) FROM load_forecast WHERE model = '{SITE.model}'"
            assert [row["count"] for row in influx.query(f"{asked} GROUP BY site")] == [26] * count
            shares = ", ".join(f"{name} {1000 * s / count:.0f}" for name, s in cpu.items())
            print(
                f"{title}, {count} sites, {WORKERS} workers: {wall:.0f} s, "
                f"{wall / count / bare[0]:.2f} times the bare fits ({count * bare[0]:.0f} s)\n"
                f"  published after {published:.0f} s, {published / count / bare[0]:.2f} times\n"
                f"  CPU ms a site: {shares}; bare fit {1000 * bare[1]:.0f}; "
                f"ratio {sum(cpu.values()) / count / bare[1]:.2f}\n"
                "  peak MB: {:.0f}, of which the service {:.0f}; influxd at the end {:.0f}".format(
                    *(size / 1e6 for size in memory)
                ),
                flush=True,
            )
            # SHOW SERIES EXACT CARDINALITY would count a series once in each shard.
            series = Counter(row["key"].split(",")[0] for row in influx.query("SHOW SERIES"))
            print(f"  series in InfluxDB: {series.total()}, {dict(series)}", flush=True)
            if scrape:
                time_scrapes(folder, count)


def time_scrapes(folder, count):
    """Time /metrics just after a restart, while every site is being scored again."""
    began = time.perf_counter()
    with running(folder, "run", "--now", (NIGHT + timedelta(minutes=20)).isoformat()) as service:
        scored = 'morrowatt_forecast_wape_ratio{model="published"'
        wait_for(lambda: service.get("/metrics")[1].count(scored) == 3 * count, pause=0.5)
        ready, seconds = time.perf_counter() - began, []
        for _ in range(10):
            began = time.perf_counter()
            text = service.get("/metrics")[1]
            seconds.append(time.perf_counter() - began)
            time.sleep(0.5)
    print(
        f"  restart to full /metrics: {ready:.1f} s; {text.count('site=')} series of sites, "
        f"{len(text) / 1e6:.1f} MB, in {statistics.median(seconds):.2f} s, "
        f"at worst {max(seconds):.2f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--nights", nargs="*", default=["first", "later", "tenth"])
    options = parser.parse_args()
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    data, count = options.data, options.sites
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.folder or Path(scratch)).absolute()
        readings, month = folder / f"readings-{count}", folder / f"month-{count}"
        if not readings.exists():
            stores.write_readings(readings, data, count)
        if "later" in (options.nights or ["later"]) and not month.exists():
            with new_pool() as pool:
                stores.write_past_nights(month, readings, data, count, pool)
        if "first" in options.nights:
            night("First night", readings, data, count)
        if "tenth" in options.nights:
            night("First night", readings, data, count // 10)
        if "later" in options.nights:
            night("Night after a month", month, data, count, scrape=True)


if __name__ == "__main__":
    main()
