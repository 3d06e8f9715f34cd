"""The rollups and source copies of both releases open whole. freeze_history.py wrote the files."""

import gzip
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from morrowatt.inputs.site_load import read_load
from morrowatt.records.migration import migrate
from morrowatt.settings.site import Site
from morrowatt.sources.copy import format_1
from morrowatt.sources.copy.comparison import CopyRules
from morrowatt.sources.copy.raw import CopiedSource
from morrowatt.stores.factory import open_store
from morrowatt.stores.format import is_current
from morrowatt.stores.protocol import EVER, Points, Selection, StoreError, read_whole
from tests.morrowatt.records.freeze_history import COUNTER, NOW, POWER, SITES
from tests.support.influxdb_3 import Core
from tests.support.meters import DAY, HOUR, T0, MemorySource, put
from tests.support.nights import Nights

ROLLED_UP_DAYS = 9
HOURLY = POWER.resample("1h").mean()
GAP = pd.date_range(T0 + 3 * DAY + HOUR, periods=3, freq="1h")
LATER = NOW + 6 * DAY


def frozen(release, name):
    path = Path(__file__).with_name("format_1") / f"history_{release}" / name
    return gzip.decompress(path.read_bytes()).decode()


@pytest.fixture(params=["84d9e52", "e5dc0c6"])
def release(request, store_settings):
    if store_settings.sqlite_path:
        with closing(sqlite3.connect(store_settings.sqlite_path)) as db:
            db.executescript(frozen(request.param, "sqlite.sql.gz"))
    else:
        request.getfixturevalue("influx").write([frozen(request.param, "influxdb.lp.gz")], "ns")
    return request.param


def read(store, name, keep=False, **changes):
    sources = {"prom": CopiedSource(MemorySource(POWER[:0]), store, CopyRules())}
    sources["prom"].name = "prom"
    return read_load(store, name, Site(**SITES[name] | changes), T0, LATER, keep, sources)


def assert_whole(store, release, keep=False):
    """Neither the meter nor the source has a point left."""
    fast, expected = read(store, "fast", keep), HOURLY[: 24 * ROLLED_UP_DAYS]
    assert fast.load.dropna().index.equals(expected.index)
    assert fast.filled[fast.filled].index.tolist() == GAP.tolist()
    np.testing.assert_allclose(fast.measured.dropna(), expected.drop(GAP))
    if release == "e5dc0c6":
        for step in "1h", "30min":  # Only the raw points can give the second.
            found = read(store, "scraped", keep, step=step).measured.dropna()
            expected = POWER[POWER.index < T0 + 13 * DAY].resample(step).mean()
            assert found.index.equals(expected.index)
            np.testing.assert_allclose(found, expected)


def drop_format_1(store):
    for measurement in "load_rollup", "source_copy":
        assert store.delete(Selection(measurement), *EVER)


def test_they_open_whole_before_and_after_the_service_has_migrated(store_settings, store, release):
    assert_whole(store, release)
    assert not is_current(store)
    assert not read_whole(store, Selection("history_copy"), *EVER)

    with Nights(store_settings) as nights:
        nights.start({"fast": SITES["fast"]}).at(LATER)
        assert len(nights.issues(site="fast")) == 2
    drop_format_1(store)
    for _ in range(2):
        assert_whole(store, release, keep=True)


def test_a_migration_that_is_killed_at_any_write_loses_nothing(
    store_settings, store, release, monkeypatch
):
    monkeypatch.setattr(format_1, "DAYS_PER_WRITE", 8)
    for tries in count(1):
        dying, writes = open_store(store_settings), count()

        def write_once(batch, writes=writes):
            if next(writes):
                raise KeyboardInterrupt
            store.write(batch)

        dying.write = write_once
        try:
            migrate(dying)
            break
        except KeyboardInterrupt:
            assert not is_current(store)
            if tries == 2:
                assert_whole(store, release)
        finally:
            dying.close()
    assert tries > 3
    drop_format_1(store)
    assert_whole(store, release)


def test_the_source_wins_over_a_migrated_rollup_on_influxdb_3(influx, proxy):
    proxy.fault = Core()
    store = influx.store(url=proxy.url)
    influx.write([frozen("e5dc0c6", "influxdb.lp.gz")], "ns")
    migrate(store)
    assert_whole(store, "e5dc0c6")
    put(influx.store(), 2 * COUNTER[T0 + 8 * DAY :], field="energy")
    read(store, "fast", keep=True)
    assert influx.store().delete(Selection("meter"), *EVER)
    ratio = read(store, "fast").measured / HOURLY
    np.testing.assert_allclose(ratio[: T0 + 8 * DAY - HOUR].drop(GAP), 1)
    np.testing.assert_allclose(ratio[T0 + 8 * DAY + HOUR : NOW - DAY], 2)


def test_a_store_that_a_later_release_has_migrated_is_refused(store):
    store.write([Points("morrowatt_format", {}, pd.DataFrame({"format": "3"}, [T0]))])
    with pytest.raises(StoreError, match="newer format 3; upgrade morrowatt"):
        migrate(store)
