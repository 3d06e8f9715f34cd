"""Each home optimiser's shape. The forecast is 100 kW plus the local hour."""

import json
import os
import subprocess
from datetime import datetime, timedelta
from itertools import pairwise

import pytest
import yaml

from tests.support.manual import blocks
from tests.support.programs import ROOT, require
from tests.support.receivers import Hook
from tests.support.web import Web, moment

GUIDE, MORNING = "docs/home-assistant.md", "2024-06-11T05:40:02+02:00"


@pytest.fixture
def house(web):
    web.add(horizon_days=2).publish().now = moment(MORNING)
    return web


def ask(web, query):
    return web.get(f"/api/v1/sites/plant/forecast?format={query}")


def test_emhass_gets_watts_by_half_hour_from_the_one_in_progress(house):
    ((key, load),) = ask(house, "emhass").json.items()
    assert key == "load_power_forecast"
    assert list(load.items())[:2] == [
        ("2024-06-11T05:30:00+02:00", 105_000),
        ("2024-06-11T06:00:00+02:00", 106_000),
    ]
    assert len(load) == 2 * (48 - 5.5)
    assert ask(house, "emhass&series=solar").json == {"pv_power_forecast": load}
    assert len(ask(house, "emhass&step=15min").json[key]) == 2 * len(load)


def test_emhass_gets_too_short_a_forecast_only_if_it_asks_for_one(web):
    web.add().publish().now = moment(MORNING)
    refused = ask(web, "emhass")
    assert refused.status_code == 503 and "horizon_days" in refused.json["error"]
    assert len(ask(web, "emhass&end=%2B6h").json["load_power_forecast"]) == 13


def test_evcc_gets_quarter_hours_that_follow_each_other(house):
    slots = ask(house, "evcc").json
    first = {"start": "2024-06-11T05:30:00+02:00", "end": "2024-06-11T05:45:00+02:00"}
    assert slots[0] == first | {"value": 105_000}
    assert all(one["end"] == following["start"] for one, following in pairwise(slots))
    assert slots[-1]["end"] == "2024-06-13T00:00:00+02:00"


def test_predbat_gets_a_counter_from_midnight_with_the_readings_so_far(house):
    results = ask(house.measure(value=-5.0), "predbat").json["results"]
    energy = {entry["last_updated"]: entry["energy"] for entry in results}
    assert results[0] == {"last_updated": "2024-06-11T00:00:00+02:00", "energy": 0}
    assert energy["2024-06-11T05:00:00+02:00"] == 0  # What was fed in does not count down.
    assert energy["2024-06-11T06:30:00+02:00"] == 105 + 106 / 2
    day = energy["2024-06-13T00:00:00+02:00"] - energy["2024-06-12T00:00:00+02:00"]
    assert day == sum(range(100, 124))


def test_eos_gets_hourly_means_even_if_the_forecast_begins_within_one(tmp_path):
    web = Web(tmp_path, "2024-06-10T22:20+02:00").add(step="15min", unit="W").publish()
    assert ask(web, "eos").json == {
        "start_datetime": "2024-06-10T22:00:00+02:00",
        "interval": "1 hour",
        "loadforecast_power_w": [122, 123, *range(100, 124)],
    }
    solar = ask(web, "eos&series=solar&step=15min&start=tomorrow").json
    assert (solar["interval"], len(solar["pvforecast_ac_power"])) == ("15 minutes", 96)


@pytest.mark.parametrize(
    ("now", "zone"),
    [("2024-10-26T22:05+02:00", "Europe/Berlin"), ("2024-06-10T22:05+05:45", "Asia/Kathmandu")],
)
def test_the_steps_are_even_and_keep_the_days_energy(tmp_path, now, zone):
    web = Web(tmp_path, now).add(timezone=zone).publish()
    slots = ask(web, "evcc&start=tomorrow").json
    lengths = {datetime.fromisoformat(s["end"]) - datetime.fromisoformat(s["start"]) for s in slots}
    assert lengths == {timedelta(minutes=15)}
    energy = ask(web, "json").json["days"][0]["energy"]
    assert sum(slot["value"] for slot in slots) / 4000 == pytest.approx(energy)
    assert sum(ask(web, "eos&start=tomorrow").json["loadforecast_power_w"]) == 1000 * energy


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("evcc&series=load", "takes no load forecast"),
        ("predbat&series=solar", "takes no solar forecast"),
        ("emhass&unit=kW", "has its own unit"),
        ("eos&step=2h", "at most 1h"),
        ("eos&start=%2B9d", "nothing in this span"),
        ("eos&end=-1d", "nothing in this span"),
        ("json&series=solar", "add its `format`"),
        ("emhas", "'emhass'"),
    ],
)
def test_what_a_program_cannot_take_is_refused(house, query, message):
    answer = ask(house, query)
    assert answer.status_code == 400 and message in answer.json["error"]


@pytest.mark.parametrize("name", ["emhass", "evcc", "predbat", "eos"])
def test_a_forecast_that_has_run_out_is_not_served(house, name):
    house.now += timedelta(days=2)
    assert ask(house, name).status_code == 503


def test_the_guides_command_posts_the_forecast_or_nothing(house, tmp_path):
    require("curl")
    command = yaml.safe_load("".join(blocks(GUIDE, "yaml")))["shell_command"]["plan_day"]
    with house.served() as address, Hook() as emhass:
        command = command.replace("/tmp", str(tmp_path)).replace("/house/", "/plant/")
        command = command.replace("http://morrowatt.local:9877", address)
        command = command.replace("http://localhost:5000", emhass.url)
        subprocess.run(command, shell=True, check=True)
        assert emhass.taken() == [ask(house, "emhass").json]
        house.now += timedelta(days=1)
        assert subprocess.run(command, shell=True, capture_output=True).returncode
        assert emhass.requests == []


@pytest.mark.real_emhass
@pytest.mark.parametrize(
    ("series", "key"), [("load", "load_power_forecast"), ("solar", "pv_power_forecast")]
)
def test_emhass_reads_each_half_hour(house, tmp_path, series, key):
    runner = [os.environ["EMHASS_PYTHON"], "-I", ROOT / "tests/support/run_emhass.py"]
    request = ask(house, f"emhass&series={series}").data
    parsed = subprocess.check_output(
        [*runner, MORNING, "Europe/Berlin"], input=request, cwd=tmp_path
    )
    half_hours = range(11, 11 + 48)  # From 05:30.
    assert json.loads(parsed)["passed_data"][key] == [
        1000 * (100 + n // 2 % 24) for n in half_hours
    ]
