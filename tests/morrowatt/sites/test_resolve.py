import pandas as pd
import pytest

from morrowatt.errors import UserError
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.sites.fleets import explain_no_meters
from morrowatt.sites.resolve import resolve_all
from morrowatt.stores.protocol import Points
from tests.support.fleets import fleet, meter_data, record_calls, total, write_meters
from tests.support.nights import NIGHT, berlin, cheap_site, logged, table
from tests.support.service import METER, WEATHER, write_weather


def resolve(store, **content):
    return resolve_all(Settings(**content), store, berlin(NIGHT))


def test_meters_join_and_retire_without_a_restart(nights, influx, caplog):
    write_meters(nights.store, "a")
    write_meters(nights.store, "b", days=36)
    nights.start({"home": fleet({"retire_after": "1d"})}).at(NIGHT)
    assert set(nights.state.sites) == {"home-a", "home-b"}
    write_meters(nights.store, "c")
    nights.at("2024-02-07 22:00")
    assert set(nights.state.sites) == {"home-a", "home-c"}
    assert len(table(influx, where="site = 'home-c'")) == 26
    assert "home-b" not in nights.metrics_text()

    write_meters(nights.store, "b")
    nights.at("2024-02-08 22:00")
    assert [issue.slot.day.day for issue in nights.issues(site="home-b")] == [5, 8]
    assert not logged(caplog, "ERROR")


def test_a_fleet_without_meters_is_told_once_and_looked_for_each_minute(nights, caplog):
    write_meters(nights.store, "other")
    sites = {"home": fleet({"include": "?"}), "home-all": total("home", "home-big")}
    nights.start(sites | {"home-big": fleet()}).at(NIGHT)
    nights.after(60)
    (error,) = logged(caplog, "ERROR")
    assert error.startswith("home: no value of the tag 'id'")
    assert sum("is no site tonight" in line for line in logged(caplog, "WARNING")) == 1
    write_meters(nights.store, "a")
    nights.after(60)
    assert nights.issues(site="home-a")


def test_patterns_defaults_overrides_and_written_sites(store):
    write_meters(store, "n1", "n2", "n3", "n-test", "s1", "s[2]", days=36, step="12h")
    load = METER | {"each": "id", "include": ["n*", "s[2]"], "exclude": "*test"}
    overrides = {"n2": {"step": "30min", "load": {"unit": "W"}}}
    sites = resolve(
        store,
        defaults={"timezone": "Europe/Paris", "unit": "MW", "step": "1h"},
        sites={"home": {"load": load, "overrides": overrides}, "home-n3": cheap_site("other")},
    ).sites
    assert list(sites) == ["home-n1", "home-n2", "home-n3", "home-s[2]"]
    told = [(s.timezone, s.step.seconds, s.load[0].unit, s.load[0].tags) for s in sites.values()]
    assert told == [
        ("Europe/Paris", 3600, "kW", {"id": "n1"}),
        ("Europe/Paris", 1800, "W", {"id": "n2"}),
        ("Europe/Berlin", 3600, "kW", {"id": "other"}),
        ("Europe/Paris", 3600, "kW", {"id": "s[2]"}),
    ]


def test_any_tag_value_names_its_own_site(nights):
    write_meters(nights.store, *(names := ["it's", 'a "b", c=d', "Zähler 7", "x' OR id != '"]))
    nights.start({"home": fleet()}).at(NIGHT)
    for name in names:
        assert [issue.quality for issue in nights.issues(site=f"home-{name}")] == ["ok"]


