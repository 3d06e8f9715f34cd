"""A past forecast gets no reading that a late meter would not have delivered yet."""

from contextlib import closing

import pandas as pd
import pytest

from forecasters import pipeline
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import read_issues
from morrowatt.stores.sqlite import SqliteStore
from tests.support.in_process import read_output, succeed
from tests.support.meters import DAY, HOUR, T0, put
from tests.support.nights import EVER, threads_for_workers

SETTINGS = """
[sites.plant]
timezone = "UTC"
unit = "kW"
step = "1h"
model = "last-week"
meter_delay = "36h"
load = { measurement = "meter", field = "power", kind = "power", unit = "kW" }
"""
TEST_DAY = T0 + 20 * DAY


@pytest.fixture
def issues_seen(tmp_path, monkeypatch):
    """The origin and the last reading of each forecast that is made."""

    def build_task(*arguments, build=pipeline.build_task):
        task = build(*arguments)
        seen.append((task.targets[0], task.load.index[-1] + task.step))
        return task

    seen = []
    monkeypatch.setattr(pipeline, "build_task", build_task)
    monkeypatch.setattr("forecasters.evaluation.backtest.build_task", build_task)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "morrowatt.toml").write_text(SETTINGS)
    times = pd.date_range(T0, periods=22 * 24, freq=HOUR)
    with closing(SqliteStore(tmp_path / "morrowatt.db")) as store:
        put(store, pd.Series(10.0 + times.hour, times))
    return seen


def test_a_backtest_holds_the_readings_back(issues_seen):
    day = TEST_DAY.date()
    rows = read_output(
        succeed("backtest", "--site", "plant", "--start", day, "--end", day, "--output", "-")
    )
    assert issues_seen == [(TEST_DAY, TEST_DAY - 36 * HOUR)]
    assert not rows["quality"].str.contains("stale_meter").any()


def test_backfill_holds_them_back(issues_seen, tmp_path):
    with threads_for_workers():
        succeed("backfill", "--days", 1, "--now", (TEST_DAY + DAY).isoformat())
    with closing(SqliteStore(tmp_path / "morrowatt.db")) as store:
        (issue,) = read_issues(store, *EVER)
        assert issue in read_archive(store, [issue])
    assert issue.issued_at - issue.last_reading == 36 * HOUR


def test_a_forecast_takes_all_that_has_arrived(issues_seen):
    succeed("forecast", "--site", "plant", "--now", TEST_DAY.isoformat())
    assert issues_seen == [(TEST_DAY, TEST_DAY)]
