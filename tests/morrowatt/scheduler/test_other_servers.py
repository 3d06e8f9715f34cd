"""Nights on InfluxDB 3 and Cloud, as a proxy before the real 1.6 imitates them."""

from datetime import timedelta
from types import SimpleNamespace

import pandas as pd
import pytest

from morrowatt.records.accuracy import read_scores
from morrowatt.scheduler import scoring
from morrowatt.stores import write_check
from morrowatt.stores.protocol import StoreError
from tests.deploy.grafana import DASHBOARDS, panel_rows
from tests.support.influxdb_3 import Core
from tests.support.manual import blocks
from tests.support.nights import EVER, NIGHT, berlin, logged, readings, table
from tests.support.proxy import Answer
from tests.support.service import write_meter


def drawn(influx, title, ref):
    """What a panel of the site's dashboard shows, by time."""
    dashboard = DASHBOARDS["site"] | {"time": {"from": "'2024-02-05'", "to": "'2024-02-09'"}}
    (panel,) = (panel for panel in dashboard["panels"] if panel["title"].startswith(title))
    (target,) = (target for target in panel["targets"] if target["refId"] == ref)
    return pd.DataFrame(panel_rows(dashboard, panel, target, "plant", influx, None))


def test_the_newest_forecast_and_corrections_win_where_the_first_write_does(influx, proxy, nights):
    meter = write_meter(nights.store, data=readings())
    proxy.fault = Core()
    store = influx.settings(url=proxy.url)
    nights.start(store=store).at(NIGHT)
    nights.at("2024-02-06 21:00")
    first = table(influx)["value"]
    write_meter(nights.store, data=meter * 2)
    nights.at("2024-02-06 22:00")

    newest = table(influx, "load_forecast_archive", "issued_at > 1707170400")["value"]
    both = first.index.intersection(newest.index)
    assert table(influx)["value"][both].tolist() == first[both].tolist() != newest[both].tolist()
    (query,) = blocks("docs/influxdb.md", "sql")
    span = "time >= '2024-02-06T21:00:00Z' AND time < '2024-02-09'"
    rows = influx.query(query.replace("time >= now() AND time < now() + 2d", span))
    assert {row["time"]: row["value"] for row in rows} == {
        time.timestamp(): value for time, value in newest.items()
    }
    shown = drawn(influx, "Forecast and actual", "A")["forecast"]
    assert shown[-len(newest) :].tolist() == newest.tolist()
    assert len(influx.query("SHOW SERIES FROM load_forecast_versions")) == 1

    nights.at("2024-02-07 01:00")
    before = nights.score()
    write_meter(nights.store, data=meter * 3)
    nights.after(60)
    assert nights.score() > before
    (stored,) = read_scores(influx.store(url=proxy.url), *EVER, model="published")["plant"]
    assert stored.sums.scores()["wape"] == nights.score()
    actual = drawn(influx, "Forecast and actual", "B").set_index("time")["actual"]
    noon = berlin("2024-02-06 12:00")
    assert actual[noon.timestamp()] == pytest.approx(3 * meter["load"][noon])


def test_a_store_that_loses_what_it_takes_is_an_error_and_a_slow_one_is_not(
    influx, proxy, nights, monkeypatch, caplog
):
    """InfluxDB 3.0 does not say what it is, and writes a retention policy to another database."""
    monkeypatch.setattr(write_check, "READ_BACK_PAUSES", (0.0, 0.0))
    write_meter(nights.store, data=readings())
    proxy.fault = lambda call: Answer(204) if call.is_write else None
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    (line,) = logged(caplog, "ERROR")
    assert "remove store.retention_policy" in line
    assert nights.status.pending

    late = [Answer(200, b'{"results":[{}]}')] * 2
    proxy.fault = lambda call: late and 'FROM "load_forecast_issue"' in call.text and late.pop()
    nights.after(60)
    assert (late, len(nights.issues()), nights.status.pending) == ([], 1, False)


@pytest.mark.parametrize(("spacing", "longest_pause"), [("1h", 1), ("1min", 3)])
def test_an_idle_day_costs_few_queries_and_misses_nothing(
    influx, proxy, nights, spacing, longest_pause
):
    """On Cloud Serverless and with a gap in the readings, which both add queries."""
    meter = readings()[["load"]].resample(spacing).ffill().loc[: berlin("2024-02-08")]
    meter = meter.drop(meter.loc[berlin("2024-02-02 10:00") : berlin("2024-02-02 20:00")].index)
    write_meter(nights.store, data=meter)
    proxy.fault = cloud = Core("", "cloud2", max_files=10**6)
    nights.score_every = None
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    cloud.queries.clear()
    for _ in range(24 * 5):
        nights.after(720)
        assert nights.now - nights.status.last_reading < timedelta(hours=longest_pause + 1)
    print(len(cloud.queries), "queries a day")
    assert 31 * len(cloud.queries) < 5000
    assert len(nights.issues()) == 2
    day = slice(berlin(NIGHT), berlin("2024-02-06 17:00"))
    actual = table(influx, "load_actual")["value"][day]
    assert actual.tolist() == pytest.approx(readings()["load"][day].tolist())

    influx.stop()
    nights.after(10)
    assert nights.metric("store_up") == 0
    influx.start()

    nights.at("2024-02-07 01:00")
    before = nights.score()
    late = meter.loc[berlin("2024-02-06 12:00") : berlin("2024-02-06 12:59")]
    write_meter(nights.store, data=late * 1.2)
    nights.after(3 * 3600)
    assert nights.score() != before


def test_waiting_for_writes_does_not_lengthen_the_pause_between_scorings(
    influx, proxy, nights, monkeypatch
):
    """InfluxDB 3 answers a write at the next flush of its log."""
    write_meter(nights.store, data=readings())
    timer = SimpleNamespace(perf_counter=lambda: waited)
    waited = 0.0

    def slow(call):
        nonlocal waited
        waited += 100.0 * call.is_write

    proxy.fault = slow
    monkeypatch.setattr("morrowatt.jobs.score.time", timer)
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    with monkeypatch.context() as patch:
        patch.setattr(scoring, "MAX_CORE_SHARE", 0.02)
        before = waited
        pause = nights.run(nights.scheduler.scorer.run("plant", berlin("2024-02-06 12:00")))
    assert (waited > before, pause) == (True, 55)


def test_a_gateway_that_answers_for_a_stopped_server_is_an_outage(influx, proxy, nights):
    """It must not pass for an InfluxDB 3 either, which also may not say what it is."""
    write_meter(nights.store, data=readings())
    nights.score_every = None
    nights.start(store=influx.settings(url=proxy.url)).at(NIGHT)
    proxy.fault = lambda _: Answer(404, b"404 page not found")
    nights.after(10)
    assert nights.metric("store_up") == 0
    with pytest.raises(StoreError):
        read_scores(nights.scheduler.store, *EVER)
    proxy.fault = None
    nights.at("2024-02-06 22:00")
    assert (len(nights.issues()), nights.metric("store_up")) == (2, 1)
    assert influx.query("SELECT * FROM load_forecast_versions") == []
