"""Nights on which the service could say something untrue, or stop, without any error."""

import asyncio
import logging
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecasters import quality
from morrowatt.jobs import forecast as forecast_job
from morrowatt.scheduler.scheduler import run_once
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.secrets import remember_secret
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Selection, StoreError, read_whole
from morrowatt.web.app import build_app
from morrowatt.web.health import QUALITY_FLAG_TEXTS
from morrowatt.web.view import View
from tests.faults.models import replace_models
from tests.support.fleets import fleet, meter_data, total, write_meters
from tests.support.nights import (
    EVER,
    NIGHT,
    Nights,
    berlin,
    cheap_site,
    readings,
    threads_for_workers,
)
from tests.support.programs import ROOT
from tests.support.service import WEATHER, write_meter, write_weather

LIMIT = "limit_exceedance_probability_ratio"


@pytest.fixture
def nights(tmp_path, caplog):
    caplog.set_level(logging.INFO, "morrowatt")
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")) as started:
        yield started


def client(nights):
    def clock():
        return nights.now.to_pydatetime()

    view = View(nights.state, clock, nights.settings, nights.store, lambda: True)
    return build_app(view).test_client()


def current(nights, site="plant"):
    selection = Selection("load_forecast", tags={"site": site})
    return read_whole(nights.store, selection, *EVER)[0].fields


def until(moment, data=None):
    data = readings() if data is None else data
    return data[data.index < berlin(moment)]


def raises(_):
    raise ZeroDivisionError("a bug with hunter22")


def test_the_chance_of_an_excess_counts_all_that_is_ahead_and_nothing_past(nights):
    """A Friday's working hours pass the limit, and the Saturday does not."""
    write_meter(nights.store, data=readings())
    limit = readings()["load"][berlin("2024-02-03") : berlin("2024-02-04")].max() * 1.25
    nights.start(limit=limit, run_at="06:00").at("2024-02-09 06:00")
    risk = current(nights)["p_exceed"]
    assert risk[berlin("2024-02-10") :].max() < 0.5 < risk.max()
    last_likely = risk[risk > 0.5].index[-1]

    for restart in False, True:
        for moment in last_likely + timedelta(minutes=59), last_likely + timedelta(hours=1):
            (nights.start(limit=limit, run_at="06:00") if restart else nights).at(moment)
            get, expected = client(nights).get, nights.metric(LIMIT, site="plant")
            assert expected == get("/api/v1/sites/plant/summary").json["p_exceed"]
            ahead = risk[moment.floor("h") :]
            assert ahead.max() <= expected <= ahead.sum() + 0.01
            assert get("/api/v1/sites").json["sites"][0]["p_exceed"] == expected
            page = get("/sites/plant?day=2024-02-09").text
            assert ("Likely over the limit" in page) == (expected > 0.5)
            # The day's card counts the whole day, and tells apart what is still ahead.
            assert "passed at 08:00" in page
            assert f"{expected:.0%} from now" in page
    nights.start(run_at="06:00").after(0)
    assert nights.metric(LIMIT, site="plant") is None


@pytest.mark.parametrize(
    ("challenger", "shift", "successor"),
    [("boost", 0, "boost"), ("last-week", 0, "last-week"), ("boost", 40, "emd-boost")],
)
def test_auto_leaves_a_failing_model_unless_the_fallback_is_better(
    challenger, shift, successor, monkeypatch, nights
):
    write_meter(nights.store, data=readings())
    replace_models(monkeypatch, {"emd-boost": raises, "boost": lambda v: v + shift})
    nights.start(model="auto", challengers=[challenger], window_days=10)
    *resident, last = pd.date_range(NIGHT, periods=10)
    for night in resident:
        nights.at(night)
    with threads_for_workers():  # A single run also chooses by the stored scores.
        nights.run(run_once(nights.settings, berlin(last).to_pydatetime, ServiceState()))
    assert [i.intended_model for i in nights.issues()] == ["emd-boost"] * 9 + [successor]


def test_a_traceback_is_logged_once_a_night_for_each_model_without_secrets(
    monkeypatch, nights, caplog
):
    remember_secret("hunter22")
    write_meters(nights.store, "a", "b")
    replace_models(monkeypatch, {"emd-boost": raises, "boost": raises})
    nights.start({"home": fleet(model="emd-boost", challengers=["boost"])}).at(NIGHT)
    assert caplog.text.count(", in raises") == 2
    assert "hunter22" not in caplog.text
    nights.at("2024-02-06 22:00")
    assert caplog.text.count(", in raises") == 4


