"""A day's figures, scenarios and abnormal days, from the scheduler to every interface."""

import csv
import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters.paths import COUNT, Paths
from morrowatt.records.daily import DAILY, FIGURES, TIMES
from morrowatt.records.paths import PATHS, path_points, read_archived
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Selection, read_whole
from morrowatt.web import view
from tests.morrowatt.scheduler.test_updates import ask, client, stored
from tests.support.nights import EVER, NIGHT, Nights, berlin, on_day, readings
from tests.support.service import write_meter
from tests.support.web import Web

DAY, NOON = "2024-02-06", "2024-02-06 12:00"
LIMITS = {"limit": 185, "lower_limit": 85}


@pytest.fixture
def local(tmp_path, monkeypatch):
    monkeypatch.setattr(view, "READ_TIMEOUT_SECONDS", 100)
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as nights:
        write_meter(nights.store, data=readings())
        yield nights


def change_meter(nights, factor, since=f"{DAY} 06:00"):
    changed = readings()[["load"]].copy()
    changed.loc[berlin(since) :] *= factor
    write_meter(nights.store, data=changed)
    return on_day(changed, DAY)["load"]


def scenarios(nights, query=""):
    """Shaped (intervals, paths)."""
    answer = ask(nights, f"scenarios?{query}")
    return pd.DataFrame(np.array(answer["scenarios"]).T, pd.to_datetime(answer["times"]))


def points(nights, query="", route="forecast"):
    rows = pd.DataFrame(ask(nights, f"{route}?{query}")["points"])
    return rows.set_index(pd.to_datetime(rows.pop("time"), utc=True))


def assert_one_value(nights, day, word):
    """The store, the gauges and the list have the figures of this record of the route."""
    point = stored(nights, DAILY).loc[berlin(day["date"])]
    for name in FIGURES:
        assert point[name] == (pd.Timestamp(day[name]).timestamp() if name in TIMES else day[name])
    labels = {"site": "plant", "day": word}
    assert nights.metric("day_energy", statistic="mean", **labels) == day["energy"]
    assert nights.metric("day_peak", statistic="p90", **labels) == day["peak_p90"]
    assert nights.metric("day_low_timestamp_seconds", **labels) == point["low_time"]
    assert nights.metric("day_lower_limit_probability_ratio", **labels) == day["p_below"]
    for page in "/", "/sites/plant":
        text = client(nights).get(page).text
        assert f">{day['energy']:.0f}" in text and f">{day['peak']:.0f}" in text


def test_a_days_figures_are_those_of_its_scenarios_everywhere(local):
    local.start(**LIMITS).at(NIGHT)
    (day,), paths = ask(local)["days"], scenarios(local, "start=tomorrow")
    rows = points(local, "start=tomorrow")
    assert day["peak"] == pytest.approx(paths.max().mean()) and day["peak"] > rows["value"].max()
    assert day["energy_p90"] == pytest.approx(paths.sum().quantile(0.9), rel=1e-3)
    assert day["p_exceed"] == (paths.max() > 185).mean() > rows["p_exceed"].max()
    assert day["p_below"] == (paths.min() < 85).mean() > rows["p_below"].max()
    assert_one_value(local, day, "tomorrow")
    assert ask(local, "summary?start=tomorrow").items() >= {n: day[n] for n in FIGURES}.items()
    whole = scenarios(local)
    assert local.metric("lower_limit_probability_ratio", site="plant") == (whole.min() < 85).mean()

    local.start(**LIMITS).after(1)
    pd.testing.assert_frame_equal(scenarios(local), whole)
    assert_one_value(local, day, "tomorrow")


def test_today_and_the_scenarios_follow_an_update(local):
    so_far = change_meter(local, 1.3)[: berlin(f"{DAY} 11:00")]
    local.start(update_every="1h", **LIMITS).at(NIGHT)
    local.at(NOON)
    answer, paths, rows = ask(local), scenarios(local, "start=now"), points(local, "start=now")
    today = answer["today"]
    assert answer["days"] == [today]
    assert today["energy"] == pytest.approx(so_far.sum() + rows["value"].sum())
    assert today["peak"] == pytest.approx(paths.max().clip(so_far.max()).mean())
    assert so_far.max() > 185 and today["p_exceed"] == 1
    assert_one_value(local, today, "today")
    assert ask(local, "summary?start=today&end=tomorrow")["energy_p10"] == today["energy_p10"]
    for count in 20, COUNT, 1000:
        found = scenarios(local, f"start=now&count={count}").to_numpy()
        quantiles = np.quantile(found, [0.1, 0.5, 0.9], axis=1, method="hazen").T
        apart = np.abs(quantiles - rows[["p10", "p50", "p90"]].to_numpy()).max(axis=1)
        assert (apart < 0.05 * (rows["p90"] - rows["p10"])).all()


