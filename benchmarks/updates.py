"""What a round of intraday updates costs a fleet: the installed service, on a real influxd.

python -m benchmarks.updates --sites 1000
python -m benchmarks.updates --sites 50 --seconds 10 --kind counter    # fast meters
"""

import argparse
import io
import subprocess
import tempfile
import time
from contextlib import redirect_stdout
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.fleet import Usage, per_site
from forecasters import simulate
from tests.support.programs import MORROWATT
from tests.support.servers import Influx, wait_for
from tests.support.service import METER, running, site, write_settings

STEP = timedelta(minutes=15)
LOAD = simulate(days=10, step="15min")["load"]
ISSUED_AT = LOAD.index[-96]
# So early in the day that each update writes its full 12 hours.
ROUND_AT = ISSUED_AT + timedelta(hours=8)
# The service starts this long before the round, to finish the work of its start.
HEAD_START_SECONDS, HEAD_START_SECONDS_PER_SITE = 40, 0.2


def write_meters(influx, count, spacing, kind):
    known = LOAD.index.as_unit("s").asi8
    seconds = np.arange(known[0], ROUND_AT.timestamp() + 1, spacing, dtype=int)
    power = np.interp(seconds, known, LOAD)
    for number in range(count):
        values = power * np.random.default_rng(number).normal(1, 0.03, len(power))
        values = values.cumsum() * spacing / 3600 if kind == "counter" else values
        rows = zip(values.round(3).tolist(), seconds.tolist(), strict=True)
        influx.write(f"meter,id={number:05} power={value} {second}" for value, second in rows)


def wait_for_round(influx, count, due_at):
    """Wait until the store holds every site's update of that time."""
    query = (
        "SELECT count(updated_at) FROM load_forecast "
        f"WHERE time = {due_at.value} AND updated_at >= {due_at.timestamp()}"
    )
    # Asking for all sites is costly, so the last one is watched first.
    for where, wanted in (f" AND site = 'm-{count - 1:05}'", 1), ("", count):

        def is_done(statement=query + where, wanted=wanted):
            return [row["count"] for row in influx.query(statement)] == [wanted]

        wait_for(is_done, 900, pause=0.5)


def measure(folder, influx, count):
    """Return a line on the service's start, with its first round, and one on the next round."""
    head_start = HEAD_START_SECONDS + HEAD_START_SECONDS_PER_SITE * count
    start, began = ROUND_AT - timedelta(seconds=head_start), time.time()
    with running(folder, "run", "--now", start.isoformat()) as service:
        # Its clock was started between `began` and now.
        usage, latest = Usage(service.process, influx), time.time() + head_start
        wait_for_round(influx, count, ROUND_AT - STEP)
        first = f"A start: {time.time() - began:.0f} s; {per_site(usage.sample(), count)}"
        time.sleep(max(0, began + head_start - time.time()))
        assert time.time() < latest, "the first round ran into the second"
        before, began = usage.sample(), time.time()
        wait_for_round(influx, count, ROUND_AT)
        cpu = {name: seconds - before[name] for name, seconds in usage.sample().items()}
        second = f"The next round: {time.time() - began:.0f} s; {per_site(cpu, count)}"
        newest = f'"last_reading":"{ROUND_AT:%Y-%m-%dT%H:%M:%S}Z"'
        assert newest in service.get("/api/v1/sites/m-00000/forecast")[1].replace(" ", "")
        assert " ERROR " not in service.log
    return first, second


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.updates", description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=900, help="between a meter's points")
    parser.add_argument("--kind", choices=("power", "counter"), default="power")
    options = parser.parse_args()
    # The model plays no part in an update, so the cheapest makes the night.
    fleet = site(step="15min", model="last-week", window_days=9, update_every="15min")
    unit = "kWh" if options.kind == "counter" else "kW"
    fleet["load"] = METER | {"each": "id", "kind": options.kind, "unit": unit}
    with tempfile.TemporaryDirectory() as scratch, Influx(Path(scratch) / "influx") as influx:
        write_meters(influx, options.sites, options.seconds, options.kind)
        write_settings(Path(scratch), influx.settings(), {"m": fleet})
        night = MORROWATT, "run", "--once", "--now", ISSUED_AT.isoformat()
        subprocess.run(night, cwd=scratch, check=True, capture_output=True)
        with redirect_stdout(io.StringIO()):  # `running` prints the whole log.
            lines = measure(Path(scratch), influx, options.sites)
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
