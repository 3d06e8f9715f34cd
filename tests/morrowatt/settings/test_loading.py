from datetime import date, time, timedelta

import pytest

from morrowatt.errors import UserError
from morrowatt.settings.loading import load_settings

SITE = """
[sites.plant]
timezone = "Europe/Berlin"  # Köln
unit = "kW"

[sites.plant.load]
measurement = "meter"
field = "power"
tags = { id = 7, room = "Küche" }
kind = "power"
unit = "W"
"""
FLEET = SITE.replace('tags = { id = 7, room = "Küche" }', 'each = "id"')
TOTAL = '\n[sites.{}]\ntimezone = "UTC"\nunit = "kW"\nsum_of = ["plant", "{}"]\n'
OVERRIDE = FLEET + "[sites.plant.overrides.N1]\n"


@pytest.fixture
def load(tmp_path):
    def load(text=SITE, encoding="utf-8"):
        (tmp_path / "m.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "m.toml")

    return load


def with_keys(keys):
    return SITE.replace('unit = "kW"', f'unit = "kW"\n{keys}')


def test_defaults(load, tmp_path):
    settings = load()
    plant = settings.sites["plant"]
    assert settings.store.sqlite_path == tmp_path / "morrowatt.db"
    assert settings.http.address == ("127.0.0.1", 9877)
    assert (plant.step, plant.run_times) == (timedelta(minutes=15), (time(22),))
    assert plant.models == ("emd-boost",)
    assert plant.load[0].tags == {"id": "7", "room": "Küche"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(SITE.replace("\n", "\r\n"), encoding) == load()


def test_variables_override_the_file(load, monkeypatch):
    monkeypatch.setenv("MORROWATT_STORE__TOKEN", "1234567")
    monkeypatch.setenv("MORROWATT_SITES__PLANT__STEP", "1h")
    monkeypatch.setenv("MORROWATT_SITES__PLANT__LOAD__UNIT", "MW")
    settings = load('[store]\nurl = "http://db:8086"\ndatabase = "e"\ntoken = "old"\n' + SITE)
    assert settings.store.secret() == "1234567"
    assert settings.sites["plant"].step == timedelta(hours=1)
    assert settings.sites["plant"].load[0].unit == "MW"
    assert "1234567" not in repr(settings)


def test_a_variable_overrides_a_site_whatever_the_case_of_its_name(load, monkeypatch):
    monkeypatch.setenv("MORROWATT_SITES__PLANT_A__STEP", "1h")
    assert load(SITE.replace("plant", "Plant-A")).sites["Plant-A"].step == timedelta(hours=1)


def test_variables_alone_are_enough(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for key, value in {
        "TIMEZONE": "UTC", "UNIT": "kW", "RUN_AT": "09:30", "QUANTILES": "[0.95]", "LIMIT": "5",
        "LOAD__MEASUREMENT": "W", "LOAD__FIELD": "value", "LOAD__KIND": "power", "LOAD__UNIT": "W",
        "LOAD__TAGS__ID": "007", "LOAD__SIGN": "-1", "CHALLENGERS": '["boost"]',
    }.items():  # fmt: skip
        monkeypatch.setenv(f"MORROWATT_SITES__HOME__{key}", value)
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/morrowatt")
    settings = load_settings(None)
    home = settings.sites["home"]
    assert (home.run_times, home.quantiles, home.limit) == (
        (time(9, 30),),
        (0.1, 0.5, 0.9, 0.95),
        5,
    )
    assert (home.load[0].tags, home.load[0].sign) == ({"id": "007"}, -1)
    assert home.models == ("emd-boost", "boost")
    assert settings.store.url == "sqlite:////var/lib/morrowatt/morrowatt.db"


def test_secrets_come_from_files_and_leave_the_url(load, tmp_path):
    (tmp_path / "token").write_text("from-a-file\r\n")
    store = '[store]\ndatabase = "e"\nurl = "http://{}db:8086"\n{}\n' + SITE.replace(
        "{", "{{"
    ).replace("}", "}}")
    assert load(store.format("", 'token_file = "token"')).store.secret() == "from-a-file"
    found = load(store.format("ann:p%40ss@", "")).store
    assert (found.url, found.username, found.secret()) == ("http://db:8086", "ann", "p@ss")


def test_shared_defaults_merge_under_each_site(load):
    defaults = '[defaults]\ncountry = "FR"\nunit = "MW"\nload.label = "end"\n'
    plant = load(defaults + with_keys("extra_holidays = [2024-05-02]")).sites["plant"]
    assert (plant.country, plant.unit, plant.load[0].label) == ("FR", "kW", "end")
    assert {date(2024, 5, 2), date(2024, 7, 14)} <= plant.place.holidays([2024])


def test_a_total_takes_no_default_that_needs_a_meter(load):
    defaults = """[defaults]
        timezone = "UTC"
        unit = "kW"
        weather.temperature = { measurement = "weather", field = "t", match = "region" }
        weather.humidity = { measurement = "weather", field = "h" }
        [sites.all]
        sum_of = "plant"
    """
    sites = load(defaults + FLEET).sites
    assert list(sites["all"].weather) == ["humidity"]
    assert sites["plant"].weather["temperature"].match == "region"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_keys("stepp = 1"), r"sites.plant.stepp: unknown key; did you mean 'step'\?"),
        (SITE + 'run_at = "22:00"', "sites.plant.load.run_at: unknown key in this table"),
        ("[defaults]\ncontry = 'DE'" + SITE, "  defaults.contry: .* did you mean 'country'"),
        ("[defaults]\nrun_at = ['9:00', '25:00']" + SITE, "  defaults.run_at.1: '25:00'"),
        ("[defaults]\nload.label = 'middle'" + SITE, "  defaults.load.label: "),
        ("[defaults]\nstep = '1h'" + with_keys("step = '7min'"), "  sites.plant.step: "),
        (OVERRIDE + "limt = 3", "sites.plant.overrides.N1.limt: .* did you mean 'limit'"),
        (OVERRIDE + "load.unit = 'kWh'", "sites.plant.overrides.N1.load: unit 'kWh'"),
        (OVERRIDE + "load.retire_after = '90d'", "`retire_after` holds for the whole fleet"),
        (with_keys("exclude = ['*-test']"), "put `exclude` beside `each`"),
        (SITE + TOTAL.format("a", "a"), "sum_of of 'a' names 'a'"),
        (
            SITE + TOTAL.format("a", "b") + TOTAL.format("b", "c") + TOTAL.format("c", "a"),
            "'a' is part of 'c' is part of 'b' is part of 'a'; take one",
        ),
        ("_env_prefix = 'x'" + SITE, "unknown key"),
        (SITE.replace('timezone = "Europe/Berlin"', ""), "timezone: missing"),
        (SITE.replace("Europe/Berlin", "Berlin"), "IANA"),
        (SITE.replace('unit = "W"', 'unit = "kWh"'), "does not go with kind 'power'"),
        (SITE.replace('"kW"', '"kWh"'), "mean power"),
        (SITE.replace("plant", "'a\\'"), "cannot be stored"),
        (with_keys('step = "7min"'), "divide an hour"),
        (with_keys("step = 15"), "not a duration"),
        (with_keys('run_at = "25:00"'), "not a time of day"),
        (with_keys('country = "DE-XX"'), "no holiday calendar"),
        (with_keys('model = "xgboost"'), "unknown model"),
        (with_keys("parameters.boost.nonsense = 1"), "parameter 'nonsense'"),
        (with_keys("quantiles = [95]"), "between 0 and 1"),
        (with_keys("open_meteo = true"), "latitude and longitude"),
        ('[store]\nurl = "localhost:8086"' + SITE, "must look like"),
        ('[store]\nurl = "http://localhost:8086"' + SITE, "needs `database`"),
        ('[store]\ntoken_file = "absent"' + SITE, "cannot read"),
        ('[http]\nlisten = "9877"' + SITE, "host and port"),
        ("[sites.plant", "not valid TOML"),
        (with_keys('step = "1h"\nstep = "15min"'), "not valid TOML.*each key and table only once"),
        ("", "no site is set"),
    ],
)
def test_wrong_settings_name_the_cause(load, text, message):
    with pytest.raises(UserError, match=message):
        load(text)


