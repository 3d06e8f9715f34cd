import secrets
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters.portfolio.roster import Entry, roster_of, roster_text
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_history
from morrowatt.jobs.update import read_recent_load
from morrowatt.records.actuals import read_actuals
from morrowatt.records.issue import ROSTER_PART, Scale, issue_points
from morrowatt.records.paths import PATHS, read_archived
from morrowatt.scheduler.backfill import backfill
from morrowatt.settings.root import Settings
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Points, Selection
from tests.support.fleets import fleet, meter_data, total, write_meters
from tests.support.nights import (
    EVER,
    NIGHT,
    Nights,
    berlin,
    cheap_site,
    on_day,
    table,
    threads_for_workers,
    wape,
)
from tests.support.service import METER


def values(influx, *names):
    return [table(influx, where=f"site = '{name}'")["value"] for name in names]


def assert_adds_up(influx, name, *members):
    whole, *parts = values(influx, name, *members)
    np.testing.assert_allclose(whole, sum(parts).reindex(whole.index), rtol=1e-12)


def test_units_steps_and_totals_in_between_add_up(nights, influx):
    write_meters(nights.store, "a", step="15min")
    write_meters(nights.store, "b", factor=1000)
    write_meters(nights.store, "c")
    sites = {
        "grid": total("street", "c", unit="MW", step="30min"),
        "street": total("a", "b"),
        "a": cheap_site("a", step="15min"),
        "b": cheap_site(unit="W", load=METER | {"tags": {"id": "b"}, "unit": "W"}),
        "c": cheap_site("c"),
    }
    nights.start(sites).at("2024-02-05 22:20")
    grid, street, a, b, c = values(influx, *sites)
    tomorrow = slice(berlin("2024-02-06"), None)
    np.testing.assert_allclose(street[tomorrow], (a.resample("1h").mean() + b / 1000)[tomorrow])
    hourly = (b / 1000 + c).reindex(grid.index, method="ffill")
    np.testing.assert_allclose(1000 * grid, a.resample("30min").mean() + hourly)
    rows = table(influx, where="site = 'grid'")
    assert (set(rows["model"]), set(rows["quality"])) == ({"sum-of-members"}, {"ok"})
    assert (rows["p10"] < rows["p50"]).all()

    nights.at("2024-02-07 01:00")
    actual = table(influx, "load_actual", "site = 'street'")["value"]
    measured = meter_data("a", step="15min").resample("1h").mean() + meter_data("b")
    np.testing.assert_allclose(actual, measured["load"][actual.index])
    assert 0 < nights.state.sites["street"].live["published", "1d"]["wape"] < 0.3


@pytest.mark.parametrize("moment", ["2024-02-05 22:30", "2024-02-06 09:00"])
def test_a_total_follows_a_members_revision(nights, influx, moment):
    write_meters(nights.store, "a", "b")
    nights.start({"home": fleet(), "all": total("home")}).at(NIGHT)
    assert_adds_up(influx, "all", "home-a", "home-b")
    (before,) = values(influx, "all")
    write_meters(nights.store, "b", factor=3)
    nights.scheduler.publisher.reissue.add("home-b")
    nights.at(moment)
    nights.after(60)
    assert_adds_up(influx, "all", "home-a", "home-b")
    assert values(influx, "all")[0][before.index[-1]] > 1.5 * before.iloc[-1]
    assert [issue.revision for issue in nights.issues(site="all")] == [0, 1]


@pytest.mark.parametrize("bound", [{"maximum": 50}, {"minimum": 5000}])
def test_a_totals_bounds_hold_its_quantiles_but_not_the_sum(nights, influx, bound):
    write_meters(nights.store, "a", "b")
    nights.start({"home": fleet(), "all": total("home", **bound)}).at(NIGHT)
    assert_adds_up(influx, "all", "home-a", "home-b")
    assert set(table(influx, where="site = 'all'")["p50"]) == set(bound.values())


