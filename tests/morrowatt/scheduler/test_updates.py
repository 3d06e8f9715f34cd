"""Intraday updates, and the scores of each run, from the scheduler to the routes."""

import re
from datetime import timedelta

import pandas as pd
import pytest

from forecasters.intraday import REACH
from morrowatt.jobs import update
from morrowatt.records.accuracy import BY_RUN, read_scores
from morrowatt.records.current import CURRENT
from morrowatt.records.forecasts import ARCHIVE, read_archive
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Selection, read_whole
from morrowatt.web import view
from morrowatt.web.app import build_app
from tests.support.in_process import run, succeed
from tests.support.influxdb_3 import Core
from tests.support.manual import blocks
from tests.support.nights import EVER, NIGHT, Nights, berlin, cheap_site, on_day, readings, wape
from tests.support.openapi import described
from tests.support.service import write_meter, write_settings

DAY, NOON = "2024-02-06", "2024-02-06 12:00"
HOUR = timedelta(hours=1)
# A third more than usual, from the morning of that day on.
METER = readings()[["load"]].copy()
METER.loc[berlin(f"{DAY} 08:00") :] *= 1.3


@pytest.fixture
def local(tmp_path, monkeypatch):
    """The service on SQLite, where the kind of store does not matter."""
    monkeypatch.setattr(view, "READ_TIMEOUT_SECONDS", 100)
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as nights:
        write_meter(nights.store, data=METER)
        yield nights


def client(nights):
    now = nights.now.to_pydatetime
    return build_app(
        view.View(nights.state, now, nights.settings, nights.store, bool)
    ).test_client()


def ask(nights, route="forecast"):
    return described(client(nights).get(f"/api/v1/sites/plant/{route}"))


def stored(nights, measurement=CURRENT, site="plant"):
    found = read_whole(nights.store, Selection(measurement, tags={"site": site}), *EVER)
    return pd.concat(points.fields for points in found)


def as_issued(nights):
    (rows,) = read_archive(nights.store, [nights.status.issue]).values()
    return rows


def test_the_store_the_route_and_the_page_follow_the_readings(local):
    local.start(update_every="1h").at(NIGHT)
    archive, now = stored(local, ARCHIVE), berlin(NOON)
    local.at(NOON)

    night, current = as_issued(local)["p50"], stored(local)
    actual = METER["load"][now]
    assert abs(current["p50"][now] - actual) < 0.4 * abs(night[now] - actual)
    assert current["p50"][: now - HOUR].tolist() == night[: now - HOUR].tolist()
    assert current["updated_at"][now] == now.timestamp()
    pd.testing.assert_frame_equal(stored(local, ARCHIVE), archive)

    answer = ask(local, "forecast?start=now")
    assert [p["p50"] for p in answer["points"]] == current["p50"][now:].tolist()
    assert answer["updated_at"] == answer["last_reading"] == "2024-02-06T11:00:00Z"
    assert answer["issued_at"] == "2024-02-05T21:00:00Z"
    so_far = on_day(METER, DAY)["load"][: now - HOUR].sum()
    assert answer["today"]["energy"] == pytest.approx(so_far + current["value"][now:].sum())
    page = client(local).get("/sites/plant").text
    assert "Updated with the readings up to today" in page
    assert f"{answer['today']['energy']:.0f}" in page.replace(",", "")
    assert local.metric("intraday_last_success_timestamp_seconds", site="plant") == now.timestamp()


def test_a_service_that_starts_during_the_day_updates_at_once_from_hours_of_readings(
    local, monkeypatch
):
    local.start(update_every="1h").at(NIGHT)
    spans, read = [], update.read_site_load
    monkeypatch.setattr(
        update, "read_site_load", lambda c, a, b, **k: spans.append(b - a) or read(c, a, b, **k)
    )
    local.start(update_every="1h").at(f"{DAY} 12:20")
    assert local.status.current_update.last_reading == berlin(NOON)
    local.after(600)
    since_midnight = berlin(f"{DAY} 12:20") - berlin(DAY)
    assert spans == [since_midnight]
    local.at(f"{DAY} 13:00")
    assert spans == [since_midnight, 3 * HOUR]
    followed = local.status.current_update.values
    local.start(update_every="1h").at(f"{DAY} 13:00")
    pd.testing.assert_frame_equal(followed, local.status.current_update.values)