def test_a_shorter_horizon_leaves_no_old_points(nights):
    write_meter(nights.store, data=readings())
    nights.start(horizon_days=5).at(NIGHT)
    nights.start().at("2024-02-06 22:00")
    assert current(nights).index.equals(
        pd.date_range(berlin(NIGHT), berlin("2024-02-07 23:00"), freq="h")
    )


@pytest.mark.parametrize(("written", "is_scored"), [("05 23:59", True), ("06 00:20", False)])
def test_a_forecast_first_written_after_midnight_is_not_scored_as_day_ahead(
    written, is_scored, monkeypatch, nights
):
    def slow(value):
        nights.now = berlin(f"2024-02-{written}")
        return value

    write_meter(nights.store, data=readings())
    replace_models(monkeypatch, {"boost": slow})
    nights.start(model="boost").at("2024-02-05 23:50")
    assert nights.status.issue.end == berlin("2024-02-07")
    nights.start().at("2024-02-07 01:00")
    assert (nights.score() is not None) == is_scored


@pytest.mark.parametrize(
    "changes",
    [{"timezone": "Europe/London"}, {"timezone": "America/New_York"}, {"horizon_days": 3}],
    ids=str,
)
def test_a_total_that_reaches_past_its_members_is_their_sum_as_far_as_they_go(changes, nights):
    write_meters(nights.store, "a", "b")
    nights.start({"home": fleet(), "all": total("home", **changes)}).at("2024-02-06 04:00")
    nights.at("2024-02-06 22:00")
    nights.at("2024-02-07 04:00")
    issue = nights.state.sites["all"].issue
    assert (issue.model, issue.quality) == ("sum-of-members", "ok")
    whole, a, b = (current(nights, n)["value"][issue.start :] for n in ("all", "home-a", "home-b"))
    assert len(whole) == issue.intervals > len(a)
    np.testing.assert_allclose(whole[a.index], a + b)
    last_week = (meter_data("a") + meter_data("b"))["load"].shift(7 * 24)
    np.testing.assert_allclose(whole.iloc[len(a) :], last_week[whole.index[len(a) :]])


@pytest.mark.parametrize(("factor", "expected"), [(0.02, "ok"), (1, "fallback")])
def test_a_total_takes_a_flag_only_from_members_that_matter(factor, expected, monkeypatch, nights):
    write_meters(nights.store, "a")
    write_meters(nights.store, "b", factor=factor)
    replace_models(monkeypatch, {"boost": raises})
    sites = {"home": fleet(overrides={"b": {"model": "boost"}}), "all": total("home")}
    nights.start(sites).at(NIGHT)
    assert nights.state.sites["all"].issue.quality == expected


@pytest.mark.parametrize("step", ["back-off", "planning"])
def test_a_site_is_planned_again_whatever_raised(step, monkeypatch, nights):
    def refuse(*_):
        raise StoreError("no")

    write_meter(nights.store, data=readings())
    nights.start({"plant": cheap_site(), "other": cheap_site()})
    publisher = nights.scheduler.publisher
    with monkeypatch.context() as patch:
        if step == "back-off":
            patch.setattr(forecast_job, "read_inputs", refuse)
            patch.setattr(nights.scheduler.health, "report", raises)
        else:
            due = publisher.due
            patch.setattr(publisher, "due", lambda n, t: raises(n) if n == "plant" else due(n, t))
        nights.run(nights.scheduler.tick())
        nights.run(asyncio.wait(nights.scheduler._tasks()))
        assert not publisher.retry.tasks
        assert nights.status.error
    assert len(nights.issues(site="other")) == (step == "planning")
    nights.after(60)
    assert (len(nights.issues()), nights.status.error) == (1, None)