def test_tomorrow_follows_an_evenings_update(local):
    change_meter(local, 1.5, f"{DAY} 19:00")
    local.start(update_every="1h", horizon_days=2, run_at="06:00", **LIMITS).at(f"{DAY} 06:00")
    issued = ask(local)["days"]
    local.at(f"{DAY} 23:00")
    days = ask(local)["days"]
    assert days[0]["energy"] > issued[0]["energy"] and days[1] == issued[1]
    assert days[0]["low"] == ask(local, "summary?start=tomorrow&end=%2B1d")["low"]
    assert_one_value(local, days[0], "tomorrow")


def test_without_updates_the_gauges_have_the_readings_of_a_scoring_or_a_request(local):
    local.score_every = None
    local.start().at(NIGHT)
    local.at(NOON)
    gauge = {"site": "plant", "day": "today", "statistic": "mean"}
    at_noon = local.metric("day_energy", **gauge)
    assert at_noon == ask(local)["today"]["energy"] != ask(local)["days"][0]["energy"]
    change_meter(local, 1.2, NOON)
    local.now += timedelta(hours=1)
    assert ask(local)["today"]["energy"] == local.metric("day_energy", **gauge) > at_noon


@pytest.mark.parametrize("update_every", ["0", "1h"])
@pytest.mark.parametrize(("factor", "way"), [(2, "high"), (0, "low"), (1, None)])
def test_an_abnormal_day_says_by_how_much(local, update_every, factor, way):
    load = change_meter(local, factor) / 1000
    local.start(update_every=update_every, unit="MW", run_at=["11:00", "22:00"]).at(NIGHT)
    night = scenarios(local).mean(axis=1)
    assert local.metric("load_abnormal", site="plant") is None
    local.at(NOON)  # The new issue and its updates follow the change, but the night's paths do not.
    kwh = 1000 * (load - night)[berlin(f"{DAY} 06:00") : berlin(f"{DAY} 11:00")].sum()
    assert local.metric("load_departure_kwh", site="plant") == pytest.approx(kwh)
    assert local.metric("load_abnormal", site="plant") == bool(way)
    get = client(local).get
    (site,) = get("/api/v1/sites").json["sites"]
    assert (site["abnormal"], site["departure_kwh"]) == (bool(way), pytest.approx(kwh))
    assert (f"Today is abnormal: too {way}" in site["problems"]) == bool(way)
    assert (f"{abs(kwh):.0f} kWh" in get("/sites/plant").text) or not way


def test_what_is_stated_during_the_day_is_not_abnormal(local):
    change_meter(local, 2)
    local.start().at(NIGHT)
    local.start(adjustments=[{"start": f"{DAY}T06:00", "scale": 2}]).at(f"{DAY} 05:00")
    local.at(NOON)
    assert not local.metric("load_abnormal", site="plant")


def test_the_months_peak_is_a_limit_and_unknown_in_a_new_month(local):
    local.start(limit="monthly_peak", horizon_days=2).at("2024-01-30 22:00")
    answer, rows = ask(local, "forecast?unit=W"), points(local, "unit=W")
    peak = readings()["load"][: berlin("2024-01-30 21:00")].max()
    assert rows["limit"].iloc[0] == pytest.approx(1000 * peak) and pd.isna(rows["limit"].iloc[-1])
    january, february = answer["days"]
    assert january["p_exceed"] < 1 == february["p_exceed"]
    assert answer["today"]["p_exceed"] < 1
    assert "the month&#39;s peak" in client(local).get("/sites/plant").text


def test_an_issue_keeps_its_limits_until_it_is_revised(local):
    local.start(**LIMITS).at(NIGHT)
    before = ask(local, "summary")
    local.start(limit=1, lower_limit=0)
    local.scheduler.publisher.start_if_due = lambda *_: None
    local.after(0)
    assert ask(local, "summary") == before


def test_paths_go_a_day_after_their_forecast_and_are_then_drawn_again(store_settings):
    with Nights(store_settings) as nights:
        write_meter(nights.store, data=readings())
        nights.start()
        for day in range(5):
            nights.at(berlin(NIGHT) + timedelta(day))
        assert len(stored(nights, PATHS)) == 3
        first, rows = nights.issues()[0], points(nights, f"start={DAY}&end=%2B1d", "history")
        assert read_archived(nights.store, [first])[first].stored_paths is None
        (day,) = ask(nights, f"history?start={DAY}&end=%2B1d&step=24h&unit=kWh")["points"]
        assert (day["value"], day["actual"]) == pytest.approx(
            rows[["value", "actual"]].sum().tolist()
        )
        assert rows["p10"].sum() < day["p10"] < day["p50"] < day["p90"] < rows["p90"].sum()


