import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from morrowatt.cli.main import app
from morrowatt.errors import UserError
from morrowatt.stores import write_check
from morrowatt.stores.protocol import StoreError
from morrowatt.stores.sqlite import SqliteStore
from tests.support.meters import DAY, HOUR, T0, daily_shape, put
from tests.support.proxy import Answer, error
from tests.support.servers import Influx, free_port

NOW = (T0 + 35 * DAY).isoformat()
SITE = """
[defaults]
timezone = "UTC"
unit = "kW"
step = "1h"
[sites.plant.load]
measurement = "meter"
field = "power"
kind = "power"
unit = "kW"
"""
WEATHER = '[sites.plant.weather.temperature]\nmeasurement = "weather"\nfield = "{}"\n'
MISSPELT_FORECAST = 'forecast = { measurement = "wether", field = "temperature" }'


@pytest.fixture
def write(tmp_path):
    def settings_file(url, text=SITE, login=""):
        path = tmp_path / "morrowatt.toml"
        path.write_text(f'[store]\nurl = "{url}"\ndatabase = "energy"\n{login}\n{text}')
        return path

    return settings_file


def check(path):
    return CliRunner().invoke(app, ["check", "--config", str(path), "--now", NOW])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_negative_limit_that_the_load_is_mostly_above_points_to_lower_limit(
    tmp_path, write, sign
):
    with closing(SqliteStore(tmp_path / "morrowatt.db")) as store:
        put(store, sign * daily_shape(35, HOUR))
    text = SITE.replace("[defaults]", "[defaults]\nlimit = -5")
    result = check(write(f"sqlite:///{tmp_path}/morrowatt.db", text))
    assert (result.exit_code, "set `lower_limit`" in result.output) == (0, sign > 0)


def test_it_reports_what_it_found_and_set_aside(store, store_settings, write):
    load = daily_shape(35, HOUR)
    load.iloc[24:27], load.iloc[100], load.iloc[200:212], load.iloc[300:302] = np.nan, 9e3, 99, 0
    put(store, load)
    put(store, daily_shape(36, HOUR)[:-12], "weather", "t")
    excluded = '[[sites.plant.exclude]]\nstart = "2024-01-20"\nend = "2024-01-20"\n'
    result = check(write(store_settings.url, SITE + WEATHER.format("t") + excluded))
    assert result.exit_code == 0
    for words in (
        "from 2024-01-01 00:00 to 2024-02-05 00:00 UTC",
        "60 min, 798 usable readings of 840",
        "27 intervals, from 2024-01-02 00:00 to 2024-01-02 03:00",
        "spikes: 1 interval, from 2024-01-05 04:00",
        "stuck values: 12 intervals",
        "outages: 2 intervals",
        "excluded by the settings: 24",
        "temperature covers 100% of the readings and 25% of the forecast",
        "temperature is hard to believe",
        "temperature: it has too few future points",
        "quality no_weather",
    ):
        assert words in result.output
    assert "max_hold" not in result.output


def test_a_meter_with_many_gaps_may_write_only_on_change(tmp_path, write):
    load = daily_shape(35, HOUR)
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, load[load.index.hour > 5])
    assert "set `max_hold`" in check(write("sqlite:///meter.db")).output
    assert "max_hold" not in check(write("sqlite:///meter.db", SITE + 'max_hold = "8h"')).output


def test_every_site_is_checked_and_each_fault_named(influx, write):
    for meter in "12":
        put(influx.store(), daily_shape(35, HOUR), id=meter)
    put(influx.store(), daily_shape(37, HOUR), "weather", "temperature")
    put(influx.store(), daily_shape(36, HOUR)[:-22], "weather", "seen")
    fleet = SITE + 'each = "id"\n[sites.all]\nsum_of = "plant-*"\n'
    result = check(write(influx.url, fleet))
    assert result.exit_code == 0
    assert result.output.count("840 usable") == 3
    slips = fleet.replace('"plant-*"', '["plant-1", "plant-3"]') + "[sites.plant.overrides.4]\n"
    output = check(write(influx.url, slips)).output
    assert "quality missing_member" in output
    assert "Note: plant: the overrides for '4' apply to no meter" in output
    for text, words in (
        (SITE, "plant: field 'power' of measurement 'meter' matches 2 series (id='1'; id='2')"),
        (SITE.replace('"meter"', '"metre"'), "did you mean 'meter'"),
        (SITE + 'each = "serial"', "no series with the tag 'serial'"),
        (SITE + 'each = "serial"\n[sites.plant-all]\nsum_of = "plant"', "the tag 'serial'"),
        (SITE + 'tags = { id = "1" }\n' + WEATHER.format("temprature"), "mean 'temperature'"),
        (
            SITE + 'tags = { id = "1" }\n' + WEATHER.format("seen") + MISSPELT_FORECAST,
            "temperature: there is no measurement 'wether'",
        ),
    ):
        error = check(write(influx.url, text)).exception
        assert isinstance(error, UserError)
        assert words in str(error)


