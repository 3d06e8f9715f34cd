"""Has a release copy a fast meter and a Prometheus series, and keeps what it stored.

    python -m tests.morrowatt.records.freeze_history FOLDER COMMAND...

COMMAND is that release's `morrowatt`. The meter's own points are left out, as if they had expired.
The first release had no sources, so for it add `--without-source` before FOLDER.
"""

import argparse
import gzip
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from tests.support.meters import DAY, HOUR, MINUTE, T0, put, regular
from tests.support.proxy import Proxy
from tests.support.servers import Influx
from tests.support.source_servers import prometheus_with

NOW = T0 + 14 * DAY + 22 * HOUR
_MINUTES = np.arange((NOW - T0) // MINUTE + 1)
POWER = regular(60.0 + 6 * (_MINUTES // 60 * 7 % 11), MINUTE)
"""In kW. It is constant within each hour."""
GAP = slice(T0 + 3 * DAY + 61 * MINUTE, T0 + 3 * DAY + 239 * MINUTE)
COUNTER = (5000 + POWER.shift(fill_value=0).cumsum() / 60).round(3).drop(POWER[GAP].index)

_SITE = {"timezone": "UTC", "unit": "kW", "step": "1h", "model": "last-week", "window_days": 35}
SITES = {
    "fast": _SITE
    | {"load": {"measurement": "meter", "field": "energy", "kind": "counter", "unit": "kWh"}},
    "scraped": _SITE
    | {"load": {"source": "prom", "measurement": "meter_kw", "kind": "power", "unit": "kW"}},
}


def _toml(name, table):
    nested = {key: value for key, value in table.items() if isinstance(value, dict)}
    lines = [f"{key} = {json.dumps(value)}" for key, value in table.items() if key not in nested]
    return "\n".join([f"[{name}]", *lines, *(_toml(f"{name}.{k}", v) for k, v in nested.items())])


def _run(command, scratch, store, source_url):
    tables = {"store": store, "sites.fast": SITES["fast"]}
    if source_url:
        tables["sources.prom"] = {"type": "prometheus", "url": source_url}
        tables["sites.scraped"] = SITES["scraped"]
    (config := scratch / "morrowatt.toml").write_text("\n".join(_toml(*t) for t in tables.items()))
    options = ["--once", "--config", config, "--now", NOW.isoformat()]
    subprocess.run([*command, "run", *options], check=True)


def _save(path, lines):
    with path.open("xb") as file:
        file.write(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))


def freeze(folder, command, scratch, source_url):
    url = f"sqlite:///{scratch}/frozen.db"
    put(open_store(StoreSettings(url=url)), COUNTER, field="energy")
    _run(command, scratch, {"url": url}, source_url)
    with closing(sqlite3.connect(scratch / "frozen.db")) as db:
        meter = "SELECT id FROM series WHERE measurement = 'meter'"
        db.execute(f"DELETE FROM points WHERE series IN ({meter})")
        marks = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        _save(folder / "sqlite.sql.gz", [*marks, *db.iterdump()])
    calls = []
    with Influx(scratch) as influx, Proxy(influx) as proxy:
        put(influx.store(), COUNTER, field="energy")
        proxy.fault = calls.append
        _run(command, scratch, {"url": proxy.url, "database": influx.database}, source_url)
    lines = [line for call in calls if call.is_write for line in call.text.splitlines()[1:]]
    _save(folder / "influxdb.lp.gz", lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-source", action="store_true")
    parser.add_argument("folder", type=Path)
    parser.add_argument("command", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    series = [("meter_kw", {"room": 'a "b" ü'}, POWER)]
    with (
        tempfile.TemporaryDirectory() as temporary,
        prometheus_with(Path(temporary, "prometheus"), series) as address,
    ):
        source = None if given.without_source else address
        freeze(given.folder, given.command, Path(temporary), source)
