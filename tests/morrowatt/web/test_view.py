import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from morrowatt.records.forecasts import ARCHIVE
from morrowatt.stores.protocol import Selection, StoreError
from morrowatt.web import fresh_status, request_limit, view
from morrowatt.web.request_limit import SLOTS
from tests.support.servers import get, wait_for
from tests.support.web import moment

FORECAST = "/api/v1/sites/plant/forecast"


class HangingStore:
    def __init__(self, store):
        self.store, self.reads, self.released = store, [], threading.Event()

    def read(self, *arguments):
        if arguments[0].measurement == ARCHIVE:
            self.reads.append(arguments)
        self.released.wait(120)
        return self.store.read(*arguments)


class BrokenStore:
    def read(self, *_):
        raise StoreError("the token hunter22 was refused", "denied")


@pytest.fixture
def hanging(web):
    web.view.store = store = HangingStore(web.store)
    yield store
    store.released.set()


def many_sites(web, count):
    names = [f"site-{number}" for number in range(count)]
    for name in names:
        web.add(name).publish(name)
    return [f"/api/v1/sites/{name}/forecast" for name in names]


def test_a_hanging_store_leaves_threads_for_the_metrics(web, hanging):
    # The requests that got a slot wait until the end, so all else is served in spite of them.
    paths = [FORECAST] * (SLOTS + 6)
    web.add().publish()
    with web.served() as address, ThreadPoolExecutor(len(paths)) as pool:
        answers = [pool.submit(get, address + path) for path in paths]
        wait_for(lambda: sum(answer.done() for answer in answers) >= 6)
        for path in "/metrics", "/healthz", "/", "/api/v1/sites":
            assert get(address + path)[0] == 200
        hanging.released.set()
        assert sorted(answer.result()[0] for answer in answers) == [200] * SLOTS + [503] * 6


def test_a_burst_on_a_sound_store_is_served_in_full(web, monkeypatch):
    for limit in "BURST_SECONDS", "BURST_QUEUE_SECONDS":
        monkeypatch.setattr(request_limit, limit, 100)
    paths = ["/sites/plant"] + [FORECAST] * 3 * SLOTS
    monkeypatch.setattr(view, "MAX_CACHED_FORECASTS", 0)
    web.add().publish()
    with web.served() as address, ThreadPoolExecutor(len(paths)) as pool:
        assert {status for status, _ in pool.map(get, [address + p for p in paths])} == {200}


def test_reads_that_were_given_up_are_shared_bounded_and_not_wasted(web, hanging, monkeypatch):
    monkeypatch.setattr(view, "READ_TIMEOUT_SECONDS", 0.001)
    monkeypatch.setattr(view, "MAX_READS", 3)
    monkeypatch.setattr(fresh_status.FreshStatus, "_look", lambda *_: None)  # It is a read too.
    paths, earlier_threads = many_sites(web, 4), set(threading.enumerate())
    assert {web.get(path).status_code for path in 2 * paths} == {503}
    assert "slow to answer" in web.get("/sites/site-0").text
    hanging.released.set()
    # A request that came just as its read ended could start another, so wait for all to end.
    for thread in set(threading.enumerate()) - earlier_threads:
        if thread.name == "http-read":
            thread.join()
    assert [web.get(path).status_code for path in paths[:-1]] == [200] * 3
    assert len(hanging.reads) == 3


def test_a_store_known_to_be_down_is_not_asked_and_what_was_read_is_still_served(web, hanging):
    hanging.released.set()
    before = web.add().publish().get(FORECAST).json
    web.add("other").publish("other").state.store_up = False
    assert web.get(FORECAST).json == before
    assert web.get("/api/v1/sites/other/forecast").status_code == 503
    page = web.get("/sites/plant").text
    assert "The store does not answer." in page
    assert "Tomorrow, Tuesday 11 June" in page
    assert len(hanging.reads) == 1


def test_a_replaced_forecast_is_neither_served_nor_kept(web, monkeypatch):
    monkeypatch.setattr(view, "MAX_CACHED_FORECASTS", 2)
    (other,) = many_sites(web, 1)
    assert web.get(other).status_code == 200
    web.add()
    for n in range(3):
        rows = web.publish(revision=n, scale=n + 1).get(f"{FORECAST}.csv").text.splitlines()
        assert float(rows[-1].split(",")[2]) == 123 * (n + 1)
    web.state.store_up = False
    assert [web.get(path).status_code for path in (other, FORECAST)] == [200, 200]


def test_the_stores_own_words_stay_off_the_page(web):
    web.add().publish().view.store = BrokenStore()
    for path, status in (FORECAST, 503), ("/sites/plant", 200):
        response = web.get(path)
        assert response.status_code == status
        assert "The store failed (denied)" in response.text
        assert "hunter22" not in response.text


def test_a_forecast_that_has_left_the_archive_is_not_served_in_part(web):
    web.add().publish()
    web.store.delete(Selection(ARCHIVE), moment("2024-06-10T00Z"), moment("2024-06-11T00Z"))
    assert "no longer in the archive" in web.get(FORECAST).json["error"]