def test_a_wrong_password_and_an_unreachable_store(tmp_path, write):
    with Influx(tmp_path / "influx", auth=True) as influx:
        path = write(influx.url, login='username = "admin"\npassword = "not-this-one"')
        command = [Path(sys.executable).with_name("morrowatt"), "check", "--config", path]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "password" in done.stderr
    assert "not-this-one" not in done.stderr + done.stdout

    error = check(write(f"http://127.0.0.1:{free_port()}")).exception
    assert isinstance(error, StoreError)
    assert "cannot reach" in str(error)


def test_a_terminal_that_cannot_show_a_name(write):
    path = write("sqlite:///meter.db", SITE.replace("plant", '"東"'))
    result = CliRunner(charset="latin-1").invoke(app, ["check", "--config", str(path)])
    assert isinstance(result.exception, UserError)
    assert "needs mending" in result.output


def test_readings_within_the_meter_delay_are_not_stale(tmp_path, write):
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, daily_shape(35, HOUR)[:-30])
    output = check(write("sqlite:///meter.db")).output
    assert "quality stale_meter" in output
    assert "set `meter_delay`" in output
    output = check(write("sqlite:///meter.db", SITE.replace("step", 'meter_delay = "36h"\nstep')))
    assert "quality ok" in output.output
    assert "note" not in output.output


@pytest.mark.parametrize(
    ("days", "setting", "fails"),
    [
        (2.9, "", False),
        (3.1, "", True),
        (4.9, 'meter_delay = "2d"', False),
        (5.1, 'meter_delay = "2d"', True),
        (10, "load.end = 2024-01-26", False),
        (10, "exclude = [{ start = 2024-01-26, end = 2024-03-01 }]", False),
    ],
)
def test_a_meter_that_is_silent_for_three_days_fails(tmp_path, write, days, setting, fails):
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, daily_shape(35, HOUR)[: -round(24 * days)])
    text = SITE + setting[5:] if "load" in setting else SITE.replace("step", f"{setting}\nstep")
    result = check(write("sqlite:///meter.db", text))
    assert bool(result.exit_code) == fails
    assert (
        f"plant: its meter has been silent for {days:.0f} days" in str(result.exception)
    ) == fails


@pytest.mark.parametrize("silent", [1, 2])
def test_a_fleet_fails_when_over_a_tenth_is_silent_and_not_retired(tmp_path, write, silent):
    load = daily_shape(35, HOUR)
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, load[:240], id="retired")
        for number in range(10):
            put(store, load[:720] if number < silent else load, id=str(number))
    error = check(write("sqlite:///meter.db", SITE + 'each = "id"\n')).exception
    assert "plant: 2 of 10 meters fell silent" in str(error) if silent == 2 else error is None


def test_a_change_of_unit_is_named_and_its_remedy_works(tmp_path, write):
    load = daily_shape(35, HOUR)
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, load.where(load.index < T0 + 30 * DAY, load * 1000))
    assert "`end = 2024-01-31T00:00:00`" in check(write("sqlite:///meter.db")).output
    head, part = SITE.split("[sites.plant.load]")
    parts = f"[[sites.plant.load]]{part}end = 2024-01-31T00:00:00\n"
    output = check(write("sqlite:///meter.db", head + parts)).output
    assert "no part of the load counts now" in output
    parts += f"[[sites.plant.load]]{part.replace('kW', 'W')}start = 2024-01-31T00:00:00\n"
    output = check(write("sqlite:///meter.db", head + parts)).output
    assert "840 usable readings" in output
    assert "quality ok" in output
    assert "change of unit" not in output


def test_a_fleet_lives_on_in_its_renamed_measurement(tmp_path, write):
    load = daily_shape(35, HOUR)
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, load[:240], id="1")
        put(store, load[240:], "renamed", id="1")
    head, part = (SITE + 'each = "id"\n').split("[sites.plant.load]")
    old, new = (
        f"{part}end = 2024-01-10\n",
        part.replace("meter", "renamed") + "start = 2024-01-11\n",
    )
    for heading, fleet in ("load", head), ("overrides.1.load", SITE + 'each = "id"\n'):
        text = fleet + "".join(f"[[sites.plant.{heading}]]{one}" for one in (old, new))
        output = check(write("sqlite:///meter.db", text)).output
        assert "plant-1" in output
        assert "840 usable readings" in output
        assert "quality ok" in output


