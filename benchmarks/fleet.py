"""A fleet's night on a real influxd, beside the bare fits.

python -m benchmarks.fleet DATA                    # DATA holds series.toml
python -m benchmarks.fleet DATA --folder stores    # keeps the loaded stores for the next run
"""

import argparse
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import fleet_stores as stores
from benchmarks.fleet_stores import NIGHT, fleet
from forecasters.pipeline import issue_forecast
from morrowatt.cli.main import THREAD_LIMITS
from morrowatt.executors.local import affordable_workers
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_inputs, with_past_bands
from morrowatt.records.schedule import horizon_end
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import resolve_sites
from tests.support.programs import MORROWATT
from tests.support.service import write_settings

SITE = Site.model_validate(fleet(1)["meter"])
WORKERS = affordable_workers()
BARE_FITS = 150


def fit(inputs):
    began = time.process_time()
    forecast = issue_forecast(
        inputs, SITE.forecast_config(SITE.model), NIGHT, horizon_end(SITE, NIGHT)
    )
    assert forecast.model == SITE.model, forecast.failure
    return time.process_time() - began


def new_pool():
    return ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"))


def inputs_of(influx, count):
    """Return what the night will give the first sites' models, with past forecasts and bands."""
    settings = Settings(store=influx.settings(), sites=fleet(min(count, BARE_FITS)))
    sites, end = resolve_sites(settings, influx.store(), NIGHT), horizon_end(SITE, NIGHT)
    contexts = [SiteContext.of(settings, sites, name) for name in sites]
    return [
        with_past_bands(read_inputs(context, NIGHT, end).inputs, context, SITE.model, NIGHT)
        for context in contexts
    ]


def bare_fits(inputs):
    """Return wall and CPU seconds a site, on warm workers with the inputs already in memory."""
    with new_pool() as pool:
        list(pool.map(fit, inputs[: 2 * WORKERS]))
        began = time.perf_counter()
        cpu = sum(pool.map(fit, inputs))
        return (time.perf_counter() - began) / len(inputs), cpu / len(inputs)


def cpu_of(process):
    return sum(process.cpu_times()[:2])


class Usage:
    """The CPU seconds and the peak memory of a service, its workers and influxd, from now on."""

    def __init__(self, service, influx):
        self.service, self.database = (
            psutil.Process(service.pid),
            psutil.Process(influx.process.pid),
        )
        self.peak = self.own_peak = 0
        self._before, self._seconds = cpu_of(self.database), {}

    def sample(self):
        """Return the CPU seconds so far. A worker that has ended counts as last seen."""
        with suppress(psutil.Error):
            family = self.service, *self.service.children(True)
            self._seconds |= {process.pid: cpu_of(process) for process in family}
            sizes = [process.memory_info().rss for process in family]
            self.peak, self.own_peak = max(self.peak, sum(sizes)), max(self.own_peak, sizes[0])
        own = self._seconds[self.service.pid]
        return {
            "service": own,
            "workers": sum(self._seconds.values()) - own,
            "influxd": cpu_of(self.database) - self._before,
        }


def since(before, after):
    return {name: seconds - before[name] for name, seconds in after.items()}


def per_site(cpu, count):
    shares = ", ".join(f"{name} {1000 * seconds / count:.1f}" for name, seconds in cpu.items())
    return f"{1000 * sum(cpu.values()) / count:.1f} CPU ms a site ({shares})"


def run_once(folder, influx, count):
    """Run a night. Return wall and CPU seconds up to each stage, and the `Usage`.

    Also returns the CPU seconds and the sites after the first tenth, when all has started.
    """
    began, stages, warm, log = time.perf_counter(), {}, None, folder / "log"
    with log.open("w") as output:
        command = [MORROWATT, "run", "--once", "--now", NIGHT.isoformat()]
        service = subprocess.Popen(command, cwd=folder, stderr=output)
        usage = Usage(service, influx)
        while service.poll() is None:
            time.sleep(0.5)
            so_far = time.perf_counter() - began, usage.sample()
            done = log.read_text().count(": published ")
            if warm is None and done >= count // 10:
                warm = done, so_far[1]
            if not stages and done >= count:
                stages["published"] = so_far
    assert service.returncode == 0, log.read_text()[-2000:]
    steady = since(warm[1], stages["published"][1]), max(1, count - warm[0])
    return stages | {"scored as well": so_far}, usage, steady


def night(title, loaded, count):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with stores.server(folder / "influx", copy_of=loaded) as influx:
            write_settings(folder, influx.settings(), fleet(count))
            first = bare_fits(inputs := inputs_of(influx, count))
            stages, usage, steady = run_once(folder, influx, count)
            bare = [statistics.mean(pair) for pair in zip(first, bare_fits(inputs), strict=True)]
            asked = f"SELECT count(value) FROM load_forecast WHERE model = '{SITE.model}'"
            assert [row["count"] for row in influx.query(f"{asked} GROUP BY site")] == [26] * count
            print(f"{title}, {count} sites, {WORKERS} workers")
            print(f"  bare fits: {count * bare[0]:.0f} s; {1000 * bare[1]:.0f} CPU ms a site")
            for stage, (wall, cpu) in stages.items():
                print(
                    f"  {stage}: {wall:.0f} s, {wall / count / bare[0]:.2f} times the bare fits; "
                    f"{per_site(cpu, count)}, {sum(cpu.values()) / count / bare[1]:.2f} times"
                )
            times = sum(steady[0].values()) / steady[1] / bare[1]
            print(f"  once started: {per_site(*steady)}, {times:.2f} times")
            print(f"  peak MB: {usage.peak / 1e6:.0f}, the service {usage.own_peak / 1e6:.0f}")
            # SHOW SERIES EXACT CARDINALITY would count a series once in each shard.
            series = Counter(row["key"].split(",")[0] for row in influx.query("SHOW SERIES"))
            print(f"  series in InfluxDB: {series.total()}, {dict(series)}", flush=True)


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
            night("First night", readings, count)
        if "tenth" in options.nights:
            night("First night", readings, count // 10)
        if "later" in options.nights:
            night("Night after a month", month, count)


if __name__ == "__main__":
    main()
