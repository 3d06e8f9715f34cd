"""Watches what a service with every feature writes, since `is_own` and the versions rely on it."""

import pandas as pd

from morrowatt.inputs.importing import write_history
from morrowatt.inputs.series import Readings
from morrowatt.outputs.cursor import Cursor
from morrowatt.records.adjustments import AdjustmentLog
from morrowatt.settings.outputs import OutputSettings
from morrowatt.settings.statements import Adjustment
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.measurements import OWN_MEASUREMENTS, REWRITTEN, is_own
from morrowatt.stores.sqlite import SqliteStore
from morrowatt.stores.write_check import check_writing
from tests.support.calendars import ics
from tests.support.meters import put
from tests.support.nights import NIGHT, Nights, berlin, cheap_site, readings
from tests.support.open_meteo import open_meteo_server


def test_all_that_we_write_is_listed(tmp_path, monkeypatch):
    written, write, load = set(), SqliteStore.write, readings()["load"]

    def watched(store, batch):
        batch = list(batch)
        written.update(points.measurement for points in batch if len(points.fields))
        write(store, batch)

    settings = StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")
    with Nights(settings) as nights, open_meteo_server() as weather:
        put(nights.store, load, id="7")
        put(nights.store, load[berlin("2024-02-02") :][:120].resample("1min").ffill(), id="8")
        monkeypatch.setattr(SqliteStore, "write", watched)
        sites = {
            "plant": cheap_site(model="emd-boost", open_meteo=True, latitude=48, longitude=11),
            "fast": cheap_site("8", run_at=["09:00", "22:00"], closures=tmp_path / "shut.ics"),
        }
        (tmp_path / "shut.ics").write_text(ics())
        adjustment = Adjustment(start=berlin("2024-03-01"), add=1)
        AdjustmentLog(nights.store).add("plant", adjustment, "kW")
        nights.start(sites, open_meteo=weather.settings)
        imported = Readings(load[:24], load[:24].isna(), pd.Timedelta(hours=1), "kW")
        site = nights.settings.sites["fast"]
        write_history(nights.store, "fast", site, imported, load[:24].to_frame()[[]])
        check_writing(nights.store)
        cursor = Cursor("home", OutputSettings(type="mqtt", url="mqtt://localhost"))
        cursor.edit("plant")
        cursor.save(nights.store, nights.now)
        for moment in NIGHT, "2024-02-07 00:30":
            nights.at(moment)

    assert written == OWN_MEASUREMENTS - {f"{name}_versions" for name in REWRITTEN}
    assert is_own("load_components")
    assert is_own("load_rollup")
    assert not is_own("load_meter")
