"""A bid from daily files: what stood at the gate is what is scored, served and proved."""

from datetime import date, time

import pandas as pd
import pytest
from pydantic import ValidationError

from morrowatt.records.issue import read_issues
from morrowatt.settings.site import Site
from morrowatt.settings.store import StoreSettings
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support.in_process import succeed
from tests.support.nights import (
    EVER,
    Nights,
    berlin,
    cheap_site,
    logged,
    readings,
    threads_for_workers,
)
from tests.support.service import write_settings

ZONE = "Europe/Berlin"
LOAD = readings()["load"].round(3)
FILES = {"source": "drop", "kind": "power", "unit": "kW"}
BID = {"time": "09:00", "gate": "11:00"}
TUESDAY = {"start": "2024-02-06", "end": "2024-02-07"}


class Supplier(Nights):
    """Its files lack Sunday 4 February, until `deliver` brings it."""

    def __init__(self, folder):
        super().__init__(StoreSettings(url=f"sqlite:///{folder}/morrowatt.db"))
        self.folder, self.sources = folder, {"drop": {"type": "files", "url": f"{folder}/*.csv"}}
        self.deliver("2024-01-01", "2024-02-04")

    def deliver(self, first, stop, factor=1.0):
        rows = LOAD[(LOAD.index >= berlin(first)) & (LOAD.index < berlin(stop))] * factor
        rows.to_csv(self.folder / f"meter_{first}_v{len(list(self.folder.iterdir()))}.csv")

    def serve(self, **changes):
        site = cheap_site(load=FILES, readings_arrive="06:00", run_at=[BID]) | changes
        return self.start({"plant": site}, sources=self.sources)

    def ask(self, route, **query):
        view = View(self.state, self.now.to_pydatetime, self.settings, self.store, lambda: True)
        return build_app(view).test_client().get(f"/api/v1/sites/plant/{route}", query_string=query)

    def values(self, route, **query):
        return [point["p50"] for point in self.ask(route, **TUESDAY, **query).json["points"]]

    def wapes(self, **query):
        scores = self.ask("scores", **TUESDAY | query).json["scores"]
        return {s["run_at"]: s["wape"] for s in scores if s["model"] == "published"}

    def finish(self):
        self.deliver("2024-02-05", "2024-02-08")
        self.at("2024-02-08 07:00")
        self.after(120)


@pytest.fixture
def supplier(tmp_path):
    with Supplier(tmp_path) as supplier:
        yield supplier


def wape(values):
    actual = LOAD[berlin("2024-02-06") :][:24].to_numpy()
    return pytest.approx(abs(values - actual).sum() / actual.sum())


@pytest.mark.parametrize("runs", [[BID], "09:00", [BID, "22:00"]], ids=["gate", "usual", "two"])
@pytest.mark.parametrize(("arrival", "counts"), [("10:30", True), ("12:00", False)])
def test_a_revision_counts_only_before_the_gate(supplier, runs, arrival, counts):
    supplier.serve(run_at=runs).at("2024-02-05 09:00")
    first = supplier.values("forecast")
    assert supplier.status.issue.quality == "stale_meter"
    # The missing day comes with a correction of the day that the forecast repeats.
    supplier.deliver("2024-01-30", "2024-02-05", factor=1.5)
    supplier.at(f"2024-02-05 {arrival}")
    revised = supplier.values("forecast")
    assert (supplier.status.issue.quality, revised != first) == ("ok", True)
    supplier.at("2024-02-05 22:00")
    supplier.finish()
    bid = revised if counts else first
    assert supplier.values("history", run_at="09:00") == bid
    assert supplier.values("forecast", as_of="2024-02-05T11:00") == bid
    assert supplier.wapes()["09:00"] == wape(bid)
    day_ahead = revised if len(runs) == 2 else bid
    assert supplier.values("history") == day_ahead
    assert [*supplier.wapes().values()][-1] == wape(day_ahead)


def test_moving_the_gate_leaves_the_past_as_it_was(supplier):
    supplier.serve().at("2024-02-05 09:00")
    bid = supplier.values("forecast")
    supplier.deliver("2024-01-30", "2024-02-05", factor=1.5)
    supplier.at("2024-02-05 12:00")
    supplier.serve(run_at=[BID | {"gate": "13:00"}]).finish()
    assert supplier.values("history", run_at="09:00") == bid
    assert supplier.wapes() == {"09:00": wape(bid)}


def test_a_run_that_missed_its_gate_is_no_bid_but_is_still_the_days_forecast(supplier):
    supplier.serve().at("2024-02-05 15:00")
    late = supplier.values("forecast")
    supplier.finish()
    assert supplier.values("history", run_at="09:00") == []
    assert supplier.ask("forecast", as_of="2024-02-05T11:00").status_code == 404
    assert supplier.values("history") == late
    assert supplier.wapes() == {None: wape(late)}


