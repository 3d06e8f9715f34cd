"""Outside forecasts and past bands, from a source to the archive, the model and the scores."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_inputs
from morrowatt.jobs.outside import read_outside
from morrowatt.jobs.score import score_site
from morrowatt.records.forecasts import read_archive
from morrowatt.records.past_issues import BAND, BANDS, read_past_bands
from morrowatt.settings.site import Site
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Selection
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support.in_process import run, succeed
from tests.support.meters import put
from tests.support.nights import EVER, NIGHT, Nights, berlin, cheap_site, on_day, readings
from tests.support.servers import free_port
from tests.support.service import METER, write_meter, write_settings

VENDOR = {"measurement": "vendor", "field": "mw", "unit": "MW"}
SCORED, USED = {"acme": VENDOR}, {"acme": VENDOR | {"use": True}}
LOAD, DAY, MORNING = readings()["load"], "2024-02-06", "2024-02-07 00:30"
NOISY = LOAD * np.random.default_rng(0).normal(1, 0.005, len(LOAD))


def sell(store, kilowatts, **tags):
    put(store, kilowatts / 1000, "vendor", "mw", **tags)


@pytest.fixture
def local(tmp_path):
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as nights:
        write_meter(nights.store, data=readings())
        yield nights


def archived(nights, site="plant"):
    issue = nights.issues(site=site)[-1]
    return read_archive(nights.store, [issue])[issue]


def context_of(nights):
    return SiteContext.of(nights.settings, nights.settings.sites, "plant")


def test_it_is_scored_as_it_stood_on_the_route_the_page_and_in_prometheus(store_settings):
    with Nights(store_settings) as nights:
        write_meter(nights.store, data=readings())
        sell(nights.store, LOAD * 1.1)
        nights.start(outside_forecasts=SCORED, horizon_days=2).at(NIGHT)
        assert nights.status.issue.quality == "ok"
        sell(nights.store, LOAD)
        nights.at(MORNING)
        assert nights.score(model="acme") == pytest.approx(0.1)
        assert nights.score("coverage_ratio", model="acme") is None
        nights.start(outside_forecasts=SCORED, horizon_days=2).at("2024-02-08 00:30")

        view = View(nights.state, nights.now.to_pydatetime, nights.settings, nights.store, bool)
        client = build_app(view).test_client()
        for day, ahead in (DAY, 1), ("2024-02-07", 2):
            answer = client.get(f"/api/v1/sites/plant/scores?days_ahead={ahead}").json["scores"]
            (score,) = (s for s in answer if (s["model"], s["date"]) == ("acme", day))
            assert (score["role"], score["run_at"]) == ("outside", "22:00")
            assert score["wape"] == pytest.approx(0.1)
        assert "Published, on the days of acme" in client.get("/sites/plant").text


def test_each_meter_of_a_fleet_has_its_own_from_hourly_energy(local):
    quarters = LOAD.resample("15min").ffill()
    for meter, factor in ("a", 1), ("b", 2):
        put(local.store, quarters, "fleet", id=meter)
        sell(local.store, LOAD[: berlin(f"{DAY} 19:00")] * factor, customer=meter)
    vendor = {"acme": VENDOR | {"unit": "MWh", "each": "customer"}}
    load = METER | {"measurement": "fleet", "each": "id"}
    local.start({"f": cheap_site(load=load, step="15min", outside_forecasts=vendor)}).at(NIGHT)
    for meter, factor in ("a", 1), ("b", 2):
        kept = on_day(archived(local, f"f-{meter}"), DAY)["outside_acme"].dropna()
        assert kept.to_numpy() == pytest.approx(on_day(quarters, DAY)[:80].to_numpy() * factor)


def test_a_late_one_and_then_an_absurd_one_are_followed_by_revisions(local):
    sell(local.store, NOISY[: berlin(f"{DAY} 00:00")])
    local.start(model="emd-boost", outside_forecasts=USED).at(NIGHT)
    without = on_day(archived(local), DAY)["p50"]
    for values in on_day(NOISY, DAY) * 1000, on_day(NOISY, DAY):
        sell(local.store, values)
        local.after(60)
        local.after(60)
    qualities = [issue.quality for issue in local.issues()]
    assert qualities == ["no_outside_forecast", "suspect_outside_forecast", "ok"]
    errors = [(p - LOAD).abs().mean() for p in (on_day(archived(local), DAY)["p50"], without)]
    assert errors[0] < 0.8 * errors[1]


def test_one_of_two_late_ones_brings_one_revision(local):
    local.start(outside_forecasts=USED | {"other": USED["acme"] | {"field": "none"}}).at(NIGHT)
    for values in NOISY, NOISY * 1.01:
        sell(local.store, values)
        local.after(60)
    assert [issue.quality for issue in local.issues()] == ["no_outside_forecast"] * 2
    assert archived(local)["outside_acme"].dropna().iloc[0] == pytest.approx(NOISY[berlin(NIGHT)])


def test_a_source_that_is_down_stops_no_forecast(local, caplog, monkeypatch):
    monkeypatch.setattr("morrowatt.stores.http.RETRY_PAUSES", ())
    down = {"type": "influxdb", "url": f"http://127.0.0.1:{free_port()}", "database": "d"}
    vendor = {"acme": USED["acme"] | {"source": "far"}}
    local.start(sources={"far": down}, outside_forecasts=vendor).at(NIGHT)
    assert local.status.issue.quality == "no_outside_forecast"
    assert "the outside forecast acme" in caplog.text


def test_a_folder_of_files_is_a_source(local, tmp_path):
    (tmp_path / "in").mkdir()
    on_day(NOISY, DAY).rename("Forecast kW").to_csv(tmp_path / "in" / "tomorrow.csv")
    vendor = {"acme": {"source": "drop", "field": "Forecast kW", "unit": "kW"}}
    sources = {"drop": {"type": "files", "url": str(tmp_path / "in")}}
    local.start(sources=sources, outside_forecasts=vendor).at(NIGHT)
    kept = archived(local)["outside_acme"].dropna()
    assert kept.to_numpy() == pytest.approx(on_day(NOISY, DAY).to_numpy())


def test_overwritten_values_reach_neither_the_model_nor_a_replay(local):
    sell(local.store, LOAD * 1.1)
    local.start(outside_forecasts=USED).at(NIGHT)
    context = context_of(local)

    def given(moment, is_past=False):
        end = berlin(moment) + timedelta(hours=26)
        found = read_inputs(context, berlin(moment), end, is_past=is_past)
        return (found.inputs.outside_forecasts["acme"] / LOAD).round(6)

    def ratios(values, *days):
        return [on_day(values, day).fillna(0).unique().tolist() for day in days]

    days = "2024-02-01", DAY, "2024-02-08"
    assert ratios(given("2024-02-07 22:00"), *days) == [[1.1], [1.1], [1.1]]
    assert ratios(given("2024-01-31 22:00", True), days[0]) == [[1.1]]
    sell(local.store, LOAD * 1.2)
    assert ratios(given("2024-02-07 22:00"), *days) == [[1.2], [1.1], [1.2]]
    sell(local.store, LOAD * 1.02)
    assert ratios(given("2024-02-07 22:00"), *days) == [[0], [1.1], [1.02]]
    assert ratios(given(NIGHT, True), DAY) == [[1.1]]
    assert ratios(given("2024-01-31 22:00", True), days[0]) == [[0]]


def test_a_past_that_is_the_load_itself_is_not_used(local):
    sell(local.store, LOAD)
    now, load = berlin(NIGHT), LOAD[: berlin(NIGHT)]
    context = context_of(local.start(outside_forecasts=USED))
    found = read_outside(context, now, now + timedelta(1), load, is_past=True)
    assert found.overwritten == ("acme",)
    assert not found.values["acme"].count()


def test_check_and_a_sites_backtest_report_it(local, tmp_path):
    sell(local.store, LOAD * 1.1)

    def config(**changes):
        sites = {"plant": cheap_site(outside_forecasts={"acme": VENDOR | changes})}
        return "--config", write_settings(tmp_path, local.store_settings, sites)

    now = "--now", "2024-02-05T22:00+01:00"
    said = " ".join(succeed("check", *config(unit="GW"), *now).stdout.split())
    assert "acme is only scored; it covers 100% of tomorrow, and 30 days of the last 30" in said
    assert "check its `unit`" in said
    wrong = run("check", *config(field="nw"), *now)
    assert wrong.returncode
    assert "the outside forecast acme" in wrong.stdout + wrong.stderr
    table = succeed("backtest", *config(), "--start", DAY, "--end", "2024-02-07").stdout
    assert ["acme", "2", "10.00%"] in [line.split()[:3] for line in table.splitlines()]


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"outside_forecasts": {"emd-boost": VENDOR}}, "rename that outside forecast"),
        ({"outside_forecasts": {"a": VENDOR | {"each": "id"}}}, "is for a fleet"),
        ({"outside_forecasts": {"a": VENDOR | {"unit": "MWh", "kind": "counter"}}}, "no counter"),
        ({"outside_forecasts": USED, "load": (), "sum_of": "a"}, "remove `use`"),
    ],
)
def test_wrong_settings_are_refused(changes, remedy):
    with pytest.raises(ValidationError, match=remedy):
        Site(**cheap_site(**changes))


def test_the_misses_of_published_bands_widen_the_next_by_lead_day(local):
    put(local.store, LOAD[berlin(DAY) :] * 1.5, id="7")
    local.start(horizon_days=2).at(NIGHT)
    first = archived(local)
    assert (first["widening"] == 1).all()
    local.at(f"{DAY} 22:00")
    site = local.settings.sites["plant"]
    bands = read_past_bands(local.store, "plant", site, "last-week", local.now)
    assert bands["days_ahead"].value_counts().to_dict() == {0: 2, 1: 22}
    pd.testing.assert_series_equal(bands["p90"], first["p90"][:24], check_freq=False)
    widening = archived(local)["widening"]
    assert (on_day(widening, "2024-02-07") > 1.02).all()
    assert (on_day(widening, "2024-02-08") == 1).all()


@pytest.mark.parametrize("nights_without", [0, 2, 4])
def test_the_past_bands_are_those_of_the_archive(local, nights_without):
    """Also where the older issues were stored without their points in `load_forecast_bands`."""
    local.start(horizon_days=2)
    for day in range(4):
        local.at(berlin(NIGHT) + timedelta(day))
    put(local.store, LOAD[berlin("2024-02-07") :] * 1.5, id="7")
    local.scheduler.publisher.reissue.add("plant")
    local.after(60)
    issues, now = local.issues(), berlin("2024-02-10 22:00")
    assert [issue.revision for issue in issues] == [0, 0, 0, 0, 1]
    until = berlin(NIGHT) + timedelta(nights_without, hours=-1)
    local.store.delete(Selection(BANDS), EVER[0], until)

    bands = read_past_bands(local.store, "plant", local.settings.sites["plant"], "last-week", now)
    archive = read_archive(local.store, issues)
    expected = pd.concat(archive[issue] for issue in issues[:3] + issues[4:])[list(BAND)]
    expected = expected[expected.index < now].sort_values(["time", "p90"])
    pd.testing.assert_frame_equal(bands[list(BAND)].sort_values(["time", "p90"]), expected)


def test_todays_issue_does_not_make_the_next_scoring_a_full_one(local):
    local.start().at(NIGHT)
    local.at(f"{DAY} 21:00")
    context = local.scheduler.registry.context("plant")
    seen = score_site(context, local.now).seen
    local.at(f"{DAY} 22:00")
    assert len(local.issues()) == 2
    assert score_site(context, local.now, seen=seen).scores is None
    assert score_site(context, berlin(MORNING), seen=seen).scores