@pytest.mark.parametrize(
    ("silent_size", "others", "is_updated"), [(0.005, 1, True), (0.02, 1, False), (50, 120, False)]
)
def test_an_update_weighs_silent_members_by_their_load(tmp_path, silent_size, others, is_updated):
    members = {str(n): cheap_site(str(n)) for n in range(1 + others)}
    sites = members | {"all": total(*members)}
    settings = Settings(store={"url": f"sqlite:///{tmp_path}/db"}, sites=sites)
    context, now = SiteContext.of(settings, settings.sites, "all"), berlin(NIGHT)
    power = pd.DataFrame({"power": 10.0}, pd.date_range(end=now, periods=24, freq="h"))
    meters = dict.fromkeys(members, power) | {"0": silent_size * power[:12]}
    context.store.write(Points("meter", {"id": name}, rows) for name, rows in meters.items())
    assert read_recent_load(context, now).dropna().tolist() == [10.0 * others] * 6 * is_updated


def test_a_broken_member_is_left_out_and_told(nights, influx):
    write_meters(nights.store, "a", "b", "twice")
    write_meters(nights.store, "twice", phase="2")
    nights.start({"home": fleet(), "all": total("home")}).at(NIGHT)
    assert_adds_up(influx, "all", "home-a", "home-b")
    status = nights.state.sites["all"]
    assert status.issue.quality == "missing_member"
    assert "left out: home-twice" in status.load_notes[0]


def test_a_member_that_is_named_but_has_retired_is_missed(nights, influx):
    write_meters(nights.store, "a")
    write_meters(nights.store, "b", days=10)
    sites = {"home": fleet(), "pair": total("home-a", "home-b"), "all": total("pair")}
    nights.start(sites | {"whoever": total("home")}).at(NIGHT)
    for name in "pair", "all":
        assert_adds_up(influx, name, "home-a")
        status = nights.state.sites[name]
        assert status.issue.quality == "missing_member"
        assert "left out: home-b" in status.load_notes[0]
    assert nights.state.sites["whoever"].issue.quality == "ok"


def test_members_without_a_reading_in_common_still_add_up(nights, influx):
    write_meters(nights.store, "a")
    write_meters(nights.store, "old", days=25)
    power = meter_data("new")["load"][berlin("2024-02-01") :].to_frame("power")
    nights.store.write([Points("meter", {"id": "new"}, power)])
    nights.start({"home": fleet(), "all": total("home")}).at(NIGHT)
    assert_adds_up(influx, "all", "home-a", "home-new", "home-old")
    status = nights.state.sites["all"]
    assert status.issue.quality == "assumed_load,short_history,stale_meter"
    assert status.issue.assumed_share == pytest.approx(1 / 3, abs=0.05)
    assert [note.split(": ")[1] for note in status.load_notes] == ["home-new, home-old"]
    assert table(influx, "load_actual", "site = 'all'").empty


@pytest.mark.parametrize("factor", [0.3, 3, -0.5])
def test_a_young_member_leaves_the_history_whole(tmp_path, factor):
    """The load doubles through the history, which the young member's own mean would miss."""
    settings = Settings(
        store={"url": f"sqlite:///{tmp_path}/db"},
        sites={"a": cheap_site("a"), "b": cheap_site("b"), "all": total("a", "b", window_days=120)},
    )
    context = SiteContext.of(settings, settings.sites, "all")
    growth = np.linspace(1, 2, 120 * 24)
    a, b = growth * meter_data("a", 120)["load"], factor * growth * meter_data("b", 120)["load"]
    for name, power in ("a", a), ("b", b[-240:]):
        context.store.write([Points("meter", {"id": name}, power.to_frame("power"))])
    history = read_history(context, a.index[-1] + timedelta(hours=1))[0].measured
    assert history.count() == len(a)
    assert (history - a - b).abs().sum() < 0.12 * b.abs().sum()
    np.testing.assert_allclose(history[-240:], (a + b)[-240:])


def test_a_day_is_not_scored_until_its_members_have_reported(nights, influx):
    write_meters(nights.store, "a")
    write_meters(nights.store, "b", days=34)
    nights.start({"home": fleet(), "all": total("home")}).at(NIGHT)
    nights.at("2024-02-07 01:00")
    status, day = nights.state.sites["all"], slice(berlin("2024-02-06"), berlin("2024-02-06 23:00"))
    archived = table(influx, "load_forecast_archive", "site = 'all'").query("revision == '0'")
    forecast = archived[archived["issued_at"] == berlin(NIGHT).timestamp()].loc[day]
    true = wape(forecast, (meter_data("a") + meter_data("b"))["load"])
    assert not status.live
    assert "leave intervals unscored: home-b" in status.load_notes[0]
    assert table(influx, "load_actual", "site = 'all'").index[-1] < berlin("2024-02-04 02:00")

    write_meters(nights.store, "b")
    nights.after(60)
    assert nights.state.sites["all"].live["published", "1d"]["wape"] == pytest.approx(true)
    assert len(table(influx, "load_actual", "site = 'all'").loc[day]) == 24


