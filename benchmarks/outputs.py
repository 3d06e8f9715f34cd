"""What an output costs the service for a fleet: `python -m benchmarks.outputs [SITES]`.

A few sites have a forecast in an SQLite store, and the others share their status. The receivers
are mosquitto and a web server on loopback, and the times are the process's CPU time.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from morrowatt.outputs.delivery import Delivery
from morrowatt.settings.outputs import OutputSettings
from tests.support.receivers import Hook, Mosquitto
from tests.support.web import Web

REAL_SITES = 100


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def measure(folder: Path, count: int, **output: object) -> None:
    folder.mkdir()
    web, names = Web(folder), [f"site-{n}" for n in range(REAL_SITES)]
    for name in names:
        web.add(name, step="15min").publish(name).measure(name)
    settings = web.view.settings.model_copy(update={"outputs": {"o": OutputSettings(**output)}})
    delivery = Delivery("o", settings, web.view)

    def send() -> None:
        while delivery.turn():
            pass

    sending = seconds(send) / REAL_SITES
    asking = seconds(lambda: [web.get(f"/api/v1/sites/{name}/forecast") for name in names])
    others = replace(web.state.sites[names[0]], issue=None)
    web.state.sites |= {f"other-{n}": others for n in range(count - REAL_SITES)}
    first, idle = seconds(send), seconds(send)
    web.now += others.site.step
    print(
        f"{output['type']}: {1000 * sending:.1f} ms a forecast, "
        f"{sending * REAL_SITES / asking:.2f} times the route's cost; for {count:,} sites "
        f"{first:.2f} s at first, {idle:.2f} s idle, {seconds(send):.2f} s for a new interval"
    )
    delivery.close()


if __name__ == "__main__":
    sites = int(sys.argv[1]) if sys.argv[1:] else 10_000
    with TemporaryDirectory() as name, Hook() as hook, Mosquitto(Path(name) / "broker") as broker:
        measure(Path(name) / "webhook", sites, type="webhook", url=hook.url)
        measure(Path(name) / "mqtt", sites, type="mqtt", url=broker.url)