def test_a_total_takes_fleets_patterns_and_names(influx):
    write_meters(store := influx.store(), "1", "2", "big-3", days=36, step="12h")
    sites = {
        "home": fleet({"include": "?"}),
        "home-extra": cheap_site(),
        "fleet": total("home"),
        "pattern": total("home-[2e]*"),
        "slip": total("home-1", "home-11"),
    }
    resolved = resolve(store, sites=sites)
    found = resolved.sites
    assert found["fleet"].sum_of == ("home-1", "home-2")
    assert found["pattern"].sum_of == ("home-2", "home-extra")
    (remark,) = resolved.remarks
    assert "slip: 'home-11'" in remark

    assert list(resolved.choose(["slip", "home"])) == ["slip", "home-1", "home-2"]
    with pytest.raises(UserError, match="did you mean 'pattern'"):
        resolved.choose(["patern"])


def test_settings_that_apply_to_no_meter_are_told(store):
    write_meters(store, "N1", "N2", days=36, step="12h", region="north")
    weather = {"temperature": WEATHER["temperature"] | {"match": "regoin"}}
    sites = {
        "home": fleet(overrides={"n1": {"limit": 5}, "N1": {"limit": 6}}, weather=weather),
        "home-N2": {"timezone": "UTC", "unit": "kW", "limit": 7},
    }
    override, match, hidden = resolve(store, sites=sites).remarks
    assert "overrides for 'n1' apply to no meter" in override and "mean 'N1'" in override
    assert "no meter has the tag 'regoin'" in match and "mean 'region'" in match
    assert hidden.startswith("home-N2") and "[sites.home.overrides]" in hidden


def test_a_fleet_without_meters_says_why(store):
    write_meters(store, "N1", days=30, step="12h")
    for load, words in [
        ({"measurement": "metre"}, "did you mean 'meter'"),
        ({"each": "ID"}, "did you mean 'id'"),
        ({"include": "home-N*"}, "no value of the tag 'id' ('N1') is left"),
        ({"retire_after": "2d"}, "its last is at 2024-01-30 12:00"),
    ]:
        assert words in explain_no_meters(store, Site(**fleet(load)), berlin(NIGHT))


def test_shared_weather_is_read_once(nights, influx, proxy):
    write_meters(nights.store, *"abcde")
    write_weather(nights.store, meter_data("a"))
    calls = record_calls(proxy)
    nights.start({"home": fleet(weather=WEATHER)}, influx.settings(url=proxy.url)).at(NIGHT)
    assert sum('FROM "weather"' in call for call in calls) == 1
    assert [status.issue.quality for status in nights.state.sites.values()] == ["ok"] * 5


def test_matched_weather_is_that_of_the_meters_own_region(nights, influx, proxy):
    for region, degrees, names in ("north", 1.0, "ab"), ("south", 20.0, "cd"), ("moon", None, "e"):
        write_meters(nights.store, *names, region=region)
        if degrees:
            times = meter_data("a").index  # A constant would be set aside as a frozen feed.
            weather = pd.DataFrame({"temperature": degrees + times.hour / 100}, times)
            nights.store.write([Points("weather", {"region": region}, weather)])
    weather = {"temperature": WEATHER["temperature"] | {"match": "region"}}
    calls = record_calls(proxy)
    nights.start({"home": fleet(weather=weather)}, influx.settings(url=proxy.url)).at(NIGHT)
    assumed = table(influx, "load_forecast_archive", "time > 0").groupby("site")["temperature"]
    assert assumed.mean().dropna().round().tolist() == [1, 1, 20, 20]
    assert nights.state.sites["home-e"].issue.quality == "no_weather"
    assert sum('FROM "weather"' in call for call in calls) == 3


def test_a_broken_meter_costs_only_its_own_forecast(nights, caplog):
    write_meters(nights.store, "a", "twice", "z")
    write_meters(nights.store, "twice", phase="2")
    nights.start({"home": fleet()}).at(NIGHT)
    assert [name for name, s in nights.state.sites.items() if s.issue] == ["home-a", "home-z"]
    assert "matches 2 series" in nights.state.sites["home-twice"].error
    assert all(line.startswith("home-twice") for line in logged(caplog, "ERROR"))
    assert nights.metric("night_progress_ratio") == pytest.approx(2 / 3)
    assert nights.metric("sites_pending") == 1
