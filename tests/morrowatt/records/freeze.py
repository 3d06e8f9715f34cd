"""Writes a store of today's format, from simulated data, for later releases to open.

    python -m tests.morrowatt.records.freeze

Run it once when `stores.format.FORMAT` is raised, and freeze_history.py too.
A frozen format is never written again.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from morrowatt.inputs.importing import write_history
from morrowatt.inputs.series import Readings
from morrowatt.scheduler.backfill import backfill
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.format import FORMAT
from tests.faults.models import replace_models
from tests.support.nights import NIGHT, Nights, berlin, readings, threads_for_workers
from tests.support.proxy import Proxy
from tests.support.servers import Influx

SITE = {"challengers": ["boost"], "limit": 200, "load": []}
LAST_MOMENT = "2024-02-07 09:00"


def play(store_settings):
    """Imported readings, a replayed night and two live ones. Gives the gauges."""
    load = readings()["load"][berlin("2024-01-29") : berlin("2024-02-07 22:00")].round(1)
    imported = Readings(load, load.isna(), pd.Timedelta(hours=1), "kW")
    with Nights(store_settings) as nights, pytest.MonkeyPatch.context() as patch:
        replace_models(patch, {"boost": lambda value: value + 5})
        site = nights.start(**SITE).settings.sites["plant"]
        write_history(nights.store, "plant", site, imported, load.to_frame()[[]])
        with threads_for_workers():
            nights.run(backfill(nights.settings, berlin(NIGHT).to_pydatetime(), 1, None, print))
        for moment in NIGHT, "2024-02-06 22:00", LAST_MOMENT:
            nights.at(moment)
        return {" ".join(key): scores for key, scores in nights.status.live.items()}


def freeze(folder, scratch):
    gauges = play(StoreSettings(url=f"sqlite:///{scratch}/frozen.db"))
    with (folder / "gauges.json").open("x") as file:
        file.write(json.dumps(gauges, indent=1) + "\n")
    with closing(sqlite3.connect(scratch / "frozen.db")) as db:
        marks = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        (folder / "sqlite.sql").write_text("\n".join([*marks, *db.iterdump(), ""]))
    calls = []
    with Influx(scratch) as influx, Proxy(influx) as proxy:
        proxy.fault = calls.append
        play(influx.settings(url=proxy.url))
    lines = [line for call in calls if call.is_write for line in call.text.splitlines()[1:]]
    (folder / "influxdb.lp").write_text("\n".join([*lines, ""]))


if __name__ == "__main__":
    (target := Path(__file__).with_name(f"format_{FORMAT}")).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        freeze(target, Path(temporary))
