"""The service fetches Open-Meteo's weather, and its workers only read it."""

import pickle
import threading
import time

import pytest

from morrowatt.jobs.context import SiteContext
from morrowatt.scheduler import weather_fetch
from morrowatt.scheduler.backfill import backfill
from morrowatt.settings.store import StoreSettings
from morrowatt.sources import open_meteo_calls
from morrowatt.stores.protocol import Selection, read_whole
from tests.support.in_process import succeed
from tests.support.nights import EVER, NIGHT, Nights, cheap_site, readings, threads_for_workers
from tests.support.open_meteo import open_meteo_server
from tests.support.service import write_meter, write_settings

COMPLETE = "suspect_weather"
"""The quality with all weather there, since the imitation's values are only the hour's number."""


@pytest.fixture
def nights(tmp_path):
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/store.db")) as started:
        write_meter(started.store, data=readings())
        yield started


@pytest.fixture
def service():
    with open_meteo_server() as server:
        yield server


def at(latitude, **changes):
    return cheap_site(open_meteo=True, latitude=latitude, longitude=11, **changes)


def qualities(nights):
    return {status.issue.quality for status in nights.state.sites.values()}


def test_each_place_is_asked_for_once_and_only_two_at_a_time(nights, service):
    under_way, most = [], []

    def count(path, query):
        under_way.append(path)
        most.append(len(under_way))
        time.sleep(0.1)
        under_way.pop()

    service.fault = count
    sites = {f"site-{n}": at(n) for n in range(4)} | {"twin": at(0), "neighbour": at(1.001)}
    nights.start(sites, open_meteo=service.settings).scheduler.dispatcher.executor.capacity = 4
    nights.at(NIGHT)
    assert qualities(nights) == {COMPLETE}
    assert (len(service.requests), max(most) <= 2) == (4 * 2, True)


def test_weather_that_comes_late_is_fetched_and_revises_the_issue(nights, service):
    service.answer = 400, {"reason": "not now"}
    nights.start({"plant": at(48)}, open_meteo=service.settings).at(NIGHT)
    assert qualities(nights) == {"no_weather"}
    assert "not now" in nights.status.weather_notes[0]
    service.answer = None
    nights.after(60)
    assert [issue.quality for issue in nights.issues()] == ["no_weather", COMPLETE]


def test_a_server_that_never_finishes_holds_up_no_forecast(nights, service, monkeypatch):
    monkeypatch.setattr(weather_fetch, "TIMEOUT_SECONDS", 0.2)
    released = threading.Event()
    service.fault = lambda *_: released.wait(60) and (400, {})
    try:
        nights.start({"plant": at(48)}, open_meteo=service.settings).at(NIGHT)
    finally:
        released.set()
    assert nights.status.weather_notes == ("Open-Meteo: it did not answer in time",)


def test_backfill_and_check_fetch_within_the_same_count_of_calls(
    nights, service, tmp_path, monkeypatch
):
    nights.start({"plant": at(48)}, open_meteo=service.settings)
    with threads_for_workers():
        nights.run(backfill(nights.settings, nights.now.to_pydatetime(), 1, None, print))
    (counted,) = read_whole(nights.store, Selection(open_meteo_calls.MEASUREMENT), *EVER)
    assert len(counted.fields) == len(service.requests) == 2

    # Room for one more forecast, but not for an archive.
    day = max(open_meteo_calls.MAX_CALLS_PER_PERIOD)
    monkeypatch.setitem(open_meteo_calls.MAX_CALLS_PER_PERIOD, day, 3.5)
    urls = service.settings.model_dump(include={"forecast_url", "archive_url"})
    path = write_settings(tmp_path, nights.store_settings, {"plant": at(50)}, open_meteo=urls)
    result = succeed("check", "--config", path, "--now", nights.now.isoformat())
    assert "used up" in result.stdout
    assert len(service.requests) == 3


def test_a_worker_is_not_given_the_key(nights):
    nights.start({"plant": at(48)}, open_meteo={"api_key": "key-1234"})
    context = SiteContext.of(nights.settings, nights.settings.sites, "plant")
    assert b"key-1234" not in pickle.dumps(context)
