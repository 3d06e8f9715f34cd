import numpy as np
import pandas as pd
import pytest

import morrowatt
from forecasters.errors import InvalidRequestError
from morrowatt.api.backtest import BacktestRequest
from morrowatt.api.datasets import open_sites
from morrowatt.api.forecast import ForecastRequest, ModelOptions
from morrowatt.records.actuals import read_actuals
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Scale
from morrowatt.scheduler.backfill import backfill
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Points
from tests.support.fleets import fleet, meter_data, total
from tests.support.nights import EVER, NIGHT, Nights, berlin, threads_for_workers
from tests.support.service import write_settings

OPTIONS = {"timezone": "Europe/Berlin", "model": "last-week", "window_days": 35}
COLUMNS = ["value", "p10", "p50", "p90"]


@pytest.fixture(scope="module")
def loads():
    """Two old meters, a young one, and one that was swapped."""
    frame = pd.DataFrame({name: meter_data(name, 38)["load"] for name in ("a", "b", "old")})
    swap, joining = berlin("2024-02-01 10:00"), berlin("2024-01-27")
    return frame.assign(
        young=3 * meter_data("young", 38)["load"][joining:],
        new=frame["old"][swap:],
        old=frame["old"].where(frame.index < swap),
    )


def test_every_interface_gives_the_total_that_the_service_publishes(loads, tmp_path):
    store = StoreSettings(url=f"sqlite:///{tmp_path}/db")
    sites = {"home": fleet(), "all": total("home")}
    now, day = berlin(NIGHT).to_pydatetime(), berlin("2024-02-06 12:00").date()
    with Nights(store) as nights:
        for name, load in loads.items():
            nights.store.write([Points("meter", {"id": name}, load.dropna().to_frame("power"))])
        nights.start(sites).at(NIGHT)
        issue = nights.state.sites["all"].issue
        published = read_archive(nights.store, [issue])[issue][COLUMNS]
        with threads_for_workers():
            nights.run(backfill(nights.settings, berlin("2024-02-07 12:00"), 1, ["all"], print))
        replay = nights.issues("replayed", "all")[-1]
        replayed = read_archive(nights.store, [replay])[replay][COLUMNS]
        actuals = read_actuals(nights.store, "all", Scale.of(nights.settings.sites["all"]), *EVER)
    assert (issue.quality, issue.assumed_share) == ("short_history", 0)
    np.testing.assert_allclose(replayed, published)

    options = OPTIONS | {"total": True}
    many = morrowatt.forecast(loads, issued_at=now, **options)
    values = many.pivot(columns="unique_id", values="value")
    np.testing.assert_allclose(many.loc[many["unique_id"] == "total", COLUMNS], published)
    np.testing.assert_allclose(values["total"], values[["a", "b", "young", "new"]].sum(axis=1))

    write_settings(tmp_path, store, sites)
    (dataset,) = open_sites(tmp_path / "morrowatt.toml", "all", {}, now, False, day)
    made = ForecastRequest(ModelOptions(), issued_at=now).run(dataset).forecast
    np.testing.assert_allclose(made.values[COLUMNS], published)

    request = BacktestRequest(ModelOptions(), day, day, 1, [issue.slot.run_at])
    with pytest.warns(UserWarning, match="old: left out"):
        result = morrowatt.backtest(loads, start=day, end=day, issue_time="22:00", **options)
    for rows in request.run(dataset).result.output().set_index("time"), result["total"].forecasts:
        assert len(rows) == 24 and set(rows["model"]) == {"sum-of-members"}
        np.testing.assert_allclose(rows[COLUMNS], published.loc[rows.index])
        np.testing.assert_allclose(rows["actual"], loads.sum(axis=1)[rows.index])
        np.testing.assert_allclose(rows["actual"], actuals[rows.index])


def test_a_total_sees_no_reading_from_after_its_issue(loads):
    now = berlin("2024-02-01 20:00")
    spoilt = loads.mul(np.where(loads.index < now, 1, 7), axis=0)
    one, other = (
        morrowatt.forecast(x, issued_at=now, total=True, **OPTIONS) for x in (loads, spoilt)
    )
    pd.testing.assert_frame_equal(one, other)


def test_a_series_that_begins_later_is_not_in_an_earlier_total(loads):
    with pytest.warns(UserWarning, match="left out"):
        result = morrowatt.backtest(
            loads[["a", "young"]], start="2024-01-27", end="2024-01-27", total=True, **OPTIONS
        )
    whole, alone = result["total"].forecasts, result["a"].forecasts
    np.testing.assert_allclose(whole[["value", "actual"]], alone[["value", "actual"]])


def test_series_of_other_steps_add_up_on_the_coarser(loads):
    fine = meter_data("fine", 38, "15min")["load"]
    long = pd.concat({"a": loads["a"], "fine": fine}, names=["unique_id", "ds"]).reset_index(
        name="y"
    )
    many = morrowatt.forecast(long, total=True, **OPTIONS)
    hourly = many.groupby("unique_id")["value"].resample("1h").mean()
    np.testing.assert_allclose(hourly["total"], hourly["a"] + hourly["fine"])


def test_a_total_needs_members_and_its_name(loads):
    for load in loads["a"], loads.rename(columns={"b": "total"}):
        with pytest.raises(InvalidRequestError, match="leave out total=True"):
            morrowatt.forecast(load, total=True, **OPTIONS)