def test_a_totals_parts_are_the_sums_of_its_members(nights, influx):
    write_meters(nights.store, "a", "b")
    sites = {"a": cheap_site("a", model="emd-boost"), "b": cheap_site("b")}
    nights.start(sites | {"all": total("a", "b", unit="W")}).at(NIGHT)
    whole, a, b = (
        table(influx, "load_forecast_archive", f"site = '{name}' AND role = 'published'")
        for name in ("all", "a", "b")
    )
    np.testing.assert_allclose(whole["part_usual"], 1000 * (a["part_usual"] + b["value"]))
    np.testing.assert_allclose(whole["part_level"], 1000 * a["part_level"], atol=1e-6)
    np.testing.assert_allclose(whole.filter(like="part_").sum(axis=1), whole["value"])


def test_a_totals_replay_adds_up_its_members_whenever_they_run(nights, influx):
    write_meters(nights.store, "a", "b")
    nights.start({"home": fleet(overrides={"b": {"run_at": "21:00"}}), "all": total("home")})
    with threads_for_workers():
        nights.run(backfill(nights.settings, berlin(NIGHT).to_pydatetime(), 2, ["all"], print))
    issues = nights.issues("replayed", "all")
    assert [(i.model, i.quality) for i in issues] == [("sum-of-members", "ok")] * 2
    day = "time >= '2024-02-03T23:00:00Z'"
    whole, a, b = (
        table(influx, "load_forecast_archive", f"site = '{name}' AND {day}")["value"]
        for name in ("all", "home-a", "home-b")
    )
    assert len(whole) == 24
    np.testing.assert_allclose(whole, a + b)


def test_a_member_that_is_late_is_forecast_within_the_sum_meanwhile(nights, influx):
    write_meters(nights.store, "a", "b")
    nights.start({"home": fleet(overrides={"b": {"run_at": "23:00"}}), "all": total("home")})
    nights.at("2024-02-04 23:30")
    nights.at(NIGHT)
    issue = nights.state.sites["all"].issue
    assert (issue.model, issue.quality) == ("last-week", "missing_member")
    nights.at("2024-02-05 23:00")
    assert nights.state.sites["all"].issue.quality == "ok"
    assert_adds_up(influx, "all", "home-a", "home-b")


def paths_of(nights, name):
    issue = nights.state.sites[name].issue
    return read_archived(nights.store, [issue])[issue].stored_paths.values


def test_a_totals_band_is_as_wide_as_its_members_err_together(nights, influx, monkeypatch):
    times, random = meter_data("a", days=50).index, np.random.default_rng(0)
    one, other = random.normal(0, 9, (2, len(times)))
    for name, noise in {"a": one, "twin": one, "mirror": -one, "stranger": other}.items():
        power = pd.DataFrame({"power": 100 + noise}, times)
        nights.store.write([Points("meter", {"id": name}, power)])
    pairs = {name: total("home-a", f"home-{name}") for name in ("twin", "mirror", "stranger")}
    monkeypatch.delattr("forecasters.total.predict_with_fallback")  # No total is fitted.
    nights.start({"home": fleet()} | pairs).at(NIGHT)

    def width(name):
        rows = table(influx, where=f"site = '{name}'")
        return (rows["p90"] - rows["p10"]).mean()

    assert width("twin") == pytest.approx(2 * width("home-a"), rel=0.02)
    assert width("stranger") == pytest.approx(2**0.5 * width("home-a"), rel=0.15)
    assert width("mirror") < 0.5 * width("home-a")
    summed = paths_of(nights, "home-a") + paths_of(nights, "home-stranger")
    np.testing.assert_allclose(paths_of(nights, "stranger"), summed, atol=0.5)


def test_a_total_whose_members_have_no_paths_takes_its_own_models_band(nights, influx):
    write_meters(nights.store, "a", "b")
    nights.start({"home": fleet()}).at(NIGHT)
    nights.store.delete(Selection(PATHS), *EVER)
    nights.start({"home": fleet(), "all": total("home")}).after(1)
    assert_adds_up(influx, "all", "home-a", "home-b")
    rows = table(influx, where="site = 'all'")
    assert set(rows["model"]) == {"sum-of-members"} and (rows["p10"] < rows["p90"]).all()