def test_paths_too_long_for_one_field_are_read_whole_or_not_at_all(nights):
    write_meter(nights.store, data=readings(step="15min"))
    nights.start(step="15min", horizon_days=7).at(NIGHT)
    issue = nights.status.issue
    paths = read_archived(nights.store, [issue])[issue].stored_paths
    assert isinstance(paths, Paths) and paths.values.shape == (COUNT, issue.intervals)
    times = path_points(issue, paths).fields.index
    assert len(times) > 2
    nights.store.delete(Selection(PATHS), times[-1], EVER[1])
    assert read_whole(nights.store, Selection(PATHS), *EVER)
    assert read_archived(nights.store, [issue])[issue].stored_paths is None


def test_other_steps_units_and_clocks(local):
    local.start(**LIMITS).at(NIGHT)
    hourly, paths = points(local, "start=tomorrow"), scenarios(local, "start=tomorrow")
    finer = points(local, "start=tomorrow&step=15min&unit=Wh")
    assert finer["p90"].tolist() == pytest.approx(np.repeat(250 * hourly["p90"], 4).tolist())
    assert finer["p_exceed"].tolist() == np.repeat(hourly["p_exceed"], 4).tolist()

    answer = ask(local, "forecast?step=4h&unit=MWh&timezone=local")
    blocks, block = answer["points"], ask(local, "summary?start=tomorrow%2B8h&end=%2B4h&unit=MWh")
    assert [p["time"] for p in blocks] == [f"{DAY}T{h:02}:00:00+01:00" for h in range(0, 24, 4)]
    assert (answer["step_seconds"], answer["issued_at"]) == (14400, "2024-02-05T22:00:00+01:00")
    assert blocks[2]["p10"] == pytest.approx(
        np.quantile(paths[8:12].sum(), 0.1, method="hazen") / 1000
    )
    same = {"value": "energy", "p10": "energy_p10", "p_exceed": "p_exceed"}
    assert [blocks[2][a] for a in same] == pytest.approx([block[b] for b in same.values()])
    assert answer["days"][0]["peak"] == pytest.approx(paths.max().mean() / 1000)
    assert answer["days"][0]["peak_time"].endswith("+01:00")
    quarter = ask(local, "summary?start=tomorrow%2B15min&end=%2B15min")
    assert quarter["energy"] == pytest.approx(hourly["value"].iloc[0] / 4)

    text = (
        client(local).get("/api/v1/sites/plant/scenarios.csv?start=tomorrow&step=4h&unit=kWh").text
    )
    header, first, *_ = csv.reader(io.StringIO(text))
    assert (header[:3], header[-1], first[-1]) == (["time", "0", "1"], "unit", "kWh")
    assert list(map(float, first[1:-1])) == pytest.approx(paths[:4].sum().tolist(), rel=1e-5)


@pytest.mark.parametrize(
    ("route", "words"),
    [
        ("scenarios?count=0", "from 1 to 1000"),
        ("scenarios?count=1000&step=1min", "give a smaller `count`"),
        ("summary?start=tomorrow&end=%2B2d", "to 2024-02-06T23:00:00Z"),
        ("summary?start=yesterday", "within that"),
        ("summary?start=tomorrow&end=now", "The span is empty"),
        ("scores?unit=kWh", "use one of W, kW, MW, GW."),
    ],
)
def test_what_cannot_be_answered_is_refused(tmp_path, route, words):
    response = (
        Web(tmp_path, berlin(NIGHT).isoformat()).add().publish().get(f"/api/v1/sites/plant/{route}")
    )
    assert response.status_code == 400 and words in response.json["error"]


@pytest.mark.parametrize(("night", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_long_steps_follow_the_local_clock(tmp_path, night, hours):
    get = Web(tmp_path, berlin(f"{night} 22:00").isoformat()).add().publish().get
    answer = get("/api/v1/sites/plant/forecast?step=6h&unit=kWh&timezone=local").json
    assert [p["time"][11:16] for p in answer["points"]] == ["00:00", "06:00", "12:00", "18:00"]
    assert sum(p["value"] for p in answer["points"]) == pytest.approx(answer["days"][0]["energy"])
    local = get("/api/v1/sites/plant/forecast?start=tomorrow&timezone=local").json["points"]
    assert len({p["time"] for p in local}) == hours
    assert get("/api/v1/sites/plant/forecast?start=%2B9d&step=6h").json["points"] == []