def test_as_of_gives_the_answer_of_that_time_with_what_it_rested_on(supplier):
    test_run = {"start": "2024-02-06T10:00", "end": "2024-02-06T14:00", "add": 30, "note": "Test"}
    supplier.serve(adjustments=[test_run]).at("2024-02-05 09:00")
    then = supplier.ask("forecast", start="tomorrow").json | {"today": None}
    assert (then["revision"], then["gate"]) == (0, "2024-02-05T10:00:00Z")
    assert (then["last_reading"], then["events"][-1]["note"]) == ("2024-02-03T23:00:00Z", "Test")
    supplier.deliver("2024-01-30", "2024-02-05", factor=1.5)
    supplier.serve(update_every="1h").at("2024-02-05 10:00")
    assert supplier.ask("forecast").json["revision"] == 1
    supplier.finish()
    assert supplier.ask("forecast", start="tomorrow", as_of="2024-02-05T09:59:59").json == then
    assert supplier.ask("forecast", as_of="2024-02-05T10:00").json["revision"] == 1
    assert supplier.ask("forecast", as_of="now").json["updated_at"] is None
    assert supplier.ask("forecast", as_of="soon").status_code == 400


def test_history_and_scores_by_lead(supplier):
    supplier.serve(horizon_days=2, readings_arrive=None)
    made = {}
    for lead, day in enumerate(("2024-02-04", "2024-02-05", "2024-02-06")):
        supplier.deliver("2024-01-30", "2024-01-31", factor=1.1 + lead / 10)
        supplier.at(f"{day} 09:00")
        made[2 - lead] = supplier.values("forecast")
    supplier.finish()
    assert len({values[-1] for values in made.values()}) == 3
    for lead, values in made.items():
        assert supplier.values("history", days_ahead=lead) == values
        assert supplier.values("history", days_ahead=lead, run_at="09:00") == values
    assert supplier.wapes(days_ahead=2) == {"09:00": wape(made[2])}
    assert supplier.wapes(days_ahead=1) == supplier.wapes() == {"09:00": wape(made[1])}
    assert supplier.wapes(days_ahead=3) == {}
    assert "from 0 to 7" in supplier.ask("scores", days_ahead=9).json["error"]


@pytest.mark.parametrize(("run_at", "quality"), [("05:59", "ok"), ("06:00", "stale_meter")])
def test_a_missing_day_is_flagged_from_the_time_of_its_arrival(supplier, run_at, quality):
    supplier.serve(run_at=run_at).at(f"2024-02-05 {run_at}")
    assert supplier.status.issue.quality == quality
    assert supplier.metric("meter_delay_seconds", site="plant") == 30 * 3600


def test_a_broken_delivery_is_logged_once_for_all_sites_and_revised_when_mended(supplier, caplog):
    (broken := supplier.folder / "meter_2024-02-04.csv").write_text("time,lo")
    site = cheap_site(load=FILES, readings_arrive="06:00", run_at=BID)
    supplier.start({"plant": site, "other": site}, sources=supplier.sources).at("2024-02-05 09:00")
    assert sum(broken.name in line for line in logged(caplog, "WARNING")) == 1
    assert supplier.status.issue.quality == "stale_meter"
    LOAD[berlin("2024-02-04") :][:24].to_csv(broken)
    supplier.after(60)
    assert supplier.status.issue.quality == "ok"


def test_a_replay_holds_each_day_back_until_it_arrives(supplier, tmp_path):
    supplier.deliver("2024-02-04", "2024-02-09")
    site = cheap_site(load=FILES, readings_arrive="06:00", run_at=["05:00", BID])
    path = write_settings(
        tmp_path, supplier.store_settings, {"plant": site}, sources=supplier.sources
    )
    with threads_for_workers():
        succeed("backfill", "--days", 1, "--config", path, "--now", "2024-02-07T12:00+01:00")
    issues = read_issues(supplier.store, *EVER, role="replayed")
    assert {(i.slot.run_at, i.last_reading, i.quality) for i in issues} == {
        (time(5), berlin("2024-02-04"), "ok"),
        (time(9), berlin("2024-02-05"), "ok"),
    }


@pytest.mark.parametrize(("issue_time", "last"), [("05:00", "2024-02-04"), ("09:00", "2024-02-05")])
def test_so_does_a_backtest(monkeypatch, issue_time, last):
    import morrowatt
    from forecasters.evaluation import backtest

    seen, build = [], backtest.build_task

    def watched(inputs, *others):
        seen.append(inputs.load.last_valid_index() + pd.Timedelta(hours=1))
        return build(inputs, *others)

    monkeypatch.setattr(backtest, "build_task", watched)
    options = {"start": "2024-02-06", "end": "2024-02-06", "issue_time": issue_time}
    morrowatt.backtest(LOAD, timezone=ZONE, model="last-week", readings_arrive="06:00", **options)
    assert set(seen) == {berlin(last)}


@pytest.mark.parametrize(
    ("run", "day", "gate"),
    [
        ("09:00", date(2024, 2, 5), "2024-02-05 12:00"),
        ("22:00", date(2024, 2, 5), "2024-02-06 00:00"),
        (BID | {"gate": "24:00"}, date(2024, 2, 5), "2024-02-06 00:00"),
        (BID, date(2024, 3, 31), "2024-03-31 11:00"),
    ],
)
def test_the_gate(run, day, gate):
    site = Site(**cheap_site(run_at=run))
    assert site.run_at[0].gate_on(day, site.place) == berlin(gate)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"run_at": BID | {"gate": "08:00"}}, "give a later time of the same day"),
        ({"run_at": [BID, "09:00"]}, "one run has two gates"),
        ({"readings_arrive": "06:00", "meter_delay": "36h"}, "would hide a delivery"),
    ],
)
def test_settings_that_contradict_themselves_are_refused(changes, remedy):
    with pytest.raises(ValidationError, match=remedy):
        Site(**cheap_site(**changes))