@pytest.fixture
def local(tmp_path):
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/db")) as nights:
        write_meters(nights.store, "a", "b")
        yield nights


def past(nights):
    """The total's actuals and its scores on the day after `NIGHT`."""
    actuals = read_actuals(nights.store, "all", Scale.of(nights.settings.sites["all"]), *EVER)
    scores = [s for s in nights.state.sites["all"].scores if s.model == "published"]
    return on_day(actuals, "2024-02-06"), {s.run_at: s.sums for s in scores if s.day.day == 6}


@pytest.mark.parametrize(
    "changed",
    [
        {"home": fleet({"exclude": "b"})},
        {"home": fleet(overrides={"b": {"load": {"end": "2024-02-03"}}})},
        {"home": fleet(overrides={"b": {"contract": {"end": "2024-02-03"}}})},
        {"all": total("home", "c"), "c": cheap_site("a")},
    ],
    ids=["excluded", "load ended", "contract ended", "joined"],
)
def test_a_change_of_members_leaves_the_past_as_it_was(local, changed):
    sites = {"home": fleet(), "all": total("home")}
    local.start(sites).at(NIGHT)
    local.at("2024-02-07 01:00")
    actuals, scores = past(local)
    assert len(actuals) == scores[""].intervals == 24
    local.start(sites | changed).at("2024-02-07 22:00")
    pd.testing.assert_series_equal(past(local)[0], actuals)
    assert past(local)[1][""].sum_error == scores[""].sum_error


def test_each_run_is_scored_on_the_members_that_it_was_made_for(local):
    runs, b = {"run_at": ["09:00", "22:00"]}, METER | {"tags": {"id": "b"}}
    sites = {"a": cheap_site("a", **runs), "b": cheap_site(load=b, unit="W", step="30min", **runs)}
    local.start(sites | {"all": total("a", "b", **runs)}).at("2024-02-05 09:00")
    local.start(sites | {"all": total("a", **runs)}).at(NIGHT)
    local.at("2024-02-07 01:00")
    local.after(60)  # The member that has left counts with its own actuals, once it has them.
    actuals, scores = past(local)
    a, b = (on_day(meter_data(name)["load"], "2024-02-06").sum() for name in "ab")
    assert actuals.sum() == pytest.approx(a) == scores[""].sum_load
    assert scores["09:00"].sum_load == pytest.approx(a + b)


def test_a_total_is_zero_from_the_day_on_which_no_member_counts(local):
    sites = {"home": fleet(contract={"end": "2024-02-05"}), "all": total("home")}
    local.start(sites).at(NIGHT)
    issue = local.state.sites["all"].issue
    rows = read_archived(local.store, [issue])[issue].rows()
    assert (rows["p10"][:2] > 0).all() and not on_day(rows, "2024-02-06").to_numpy().any()


def test_a_large_roster_is_stored_whole(nights):
    write_meters(nights.store, "a")
    nights.start({"home": fleet(), "all": total("home")}).at(NIGHT)
    roster = roster_text({secrets.token_hex(16): Entry(1) for _ in range(6000)})
    issue = replace(nights.state.sites["all"].issue, site="large", roster=roster)
    nights.store.write([issue_points(issue)])
    assert len(roster) > 2 * ROSTER_PART and nights.issues(site="large") == [issue]


def test_a_replay_has_the_meters_of_its_own_night(local):
    power = meter_data("new")["load"][berlin("2024-02-04 12:00") :].to_frame("power")
    local.store.write([Points("meter", {"id": "new"}, power)])
    write_meters(local.store, "gone", days=21)  # It retires at the start of 5 February.
    local.start({"home": fleet(), "all": total("home")})
    with threads_for_workers():
        local.run(backfill(local.settings, berlin("2024-02-07 12:00"), 3, ["all"], print))
    issues = local.issues("replayed", "all")
    others = [set(roster_of(issue.roster)) - {"home-a", "home-b"} for issue in issues]
    assert others == [{"home-gone"}, {"home-gone", "home-new"}, {"home-new"}]
    assert not any("missing_member" in issue.quality for issue in issues)
