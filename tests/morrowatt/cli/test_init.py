import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from morrowatt.cli.main import app
from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from morrowatt.settings.loading import load_settings
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import StoreError
from tests.support.meter_schemas import KILOWATTS, NOW, POWER, SCHEMAS, lines
from tests.support.meters import T0
from tests.support.servers import Influx

FILE = Path("morrowatt.toml")
RECIPES = Path(__file__).parents[3] / "docs" / "meters.md"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def look(influx, *options):
    store = ("--url", influx.url, "--database", "energy")
    return run("init", *store, "--timezone", "UTC", "--now", NOW.isoformat(), "--force", *options)


def assert_reads_the_house(influx, site):
    load = read_load(influx.store(), "plant", site, T0, NOW).measured
    assert load.count() >= len(KILOWATTS) - 2
    np.testing.assert_allclose(load.fillna(KILOWATTS), KILOWATTS)


def test_the_example_is_short_valid_and_says_what_it_assumed():
    shown = run("init")
    assert "timezone = " in shown
    assert "`morrowatt import` an export; then morrowatt check" in shown
    assert len(FILE.read_text().splitlines()) < 35
    assert not load_settings(FILE).sites["plant"].load

    FILE.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", FILE.read_text()), encoding="utf-8")
    site = load_settings(FILE).sites["plant"]
    assert (site.load[0].unit, list(site.weather), site.country) == ("W", ["temperature"], "DE-BY")


def test_a_file_is_replaced_only_by_force():
    FILE.write_text("mine")
    with pytest.raises(UserError, match="exists already; pass --force"):
        run("init")
    assert FILE.read_text() == "mine"
    assert "CHECK" not in run("init", "--force", "--timezone", "Asia/Tokyo", "--site", 'a "b".c')
    assert load_settings(FILE).sites['a "b".c'].timezone == "Asia/Tokyo"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--timezone", "Mars"), "unknown time zone"),
        (("--unit", "hp"), "unknown unit"),
        (("--url", "http://127.0.0.1:1"), "needs --database"),
        (("--database", "energy"), "also pass --url"),
        (("--url", "sqlite:///none.db"), "there is no none.db"),
        (("--config", "no/such/folder.toml"), "cannot write"),
    ],
)
def test_wrong_options_write_nothing(options, words):
    with pytest.raises(UserError, match=words):
        run("init", *options)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("name", "meters", "assumed", "weather"),
    [
        ("Home Assistant", 4, [], []),
        ("Telegraf", 1, ['unit = "°C"'], ["temperature"]),
        ("evcc", 7, [], []),
        ("vzlogger", 1, ['unit = "Wh"'], []),
        ("DSMR-reader", 6, [], []),
    ],
)
def test_init_and_the_recipes_work_on_each_schema(influx, name, meters, assumed, weather):
    influx.write(SCHEMAS[name]())
    output = look(influx)
    assert len(re.findall(r"(?m)^[ *] +\d+ '", output)) == meters
    assert re.findall(r"(?m)^  \[.*\] (.*?): ", output) == assumed
    site = load_settings(FILE).sites["plant"]
    assert list(site.weather) == weather
    assert_reads_the_house(influx, site)
    assert "quality short_history\n" in run("check", "--now", NOW.isoformat())

    section = RECIPES.read_text(encoding="utf-8").split(f"### {name}\n")[1].split("\n##")[0]
    recipes = re.findall(r"(?s)```toml\n(.*?)```", section)
    assert recipes
    for recipe in recipes:
        table = tomllib.loads(recipe)["sites"]["plant"]
        assert_reads_the_house(influx, Site(timezone="UTC", unit="kW", **table))


def test_another_meter_or_unit_may_be_chosen(influx):
    with pytest.raises(UserError, match="nothing like a meter"):
        look(influx)
    influx.write(SCHEMAS["Home Assistant"]())
    assert "temperature is left out" in look(influx, "--meter", "2")
    site = load_settings(FILE).sites["plant"]
    assert (site.load[0].kind, site.load[0].tags["entity_id"]) == ("counter", "grid_import")
    assert_reads_the_house(influx, site)
    for options, words in (("--meter", "9"), "1 to 4"), (("--meter", "2", "--unit", "W"), "Wh"):
        with pytest.raises(UserError, match=words):
            look(influx, *options)
    look(influx, "--unit", "MW")
    assert load_settings(FILE).sites["plant"].unit == "MW"


def test_odd_names_stay_text_and_a_password_stays_out(tmp_path):
    with Influx(tmp_path / "influx", auth=True) as influx:
        influx.write(lines("""zähler\\ "1",id=o'clock\\,#[x]""", reading=POWER))
        with pytest.raises(StoreError, match="password"):
            look(influx)
        influx.url = (plain := influx.url).replace("://", "://admin:admin-secret@")
        assert "admin-secret" not in look(influx, "--unit", "kW") + FILE.read_text("utf-8")
        influx.url = plain
        assert_reads_the_house(influx, load_settings(FILE).sites["plant"])