@pytest.mark.parametrize("route", ["/api/v1/sites/plant/forecast", "/api/v1/sites"])
def test_a_reissue_is_served_at_the_next_request_and_reaches_the_gauges(route, monkeypatch, nights):
    monkeypatch.setattr("morrowatt.web.view.READ_TIMEOUT_SECONDS", 100)
    write_meter(nights.store, data=readings())
    nights.start(limit=1000).at(NIGHT)
    write_meter(nights.store, data=readings() * 100)
    nights.now = later = berlin("2024-02-05 22:00:10")
    with threads_for_workers():
        nights.run(run_once(nights.settings, later.to_pydatetime, ServiceState(), reissue=True))
    assert '"issued_at": "2024-02-05T21:00:10Z"' in client(nights).get(route).text
    nights.after(0)
    assert nights.metric(LIMIT, site="plant") > 0.99


@pytest.mark.parametrize("flag", ["stale_meter", "no_weather", "short_history"])
def test_a_degraded_site_reads_its_window_again_only_when_something_has_arrived(
    flag, monkeypatch, nights
):
    known = {"stale_meter": until("2024-02-05 08:00"), "short_history": until(NIGHT).tail(200)}
    write_meter(nights.store, data=known.get(flag, readings()))
    write_weather(nights.store, until(NIGHT) if flag == "no_weather" else readings())
    nights.start(weather=WEATHER).at(NIGHT)
    nights.after(60)
    reads, read = [], forecast_job.read_inputs
    monkeypatch.setattr(forecast_job, "read_inputs", lambda *a: reads.append(a) or read(*a))
    for _ in range(3):
        nights.after(60)
    assert not reads
    write_meter(nights.store, data=readings())
    write_weather(nights.store, readings())
    nights.after(60)
    assert [issue.quality for issue in nights.issues()] == [flag, "ok"]


def test_a_total_follows_when_its_members_weather_arrives(nights):
    write_meters(nights.store, "a")
    write_weather(nights.store, until(NIGHT))
    nights.start({"home": fleet(weather=WEATHER), "all": total("home")}).at(NIGHT)
    nights.after(60)
    assert not nights.scheduler.failures
    write_weather(nights.store, readings())
    nights.after(60)
    nights.after(60)
    assert [issue.quality for issue in nights.issues(site="all")] == ["no_weather", "ok"]


def test_daily_readings_are_told_but_neither_waited_for_nor_counted_as_degraded(nights):
    data = readings()
    write_meter(nights.store, data=data.groupby(data.index.date).transform("mean"))
    nights.start().at(NIGHT)
    assert nights.status.issue.quality == "daily_readings"
    assert nights.scheduler.publisher.due("plant", nights.now) is None
    assert nights.metric("forecast_degraded_nights", site="plant") == 0
    assert nights.metric("sites_flagged", flag="daily_readings") == 1
    assert "One reading a day" in client(nights).get("/sites/plant").text


def test_every_flag_has_words_on_the_page_and_a_remedy_in_the_runbook():
    flags = {v for k, v in vars(quality).items() if k.isupper() and v == k.lower()} - {quality.OK}
    assert flags == QUALITY_FLAG_TEXTS.keys()
    rows = [row for row in (ROOT / "docs/runbook.md").read_text().splitlines() if row[:3] == "| `"]
    assert {flag for flag in flags if not any(f"`{flag}`" in row for row in rows)} == set()


def test_day_after_data_is_normal_with_a_meter_delay_and_is_scored_when_it_comes(nights):
    write_meter(nights.store, data=until("2024-02-05"))
    nights.start({"plant": cheap_site(meter_delay="36h"), "all": total("plant")}).at(NIGHT)
    assert {site["status"] for site in client(nights).get("/api/v1/sites").json["sites"]} == {"ok"}
    assert nights.scheduler.publisher.due("plant", nights.now) is None
    assert nights.metric("meter_delay_seconds", site="all") == 36 * 3600
    nights.at("2024-02-07 01:00")
    assert nights.score() is None
    assert "Meter is silent" in client(nights).get("/sites/plant").text
    write_meter(nights.store, data=until("2024-02-07"))
    nights.at("2024-02-07 11:00")
    assert nights.score() > 0
    assert nights.status.scores[0].sums.intervals == 24


def test_a_closure_is_among_the_reasons_for_its_days(nights):
    write_meter(nights.store, data=readings())
    nights.start(closures=[{"start": "2024-02-06", "end": "2024-02-09"}]).at(NIGHT)
    get = client(nights).get
    assert "Closure: closed from 6 to 9 February" in get("/sites/plant").text
    assert "Closure:" not in get("/sites/plant?day=2024-02-05").text
