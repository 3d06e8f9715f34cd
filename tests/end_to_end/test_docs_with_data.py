"""The manual's `console` examples that need only a store, a service or a meter's export."""

import os
import re
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from forecasters import simulate
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Selection, read_whole
from tests.support.in_process import read_output, succeed
from tests.support.load_files import known_load
from tests.support.manual import PAGES, blocks, commands
from tests.support.programs import MORROWATT, require
from tests.support.servers import wait_for
from tests.support.service import running, write_meter


def test_from_a_meter_in_influxdb_to_its_forecast(influx, tmp_path, monkeypatch):
    # On the hour, so that no midnight passes while the service is asked for tomorrow.
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    write_meter(influx.store(), data=simulate(now - timedelta(35), 35))
    for page in "docs/meters.md", "README.md":
        (folder := tmp_path / page).mkdir(parents=True)
        monkeypatch.chdir(folder)
        init, check, *_ = commands(page, "morrowatt")
        init[init.index("--url") + 1] = influx.url
        succeed(*init)
        assert "Every site can be forecast" in succeed(*check).stdout

    (query,) = re.findall(r"`(SELECT .*?)`", PAGES["README.md"])
    forecast_query, days_query = blocks("docs/storage.md", "sql")
    assert forecast_query == query + "\n"
    paths = [
        url.removeprefix("http://127.0.0.1:9877") for (url,) in commands("docs/api.md", "curl")
    ]
    run = commands("README.md", "morrowatt")[2]
    with running(folder, *run, "--now", now.isoformat()) as service:
        wait_for(lambda: service.metric("night_progress_ratio") == 1)
        assert len(influx.query(query)) >= 22
        assert influx.query(days_query)
        (status, text), *others = map(service.get, paths)
    assert [status for status, _ in others] == [200] * 5
    assert (status, text.splitlines()[0]) == (200, "time,model,value,p10,p50,p90,quality,unit")
    assert len(text.splitlines()) > 23


def test_the_tutorial_leads_from_an_export_to_a_running_service(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{MORROWATT.parent}:{os.environ['PATH']}")
    # The shell runs the sample's line, and works out the dates in morrowatt's.
    _install, *lines = "".join(blocks("docs/tutorial.md", "console")).replace("$ ", "").splitlines()
    sample, *steps, run, curl = lines
    subprocess.run(sample, shell=True, check=True)
    printed = {}
    for step in steps:
        expanded = subprocess.check_output(f"echo {step}", shell=True, text=True)
        _, name, *words = expanded.split()
        printed[name] = succeed(name, *words).stdout
    assert "WAPE" in printed["backtest"]
    assert "p10-p90 should hold 80%" in printed["backtest"]  # It has enough days to judge.
    assert "The settings are valid" in printed["check"]

    noon = datetime.now(UTC).replace(hour=12)
    with running(tmp_path, *run.split()[1:], "--now", noon.isoformat()) as service:
        wait_for(lambda: service.metric("night_progress_ratio") == 1)
        status, text = service.get(curl.split("'")[1].removeprefix("http://127.0.0.1:9877"))
    rows = text.splitlines()[1:]
    assert (status, len(rows) >= 92) == (200, True)
    assert all(",emd-boost," in row and row.endswith(",stale_meter,kW") for row in rows)


def test_trimming_the_archive_spares_recent_points_and_the_scores(influx):
    now = datetime.now(UTC)
    influx.write(
        f"load_forecast_{name},site=plant value={days} {(now - timedelta(days)).timestamp():.0f}"
        for name in ("archive", "accuracy")
        for days in (40, 100)
    )
    influx.query(*blocks("docs/security.md", "sql"))
    for name, kept in ("archive", [40]), ("accuracy", [100, 40]):
        assert [row["value"] for row in influx.query(f"SELECT * FROM load_forecast_{name}")] == kept


def test_the_backup_of_an_open_store_is_whole(tmp_path):
    store = open_store(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db"))
    load = write_meter(store)["load"]
    (arguments,) = commands("docs/storage.md", "sqlite3")
    subprocess.run([require("sqlite3"), *arguments], cwd=tmp_path, check=True)
    copy = open_store(StoreSettings(url=f"sqlite:///{tmp_path}/copy.db"))
    (found,) = read_whole(copy, Selection("meter", ("power",)), load.index[0], datetime.now(UTC))
    assert found.fields["power"].tolist() == load.tolist()


def test_the_flags_for_exports(tmp_path, monkeypatch):
    """Each file's terms make up 4 kW."""
    times = known_load(step="15min").index.tz_convert("UTC")
    files = {
        "quarter-hours.csv": (
            "time;Register;Volume;Unit",
            "{utc};Offtake;{more};kWh\n{utc};Injection;{odd};kWh",
        ),
        "history.csv": (
            "entity_id,state,last_changed",
            "sensor.mains,{count},{utc}\nsensor.oven,{odd},{utc}",
        ),
        "p1.csv": ("time,Import T1 kWh,Import T2 kWh,Export kWh", "{utc},{less},{odd},0.3"),
    }
    monkeypatch.chdir(tmp_path)
    for name, (header, row) in files.items():
        rows = [
            row.format(utc=f"{time:%FT%TZ}", count=n, odd=odd, more=1 + odd, less=1 - odd)
            for n, time in enumerate(times, 1000)
            for odd in [n % 3 / 4]
        ]
        (tmp_path / name).write_text("\n".join([header, *rows]))
    examples = [words for words in commands("docs/files.md", "morrowatt") if words[0] == "inspect"]
    assert [words[1] for words in examples] == list(files)
    for words in examples:
        succeed(*words, "--output", "read.csv")
        assert read_output("read.csv")["load"].dropna().unique() == pytest.approx([4])


def follow(page, **languages):
    """Save the page's first block of each language under that name, and take its steps."""
    for language, name in {"toml": "morrowatt.toml", **languages}.items():
        Path(name).write_text(blocks(page, language)[0])
    exec("".join(blocks(page, "python")), {})
    for words in commands(page, "morrowatt"):
        succeed(*words)


def first_day(name):
    return pd.read_csv(name).iloc[0]


def test_the_buildings_guide_foresees_the_peak_of_two_shifts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("docs/building.md", csv="next-week.csv", ics="holidays.ics")
    day, works = first_day("days.csv"), pd.read_csv("works.csv")
    april = works[works["time"] >= "2024-04"]
    usual_peaks = april.groupby("shifts")["load (kW)"].quantile(0.95)
    assert day["limit"] == pytest.approx(april["load (kW)"].max(), abs=0.01)
    assert day["peak"] == pytest.approx(usual_peaks[2], abs=25)
    assert day["quality"] == "ok"


def test_the_feeders_guide_shows_both_risks_of_a_switching(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("docs/feeders.md")
    north, south = first_day("north.csv"), first_day("south.csv")
    assert 0.05 < north["p_below"] < first_day("north-switched.csv")["p_below"]
    assert south["p_exceed"] < 0.05 < 0.5 < first_day("south-switched.csv")["p_exceed"]
