"""What the first release stored must open in every later one. freeze.py wrote the files."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from morrowatt.records.forecasts import read_archive
from morrowatt.stores.protocol import Points, Selection, read_whole
from tests.morrowatt.records.freeze import LAST_MOMENT, SITE
from tests.support.nights import EVER, Nights, berlin

FROZEN = Path(__file__).with_name("format_1")


@pytest.fixture
def nights(store_settings, request):
    if store_settings.sqlite_path:
        with closing(sqlite3.connect(store_settings.sqlite_path)) as db:
            db.executescript((FROZEN / "sqlite.sql").read_text())
    else:
        request.getfixturevalue("influx").write([(FROZEN / "influxdb.lp").read_text()], "ns")
    with Nights(store_settings) as opened:
        opened.now = berlin(LAST_MOMENT)
        yield opened


def test_format_1_opens_whole_and_nothing_is_published_twice(nights):
    def assert_gauges_as_then():
        then = json.loads((FROZEN / "gauges.json").read_text())
        assert {" ".join(key) for key in nights.status.live} == then.keys()
        for key, scores in nights.status.live.items():
            known = then[" ".join(key)]  # Later versions have further scores.
            assert {name: scores[name] for name in known} == pytest.approx(known)

    issues = [nights.issues(role) for role in ("published", "challenger", "replayed")]
    assert list(map(len, issues)) == [2, 2, 1]
    assert len(read_archive(nights.store, [issue for role in issues for issue in role])) == 5

    nights.start(**SITE).run(nights.scheduler.prepare())
    assert_gauges_as_then()  # As they were stored.
    nights.after(0)
    assert_gauges_as_then()  # As they are computed again.
    assert [nights.issues(role) for role in ("published", "challenger", "replayed")] == issues
    assert nights.status.replayed

    nights.start(**SITE | {"challengers": []}).at("2024-02-07 22:00")
    assert [(i.slot.day.day, i.revision) for i in nights.issues()] == [(5, 0), (6, 0), (7, 0)]
    assert nights.status.issue.last_reading == nights.now


def test_the_chance_of_an_excess_in_a_format_1_issue_follows_the_clock(nights):
    nights.start(**SITE | {"challengers": []}).after(0)
    issue = nights.status.issue
    risk = read_archive(nights.store, [issue])[issue]["p_exceed"]
    nights.at("2024-02-07 21:30")
    shown = nights.metric("limit_exceedance_probability_ratio", site="plant")
    ahead = risk[berlin("2024-02-07 21:00") :]
    assert ahead.max() <= shown <= ahead.sum() + 0.01 < issue.p_exceed
    (day,) = nights.status.whole_days.values()
    assert day.peak_p90 > day.peak > read_archive(nights.store, [issue])[issue]["value"].max()


def test_a_newer_format_is_refused_and_left_alone(nights, caplog):
    issue_log = read_whole(nights.store, Selection("load_forecast_issue"), *EVER)
    nights.store.write(Points(p.measurement, p.tags, p.fields.assign(format=3)) for p in issue_log)
    nights.start(**SITE).at("2024-02-07 22:00")
    assert "newer format 3; upgrade morrowatt" in caplog.text
    assert nights.metric("store_up") == 0
    after = read_whole(nights.store, Selection("load_forecast_issue"), *EVER)
    assert sum(len(p.fields) for p in after) == sum(len(p.fields) for p in issue_log)