def test_a_misspelt_variable_is_an_error(load, monkeypatch):
    monkeypatch.setenv("MORROWATT_STOR__TOKEN", "x")
    with pytest.raises(UserError, match="MORROWATT_STOR__TOKEN names no setting"):
        load()


def test_lines_pasted_in_from_elsewhere(load, tmp_path):
    path = tmp_path / "pasted.toml"
    path.write_bytes(SITE.replace(" = ", "\xa0=\xa0").encode())
    assert load_settings(path).sites == load().sites


def test_what_a_site_states_reaches_the_forecast(load):
    keys = """weekend = ["Fri", "saturday"]
closures = [{ start = 2026-08-03, end = 2026-08-14 }, 2026-12-24]
meter_delay = "36h"
minimum = -5
maximum = 400"""
    config = load(with_keys(keys)).sites["plant"].forecast_config("last-week")
    assert config.place.weekend == (4, 5)
    assert config.place.closures == (
        (date(2026, 8, 3), date(2026, 8, 14)),
        (date(2026, 12, 24), date(2026, 12, 24)),
    )
    assert (config.minimum, config.maximum, config.meter_delay) == (-5, 400, timedelta(hours=36))


def test_variables_and_overrides_state_the_same(load, monkeypatch):
    for key, value in ("WEEKEND", "Fri,Sat"), ("CLOSURES", "2026-08-03..2026-08-14"):
        monkeypatch.setenv(f"MORROWATT_SITES__PLANT__{key}", value)
    for key, value in ("METER_DELAY", "2d"), ("MAXIMUM", "40"):
        monkeypatch.setenv(f"MORROWATT_DEFAULTS__{key}", value)
    sites = load(OVERRIDE + 'meter_delay = "0h"\nminimum = 1' + TOTAL.format("all", "plant")).sites
    fleet, member = sites["plant"], sites["plant"].overridden("N1")
    assert member.place == fleet.place
    assert member.place.weekend == (4, 5)
    assert member.place.closures == ((date(2026, 8, 3), date(2026, 8, 14)),)
    assert (fleet.meter_delay, member.meter_delay) == (timedelta(2), timedelta())
    assert (member.minimum, member.maximum, sites["all"].maximum) == (1, 40, None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('weekend = ["Fry"]', "weekend: unknown day 'Fry' in the weekend; use Mon to Sun"),
        ("weekend = 5", "weekend: name its days"),
        ("closures = [{ start = 2026-08-14, end = 2026-08-03 }]", "swap the dates"),
        ("closures = [{ start = 2026-08-14 }]", "closures.end: missing"),
        ('closures = ["3 August"]', "'3 August' is not a date"),
        ("closures = [3]", "write a closure like"),
        ("meter_delay = 36", "36 is not a duration"),
        ("minimum = 5\nmaximum = 4", "the minimum 5 is above the maximum 4"),
    ],
)
def test_a_wrong_statement_is_explained_in_a_site_and_in_an_override(load, keys, words):
    for text, where in (with_keys(keys), "sites.plant"), (OVERRIDE + keys, "overrides.N1"):
        with pytest.raises(UserError, match=f"{where}.*{words}"):
            load(text)