def test_text_that_is_no_number_is_named_as_the_cause(influx, write):
    load = daily_shape(35, HOUR)
    put(influx.store(), load[:672])
    put(influx.store(), load[672:].map("{:.0f} kW".format).astype(object))
    output = check(write(influx.url)).output
    assert "have the collector write plain numbers" in output
    assert "max_hold" not in output


def test_the_weather_forecast_its_faults_and_a_missing_region_are_shown(tmp_path, write):
    temperature = daily_shape(37, HOUR) / 10
    temperature.iloc[100] = 999
    temperature.iloc[-48:] = 32 + 1.8 * temperature.iloc[-48:]
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, daily_shape(35, HOUR))
        put(store, temperature, "weather", "t")
    text = SITE.replace("step", 'country = "GB"\nstep') + WEATHER.format("t")
    output = check(write("sqlite:///meter.db", text)).output
    low, high = ((temperature[-48:] - 32) / 1.8).quantile([0, 1])
    assert f"it is forecast from {low:.3g} to {high:.3g} °C" in output
    assert "set aside  temperature: 1 value of 999, at 2024-01-05 04:00" in output
    assert "converted  temperature: 48 values" in output
    assert "GB-ENG" in output
    assert "GB-" not in check(write("sqlite:///meter.db", text.replace("GB", "GB-SCT"))).output


def test_a_store_that_refuses_or_loses_writes_is_a_fault(influx, proxy, write, monkeypatch):
    monkeypatch.setattr(write_check, "READ_BACK_PAUSES", ())
    put(influx.store(), daily_shape(35, HOUR))
    assert check(write(proxy.url)).exit_code == 0
    assert influx.query("SELECT * FROM morrowatt_check") == []
    for answer, words in [
        (error(403, "insufficient permissions for write"), "write rights"),
        (Answer(204), "does not show them"),
    ]:
        proxy.fault = lambda call, answer=answer: call.is_write and answer
        result = check(write(proxy.url))
        assert "no forecast can be stored" in str(result.exception)
        assert words in str(result.exception)
        assert "Every site" not in result.output


def test_a_covariate_is_not_listed_as_weather(tmp_path, write):
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, daily_shape(35, HOUR))
        put(store, daily_shape(38, HOUR), "plan", "shifts")
    plan = '[sites.plant.covariates.shifts]\nmeasurement = "plan"\nfield = "shifts"\n'
    output = check(write("sqlite:///meter.db", SITE + plan)).output
    assert "covariate  shifts covers 100%" in output
    assert "weather    none is configured" in output


@pytest.mark.parametrize(
    ("like", "lenders"), [("b", "shop-b"), ("gone", "shop-a, shop-b"), ("newer", "shop-a, shop-b")]
)
def test_a_joiner_is_said_to_be_forecast_from_those_that_it_borrows_from(
    tmp_path, write, like, lenders
):
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        for meter in "ab":
            put(store, daily_shape(35, HOUR), meter=meter)
    fleet = SITE.replace("plant", "shop") + 'each = "meter"\n[sites.shop.overrides]\n'
    fleet += f'new = {{ contract = {{ start = 2024-02-05 }}, like = "{like}" }}\n'
    fleet += "newer = { contract = { start = 2024-02-05 } }\n"
    output = check(write("sqlite:///meter.db", fleet)).output
    assert f"shop-new\n  result     has no readings yet, and is forecast from {lenders}\n" in output


def test_what_ignore_above_leaves_out_is_counted_and_may_not_be_everything(tmp_path, write):
    load = daily_shape(35, HOUR)
    load.iloc[18::48] = 5000
    with closing(SqliteStore(tmp_path / "meter.db")) as store:
        put(store, load)
    text = SITE.replace("[defaults]", "[defaults]\nignore_above = 4000")
    output = check(write("sqlite:///meter.db", text)).output
    assert "above `ignore_above`: 18 intervals" in output
    assert "822 usable readings of 840" in output
    refusal = check(write("sqlite:///meter.db", text.replace("4000", "-1"))).exception
    assert "every reading is above its `ignore_above` of -1 kW" in str(refusal)
