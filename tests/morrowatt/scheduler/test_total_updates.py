"""A total's intraday updates: it stays the sum of its members."""

import pandas as pd
import pytest

from morrowatt.jobs import members
from morrowatt.records.current import CURRENT
from morrowatt.records.forecasts import read_archive
from morrowatt.scheduler import updates
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Selection, read_whole
from morrowatt.web import view
from morrowatt.web.app import build_app
from tests.support.nights import EVER, NIGHT, Nights, berlin, cheap_site, readings
from tests.support.service import write_meter

DAY, NOON = "2024-02-06", "2024-02-06 12:00"
CHANGES = {"plant": 1.3, "hall": 0.8, "shed": 1.1}


@pytest.fixture
def local(tmp_path, monkeypatch):
    monkeypatch.setattr(view, "READ_TIMEOUT_SECONDS", 100)
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as nights:
        for name, change in CHANGES.items():
            meter = readings()[["load"]].copy()
            meter.loc[berlin(f"{DAY} 08:00") :] *= change
            write_meter(nights.store, name, meter)
        yield nights


def start(nights, hall=None, every="1h", **total):
    """The total comes first, and the shed has no updates."""
    sites = {
        "all": cheap_site(load=[], sum_of=list(CHANGES), **total),
        "plant": cheap_site("plant", update_every=every),
        "hall": cheap_site("hall", **{"update_every": every} | (hall or {})),
        "shed": cheap_site("shed"),
    }
    nights.start(sites).at(NIGHT)


def current(nights, name):
    found = read_whole(nights.store, Selection(CURRENT, tags={"site": name}), *EVER)
    return pd.concat(points.fields for points in found)[nights.now.floor("h") :]


def issued(nights, name="all"):
    (rows,) = read_archive(nights.store, [nights.state.sites[name].issue]).values()
    return rows[nights.now.floor("h") :]


def members_sum(nights):
    return sum(current(nights, name)["value"] for name in CHANGES).to_numpy()


@pytest.mark.parametrize("own", ["0", "1h"])
def test_the_members_add_up_after_each_update(local, own, monkeypatch):
    start(local, hall={"update_every": "4h"}, update_every=own)
    names, run = [], updates.Updater.run
    monkeypatch.setattr(updates.Updater, "run", lambda u, n, at: names.append(n) or run(u, n, at))
    for moment in NOON, f"{DAY} 13:00":
        local.at(moment)
        total, night = current(local, "all"), issued(local)
        assert total["value"].to_numpy() == pytest.approx(members_sum(local))
        shift = (total["value"] - night["value"]).to_numpy()
        assert abs(shift[0]) > 1
        for name in "p10", "p50", "p90":
            assert (total[name] - night[name]).to_numpy() == pytest.approx(shift, abs=1e-6)

        now = local.now.to_pydatetime
        app = build_app(view.View(local.state, now, local.settings, local.store, bool))
        get = app.test_client().get
        today = {n: get(f"/api/v1/sites/{n}/forecast").json["today"] for n in ("all", *CHANGES)}
        whole = today.pop("all")
        assert whole["energy"] == pytest.approx(sum(each["energy"] for each in today.values()))
        page = get("/sites/all").text
        assert "Updated with the readings" in page and "Difference" not in page
    assert names == ["plant", "hall", "all", "plant", "all"]


def test_other_units_and_steps_add_up_and_the_totals_adjustment_applies_on_top(local):
    halved = {"start": f"{DAY} 14:00", "end": f"{DAY} 16:00", "scale": 0.5}
    write_meter(local.store, "fine", 0.7 * readings(step="15min")[["load"]][: berlin(DAY)])
    write_meter(local.store, "fine", readings(step="15min")[["load"]][berlin(DAY) :])
    fine = {"load": cheap_site("fine")["load"], "step": "15min"}
    start(local, hall=fine, unit="MW", adjustments=[halved])
    local.at(NOON)
    summed = sum(current(local, name)["value"].resample("h").mean() for name in CHANGES) / 1000
    expected = summed.to_numpy()[:6] * [1, 1, 0.5, 0.5, 1, 1]
    assert current(local, "all")["value"].to_numpy()[:6] == pytest.approx(expected)
    assert issued(local)["value"].to_numpy()[:6] != pytest.approx(expected)


def test_a_total_does_not_read_again_what_its_members_updates_have_read(local, monkeypatch):
    start(local, unit="W")
    local.scheduler.scorer.start_if_due = lambda *_: None
    names, read = [], members.read_load
    monkeypatch.setattr(
        members, "read_load", lambda s, name, *a, **k: names.append(name) or read(s, name, *a, **k)
    )
    local.at(NOON)
    assert names == ["shed"]
    last = berlin(f"{DAY} 11:00")
    expected = 1000 * readings()["load"][last] * sum(CHANGES.values())
    assert local.state.sites["all"].outlook.measured[last] == pytest.approx(expected, rel=1e-4)


def test_the_bounds_hold_for_the_band_but_the_value_stays_the_sum(local):
    start(local, maximum=100, limit=90)
    local.at(NOON)
    total = current(local, "all")
    assert total["value"].to_numpy() == pytest.approx(members_sum(local))
    assert total["value"].iloc[0] > total["p90"].max() == 100


def test_without_members_updates_a_total_follows_its_readings_beyond_its_bounds(local):
    start(local, every="0", update_every="1h", maximum=100)
    local.at(NOON)
    actual = readings()["load"][berlin(NOON)] * sum(CHANGES.values())
    total, night = current(local, "all").iloc[0], issued(local).iloc[0]
    assert abs(total["value"] - actual) < abs(night["value"] - actual)
    assert total["value"] > total["p90"] == 100


def test_the_chance_of_the_limit_moves_with_the_members(local):
    usual = 3 * readings()["load"][berlin(NOON) - pd.Timedelta(days=7)]
    start(local, hall={"update_every": "0"}, limit=1.03 * usual)
    local.at(NOON)
    assert current(local, "all")["p_exceed"].iloc[0] > issued(local)["p_exceed"].iloc[0] + 0.1
