"""Exactly one issue for each `run_at` and local day, whatever the clock does."""

from datetime import date, time

import pandas as pd
import pytest

from morrowatt.records.current import CURRENT
from morrowatt.stores.protocol import Selection, read_whole
from tests.support.nights import EVER, NIGHT, Nights, berlin, on_day, readings, table, wape
from tests.support.service import write_meter


@pytest.mark.parametrize(
    ("zone", "run_at", "change", "hours", "issued_that_day"),
    [
        ("Europe/Berlin", "02:30", "2024-03-31", 23, "03:30+0200"),
        ("Europe/Berlin", "02:30", "2024-10-27", 25, "02:30+0200"),
        ("America/Santiago", "00:00", "2024-09-08", 23, "01:00-0300"),
        ("Asia/Kolkata", "22:00", "2024-03-31", 24, "22:00+0530"),
        ("Australia/Lord_Howe", "02:00", "2024-10-06", 23.5, "02:30+1100"),
    ],
)
def test_one_issue_a_day_across_a_change_of_the_clocks(
    nights, zone, run_at, change, hours, issued_that_day
):
    day = pd.Timestamp(change)
    write_meter(nights.store, data=readings(str(day - pd.Timedelta(days=33)), 37, "30min"))
    first = (day - pd.Timedelta(days=1)).tz_localize(zone) + pd.Timedelta(f"{run_at}:00")
    nights.start(timezone=zone, run_at=run_at, step="1h" if hours % 1 == 0 else "30min")
    nights.scheduler.scorer.start_if_due = lambda *_: None  # Only for speed; it is back at the end.
    for moment in pd.date_range(first, periods=2 * 52, freq="30min"):
        nights.at(moment)
    del nights.scheduler.scorer.start_if_due
    nights.after(60)

    issues = nights.issues()
    assert [(i.slot.day - day.date()).days for i in issues] == [-1, 0, 1]
    assert f"{pd.Timestamp(issues[1].issued_at).tz_convert(zone):%H:%M%z}" == issued_that_day
    assert all(f"{pd.Timestamp(i.end).tz_convert(zone):%M}" == "00" for i in issues)
    (score,) = [s for s in nights.status.scores if (s.day, s.model) == (day.date(), "published")]
    assert score.sums.intervals * score.scale.step.total_seconds() == hours * 3600


def test_after_a_week_down_only_the_latest_is_made_up(influx, nights, meter):
    nights.start().at(NIGHT)
    nights.start().at("2024-02-13 09:00")
    assert [i.slot.day for i in nights.issues()] == [date(2024, 2, 5), date(2024, 2, 12)]
    assert len(on_day(table(influx), "2024-02-13")) == 15
    assert [score.day for score in nights.status.scores] == [date(2024, 2, 6)] * 2


def test_jumps_forwards_and_back_double_nothing_and_lose_nothing(influx, nights, meter):
    nights.start().at(NIGHT)
    first = table(influx)
    for moment in "2024-02-05 22:00:30", "2031-01-01 12:00", "2024-02-12 23:00", "2024-02-05 23:00":
        nights.at(moment)
    assert table(influx).loc[first.index].equals(first)
    assert nights.status.issue.issued_at == berlin(NIGHT)
    nights.at("2024-02-06 22:00")
    nights.at("2024-02-06 21:00")
    nights.at("2024-02-06 22:01")
    assert [(i.slot.day.day, i.revision) for i in nights.issues()] == [(5, 0), (6, 0), (12, 0)]
    assert nights.status.issue.issued_at == berlin("2024-02-06 22:00")


def test_each_run_at_is_archived_and_the_last_before_midnight_is_scored(influx, nights, meter):
    nights.start(run_at=["09:00", "22:00"]).at("2024-02-05 09:00")
    nights.at("2024-02-05 21:59")
    write_meter(nights.store, data=meter.loc[:"2024-02-01"] * 1.1)
    nights.at(NIGHT)
    nights.at("2024-02-07 01:00")
    assert [issue.slot.run_at for issue in nights.issues()[:2]] == [time(9), time(22)]
    archive = on_day(table(influx, "load_forecast_archive"), "2024-02-06")
    morning, evening = (archive[archive["run_at"] == at] for at in ("09:00", "22:00"))
    assert len(morning) == len(evening) == 24
    assert nights.score() == pytest.approx(wape(evening, meter["load"]))
    assert nights.score() != pytest.approx(wape(morning, meter["load"]))


@pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
@pytest.mark.parametrize("wrong", ["2024-02-06 23:00", "2024-02-20 03:00"])
def test_the_points_of_a_clock_that_ran_ahead_go_when_it_is_right(store_settings, wrong, restart):
    def ahead():
        (found,) = read_whole(nights.store, Selection(CURRENT), berlin(NIGHT), EVER[1])
        return found.fields[["value", "issued_at"]]

    with Nights(store_settings) as nights:
        write_meter(nights.store, data=readings()[: berlin("2024-02-05 21:00")])
        nights.start().at(NIGHT)
        right = ahead()
        nights.at(wrong)
        assert ahead()["issued_at"].iloc[-1] == berlin(wrong).timestamp()
        if restart:
            nights.start()
        nights.at("2024-02-05 22:30")
        pd.testing.assert_frame_equal(ahead(), right)

        # The night that was issued too early is not skipped when it comes.
        write_meter(nights.store, data=readings()[: berlin("2024-02-06 21:00")])
        nights.at("2024-02-06 22:00")
        assert set(ahead()["issued_at"][nights.now :]) == {nights.now.timestamp()}
