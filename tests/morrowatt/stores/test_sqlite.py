import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pandas as pd
import pytest

from morrowatt.stores.protocol import Points, Selection, StoreError
from morrowatt.stores.sqlite import SqliteStore


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(statement).fetchall()


def test_the_format_is_recorded_and_a_newer_one_refused(tmp_path):
    store = SqliteStore(tmp_path / "a.db")
    store.probe()
    assert execute(tmp_path / "a.db", "PRAGMA user_version") == [(1,)]
    execute(tmp_path / "a.db", "PRAGMA user_version = 2")
    with pytest.raises(StoreError, match="upgrade morrowatt"):
        store.probe()


def test_another_programs_database_is_left_alone(tmp_path):
    execute(tmp_path / "a.db", "CREATE TABLE states (x)")
    before = (tmp_path / "a.db").read_bytes()
    with pytest.raises(StoreError, match="another program"):
        SqliteStore(tmp_path / "a.db").probe()
    assert (tmp_path / "a.db").read_bytes() == before


def test_a_missing_folder_and_a_file_of_another_kind_are_named(tmp_path):
    with pytest.raises(StoreError, match="folder exists"):
        SqliteStore(tmp_path / "nowhere" / "a.db").probe()
    (tmp_path / "a.csv").write_text("time,load\n" * 100)
    with pytest.raises(StoreError, match="not a database"):
        SqliteStore(tmp_path / "a.csv").probe()


def test_an_abandoned_read_can_be_closed_by_another_thread(tmp_path):
    store, times = SqliteStore(tmp_path / "a.db"), pd.date_range("2024", periods=2, tz="UTC")
    store.write([Points("meter", {}, pd.DataFrame({"power": [1, 2]}, times))])
    pieces = store.read(Selection("meter"), *times)
    with ThreadPoolExecutor() as elsewhere:
        assert len(elsewhere.submit(next, pieces).result().fields) == 1
    pieces.close()


def modes(folder):
    return {path.name: path.stat().st_mode & 0o777 for path in folder.iterdir()}


@pytest.mark.parametrize(("before", "after"), [(None, 0o600), (0o644, 0o600), (0o660, 0o660)])
def test_the_store_and_its_side_files_are_private(tmp_path, before, after):
    path, umask = tmp_path / "a.db", os.umask(0o022)
    try:
        SqliteStore(path).probe()
        # The side files exist while a connection is open.
        with closing(sqlite3.connect(path)) as db:
            db.execute("SELECT * FROM series")
            if before:
                for file in tmp_path.iterdir():
                    file.chmod(before)
                SqliteStore(path).probe()
            assert modes(tmp_path) == dict.fromkeys(["a.db", "a.db-wal", "a.db-shm"], after)
    finally:
        os.umask(umask)
