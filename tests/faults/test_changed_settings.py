"""A change of unit, step or zone mixes nothing."""

import pandas as pd
import pytest

from tests.support.nights import NIGHT, berlin, cheap_site, logged, readings, table
from tests.support.proxy import error
from tests.support.service import write_meter


@pytest.mark.parametrize(
    "change", [{"unit": "W"}, {"step": "30min"}, {"timezone": "Europe/London"}], ids=str
)
def test_scores_start_afresh(change, nights):
    write_meter(nights.store, data=readings(step="30min"))
    nights.start().at(NIGHT)
    nights.at("2024-02-06 22:00")
    nights.at("2024-02-07 09:00")
    assert nights.score() > 0

    nights.start(**change).run(nights.scheduler.prepare())
    assert nights.score(window="7d") is None
    nights.at("2024-02-07 23:00")
    nights.at("2024-02-08 09:00")
    assert nights.score(window="7d") is None
    nights.at("2024-02-09 09:00")
    assert nights.score("mae", window="7d") == nights.score("mae") > 0


def change_the_step(nights, store=None):
    write_meter(nights.store, data=readings(step="15min"))
    fine = cheap_site(step="15min", horizon_days=3, quantiles=[0.95])
    nights.start({"plant": fine, "other": fine}, store).at(NIGHT)
    nights.start({"plant": cheap_site(unit="W")}, store).at("2024-02-06 22:00")


def test_only_that_sites_future_points_of_the_old_step_go(influx, nights):
    change_the_step(nights)
    current, now = table(influx), berlin("2024-02-06 22:00")
    future = current[current.index >= now]
    assert future.index.equals(pd.date_range(now, periods=26, freq="1h"))
    assert future["p95"].isna().all()
    assert len(current) - len(future) == 24 * 4
    assert len(table(influx, where="site = 'other'")) == 74 * 4
    assert len(table(influx, "load_forecast_archive")) == 74 * 4 + 26
    actuals = table(influx, "load_actual").loc[berlin("2024-02-01") :]
    on_the_hour = actuals[actuals.index.minute == 0]
    assert set(zip(on_the_hour["unit"], on_the_hour["step_seconds"], strict=True)) == {("W", 3600)}
    assert len(actuals) - len(on_the_hour) == 3 * (4 * 24 + 22)


def test_where_the_store_cannot_delete_the_log_gives_the_remedy(influx, proxy, nights, caplog):
    proxy.fault = lambda call: error(400, "not implemented") if "DELETE" in call.text else None
    change_the_step(nights, influx.settings(url=proxy.url))
    (line,) = logged(caplog, "WARNING")
    assert "DELETE FROM load_forecast WHERE site = 'plant'" in line
    selected = table(influx, where=line.partition("Select ")[2].partition(",")[0])
    assert len(selected) == 26
    assert logged(caplog, "ERROR") == []


def test_another_retention_policys_points_are_never_deleted(influx, nights):
    influx.query("CREATE RETENTION POLICY trial ON energy DURATION INF REPLICATION 1")
    write_meter(influx.store(retention_policy="trial"), data=readings(step="15min"))
    influx.write([f"load_forecast,site=plant value=1 {berlin('2024-02-07').value // 10**9}"])
    change_the_step(nights, influx.settings(retention_policy="trial"))
    assert len(table(influx)) == 1
