"""Ordinary nights on both stores."""

import pytest

from morrowatt.records.forecasts import read_archive
from morrowatt.scheduler.backfill import backfill
from morrowatt.scheduler.scheduler import run_once
from morrowatt.scheduler.state import ServiceState
from morrowatt.stores.protocol import Selection, read_whole
from tests.support.nights import EVER, NIGHT, Nights, berlin, readings, threads_for_workers
from tests.support.service import write_meter


@pytest.fixture
def nights(store_settings):
    with Nights(store_settings) as started:
        write_meter(started.store, data=readings())
        yield started


def current(nights):
    found = read_whole(nights.store, Selection("load_forecast"), *EVER)
    return found[0].fields if found else None


def gauges(nights):
    wanted = "morrowatt_forecast_", "morrowatt_last_reading", "morrowatt_limit"
    return sorted(line for line in nights.metrics_text().splitlines() if line.startswith(wanted))


def test_gauges_are_absent_until_defined_and_the_same_after_a_restart(nights):
    nights.start().at(NIGHT)
    assert not [line for line in gauges(nights) if "window=" in line]
    nights.at("2024-02-06 22:00")
    nights.at("2024-02-07 09:00")
    before = gauges(nights)
    assert len([line for line in before if "window=" in line]) == 10 * 2 * 3
    nights.start().after(0)
    assert gauges(nights) == before
    assert len(nights.issues()) == 2


def test_mape_goes_when_a_corrected_actual_is_zero(nights):
    nights.start().at(NIGHT)
    nights.at("2024-02-07 09:00")
    assert nights.score("mape_ratio") > 0
    night = readings()[berlin("2024-02-06 02:00") : berlin("2024-02-06 03:00")]
    write_meter(nights.store, data=night.assign(load=[5.0, -5.0]))
    nights.after(3600)
    assert nights.score("mape_ratio") is None
    (stored,) = read_whole(
        nights.store, Selection("load_forecast_accuracy", tags={"model": "published"}), *EVER
    )
    assert "wape" in stored.fields
    assert "mape" not in stored.fields.dropna(axis="columns")


def test_a_limit_gives_a_field_and_a_metric(nights):
    nights.start(limit=150).at(NIGHT)
    rows = current(nights)
    assert (rows["p_exceed"][rows["p10"] > 150] > 0.89).all()
    assert (rows["p_exceed"][rows["p90"] < 150] < 0.11).all()
    highest = rows["p_exceed"].max()
    assert nights.metric("limit_exceedance_probability_ratio", site="plant") > highest > 0.9


def test_a_reissue_beside_the_running_service_is_a_revision_that_it_takes_up(nights):
    nights.start().at(NIGHT)
    first = current(nights)
    write_meter(nights.store, data=readings() * 1000)
    later = berlin("2024-02-05 22:30").to_pydatetime()
    with threads_for_workers():
        for reissue in False, True, False:
            nights.run(run_once(nights.settings, lambda: later, ServiceState(), reissue=reissue))
    old, new = nights.issues()
    assert current(nights)["p50"].tolist() == pytest.approx((1000 * first["p50"]).tolist())
    assert read_archive(nights.store, [old])[old]["p50"].tolist() == first["p50"].tolist()
    nights.at("2024-02-05 22:31")
    assert nights.status.issue == new


def test_backfill_is_kept_apart_repeats_nothing_and_sees_no_later_reading(nights):
    now = berlin("2024-02-08 12:00")
    nights.start(window_days=20)

    def replay():
        with threads_for_workers():
            return nights.run(backfill(nights.settings, now.to_pydatetime(), 3, None, print))

    state = replay()
    issues = nights.issues("replayed")
    assert [i.issued_at for i in issues] == [berlin(f"2024-02-0{day} 22:00") for day in (4, 5, 6)]
    assert all(issue.last_reading == issue.issued_at for issue in issues)
    assert state.sites["plant"].replayed["published", "7d"]["wape"] > 0
    replay()
    assert nights.issues("replayed") == issues
    assert (nights.issues(), current(nights)) == ([], None)

    nights.at(now)
    assert nights.status.replayed == state.sites["plant"].replayed
    assert not [line for line in gauges(nights) if "window=" in line]