def test_an_issue_from_before_the_setting_is_updated_too(local):
    local.start().at(NIGHT)
    local.at(NOON)
    assert "updated_at" not in stored(local)
    local.start(update_every="1h", maximum=(top := as_issued(local)["p50"][berlin(NOON)] + 1))
    local.at(NOON)
    assert stored(local)["p50"][berlin(NOON)] == top


@pytest.mark.parametrize("pauses", [[15], [15, 105]])
def test_a_reading_that_comes_a_moment_late_is_not_left_for_the_next_update(local, pauses):
    noon = berlin(NOON)
    write_meter(local.store, "8", METER[: noon - 2 * HOUR])
    local.start(meter="8", update_every="1h").at(NIGHT)
    local.at(NOON)
    for seconds in pauses[:-1]:
        local.after(seconds)
    assert local.status.update.last_reading == noon - HOUR
    write_meter(local.store, "8", METER[: noon - HOUR])
    local.after(pauses[-1])
    assert local.status.update.last_reading == noon


def test_a_meter_that_falls_silent_brings_back_the_issued_forecast(local):
    write_meter(local.store, "8", METER[: berlin(NOON) - HOUR])
    local.start(meter="8", update_every="1h").at(NIGHT)
    local.at(NOON)
    local.at(later := berlin(NOON) + 8 * HOUR)
    assert stored(local)["p50"][later:].tolist() == as_issued(local)["p50"][later:].tolist()
    assert later < berlin(NOON) + REACH


def test_another_process_s_reissue_is_not_overwritten_by_updates_of_the_old_one(local):
    local.start(update_every="1h").at(NIGHT)
    # A scoring would find the new issue too, but in a service only once an hour.
    local.scheduler.scorer.start_if_due = lambda *_: None
    with Nights(local.store_settings) as other:
        other.start(update_every="1h").scheduler.publisher.reissue = {"plant"}
        other.at(f"{DAY} 11:30")
    local.at(NOON)
    assert local.status.current_update.issue.revision == 1
    assert set(stored(local)["issued_at"][berlin(NOON) :]) == {berlin(f"{DAY} 11:30").timestamp()}


def test_a_total_does_not_take_a_silent_member_for_a_drop(local):
    write_meter(local.store, "8", METER[: berlin(f"{DAY} 11:00")])
    total = cheap_site(update_every="1h", sum_of=["plant", "hall"], load=[])
    local.start({"plant": cheap_site(), "hall": cheap_site("8"), "all": total}).at(NIGHT)
    local.at(NOON)
    assert local.state.sites["all"].update.last_reading == berlin(NOON)
    local.at(f"{DAY} 19:00")
    assert local.state.sites["all"].update.last_reading is None


def test_updates_are_scored_apart_and_the_backtest_agrees(local, tmp_path):
    settings = {"update_every": "4h", "run_at": "23:00"}
    local.start(**settings).at("2024-02-05 23:00")
    night = on_day(as_issued(local), DAY)
    for hour in range(0, 24, 4):
        local.at(f"{DAY} {hour}:00")
    updated = on_day(stored(local), DAY)
    local.at("2024-02-07 00:10")

    assert local.score() == pytest.approx(wape(night, METER["load"]))
    labels = {"site": "plant", "model": "published", "window": "1d"}
    intraday = local.metric("intraday_wape_ratio", **labels)
    assert intraday == pytest.approx(wape(updated, METER["load"]))
    assert intraday < 0.7 * local.score()
    (row,) = (
        row for row in ask(local, "scores?start=yesterday")["scores"] if row["role"] == "intraday"
    )
    assert (row["wape"], row["day_ahead"]) == (intraday, False)
    assert "Intraday updates" in client(local).get("/sites/plant").text

    file = write_settings(tmp_path, local.store_settings, {"plant": cheap_site(**settings)})
    command = "backtest", "--config", file, "--start", DAY, "--end", DAY, "--issue-time", "23:00"
    shown = re.search(r"Next hour\W+([\d.]+)%\W+([\d.]+)%", succeed(*command).stdout)
    expected = [100 * wape(rows[::4], METER["load"]) for rows in (updated, night)]
    assert [float(figure) for figure in shown.groups()] == pytest.approx(expected, abs=0.1)
    assert "Next hour" not in succeed(*command, "--update-every", "0").stdout
    assert "whole minutes" in run(*command, "--update-every", "90s").stderr


def test_each_run_is_scored_and_the_day_ahead_scores_stay_those_of_the_last(local):
    # The readings that both repeat are corrected between them, so they do not score alike.
    local.start(run_at=["09:00", "22:00"]).at("2024-02-05 09:00")
    market = on_day(as_issued(local), DAY)
    write_meter(local.store, data=METER[berlin("2024-01-30") : berlin("2024-01-31")] * 1.1)
    local.at(NIGHT)
    evening = on_day(as_issued(local), DAY)
    local.at("2024-02-07 00:10")
    errors = {"09:00": wape(market, METER["load"]), "22:00": wape(evening, METER["load"])}
    assert errors["09:00"] != pytest.approx(errors["22:00"])

    labels = {"site": "plant", "model": "published", "window": "1d"}
    for restarted in False, True:
        if restarted:
            local.start(run_at=["09:00", "22:00"]).after(60)
        found = {run: local.metric("run_wape_ratio", run_at=run, **labels) for run in errors}
        assert found == pytest.approx(errors)
        assert local.score() == pytest.approx(errors["22:00"])
    assert len(read_scores(local.store, *EVER)["plant"]) == 2
    assert len(read_scores(local.store, *EVER, BY_RUN)["plant"]) == 4

    rows = [row for row in ask(local, "scores")["scores"] if row["model"] == "published"]
    assert [(r["date"], r["run_at"], r["day_ahead"]) for r in rows] == [
        (DAY, "09:00", False), (DAY, "22:00", True),
    ]  # fmt: skip
    assert [row["wape"] for row in rows] == pytest.approx(list(errors.values()))
    for query, rows in ("&run_at=09:00", market), ("", evening):
        points = ask(local, f"history?start=yesterday&end=today{query}")["points"]
        assert [point["p50"] for point in points] == rows["p50"].tolist()
        assert [point["actual"] for point in points] == on_day(METER, DAY)["load"].tolist()
    assert "Made at 09:00" in client(local).get("/sites/plant").text


def test_a_single_run_adds_no_series_and_is_named_in_the_scores(local):
    local.start().at(NIGHT)
    local.at("2024-02-07 00:10")
    assert not read_scores(local.store, *EVER, BY_RUN)
    assert not re.search(r"^morrowatt_(run|intraday)_", local.metrics_text(), re.MULTILINE)
    in_kw, in_w = (ask(local, f"scores?unit={unit}")["scores"][0] for unit in ("kW", "W"))
    assert in_kw["run_at"] == "22:00"
    assert (in_w["mae"], in_w["wape"]) == pytest.approx((1000 * in_kw["mae"], in_kw["wape"]))


def test_on_influxdb_3_the_newest_update_is_readable_and_adds_no_series(influx, proxy, nights):
    write_meter(nights.store, data=METER)
    proxy.fault = Core()
    nights.start(store=influx.settings(url=proxy.url), update_every="1h").at(NIGHT)
    nights.at(f"{DAY} 10:00")
    series = influx.query("SHOW SERIES")
    nights.at(NOON)
    assert influx.query("SHOW SERIES") == series

    (query,) = blocks("docs/influxdb.md", "sql")
    span = "time >= '2024-02-06T11:00:00Z' AND time < '2024-02-09'"
    rows = influx.query(query.replace("time >= now() AND time < now() + 2d", span))
    newest = nights.status.update.values["value"].tolist()
    assert [row["value"] for row in rows] == newest != stored(nights)["value"][-12:].tolist()
