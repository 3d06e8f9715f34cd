"""A source that is dead or slow holds up only its own sites."""

import asyncio
import logging
import threading
from contextlib import ExitStack

import pytest

from morrowatt.executors.concurrency import in_thread
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.home_assistant import HomeAssistantSource
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import StoreError
from morrowatt.web.app import build_app
from morrowatt.web.view import View
from tests.support import home_assistant
from tests.support.in_process import run
from tests.support.nights import NIGHT, Nights, cheap_site, logged, threads_for_workers
from tests.support.servers import free_port, wait_for
from tests.support.service import write_settings
from tests.support.sources import HOUR, NOW, Server, write_series
from tests.support.web import Web

OWN = {"measurement": "meter", "field": "power_kw", "tags": {"id": "7"}}
OWN |= {"kind": "power", "unit": "kW"}
HOME = Server("home-assistant", {"type": "home-assistant", "token": home_assistant.REPLAY_TOKEN})
SITES = {
    "held": cheap_site(load=HOME.load(id="7")),
    "fleet": cheap_site(load=HOME.load() | {"each": "entity_id", "include": "*7"}),
    "total": cheap_site(load=(), sum_of=["fleet", "plant"]),
    "plant": cheap_site(load=OWN),
    "warm": cheap_site(load=OWN, weather={"temperature": HOME.series("weather")}),
}


@pytest.fixture
def nights(tmp_path, caplog):
    caplog.set_level(logging.INFO, "morrowatt")
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/store.db")) as started:
        write_series(started.store)
        started.port = free_port()
        started.sources = {"meters": HOME.settings | {"url": f"http://127.0.0.1:{started.port}"}}
        yield started


def published(nights):
    return {n: s.issue.quality for n, s in nights.state.sites.items() if s.issue and not s.pending}


def test_a_dead_source_holds_up_its_own_sites_until_it_is_back(nights, caplog):
    nights.start(SITES, sources=nights.sources).at(NIGHT)
    assert published(nights) == {"plant": "ok", "warm": "no_weather"}
    assert (nights.metric("source_up", source="meters"), nights.metric("store_up")) == (0, 1)
    held = [n for n in SITES if nights.metric("site_source_info", site=n, source="meters")]
    assert held == ["held", "total"]
    nights.after(90)
    (error,) = logged(caplog, "ERROR")
    assert error.startswith("source 'meters': Home Assistant at")
    assert nights.state.sites["held"].error == nights.state.sources["meters"] == error

    with home_assistant.replay(nights.port):
        for _ in "the probe", "the search for meters", "the total":
            nights.after(60)
        names = "held", "fleet-meter_7", "total", "plant", "warm"
        assert published(nights) == dict.fromkeys(names, "ok")
        assert nights.metric("source_up", source="meters") == 1
        assert "source 'meters' answers again" in logged(caplog, "INFO")
    nights.at("2024-02-06 22:00")
    assert nights.state.sites["fleet-meter_7"].pending  # Known still, and waiting.
    assert published(nights).keys() == {"plant", "warm"}


def test_a_fleet_is_served_after_a_restart_while_its_source_is_down(nights, caplog):
    sites = SITES | {"fleet-east": SITES["plant"]}
    with home_assistant.replay(nights.port):
        nights.start(sites, sources=nights.sources).at(NIGHT)
    before = published(nights)
    nights.start(sites, sources=nights.sources).after(60)
    assert published(nights) == before
    assert nights.metric("site_source_info", site="fleet-meter_7", source="meters") == 1
    view = View(nights.state, nights.now.to_pydatetime, nights.settings, nights.store, lambda: True)
    answer = build_app(view).test_client().get("/api/v1/sites/fleet-meter_7/forecast")
    assert len(answer.json["points"]) == 26
    assert len(logged(caplog, "ERROR")) == 1

    nights.at("2024-02-06 22:00")
    assert published(nights).keys() == {"plant", "warm", "fleet-east"}
    assert nights.state.sites["fleet-meter_7"].error is None  # It was not even tried.
    with home_assistant.replay(nights.port):
        for _ in "the probe", "the search for meters", "the total":
            nights.after(60)
    assert published(nights).keys() == before.keys()


@pytest.mark.parametrize("change", [{"include": "*8"}, {"retire_after": "1h"}])
def test_a_meter_that_has_left_the_fleet_is_not_recalled(nights, change):
    with home_assistant.replay(nights.port):
        nights.start({"fleet": SITES["fleet"]}, sources=nights.sources).at(NIGHT)
    assert published(nights)
    fleet = SITES["fleet"] | {"load": SITES["fleet"]["load"] | change}
    nights.start({"fleet": fleet}, sources=nights.sources).after(7200)
    assert not nights.state.sites


class TwoThreads:
    capacity = 2

    def __init__(self):
        self._workers = asyncio.Semaphore(self.capacity)

    async def run(self, deadline, job, *arguments):
        async with self._workers:
            return await in_thread(job, *arguments)

    def close(self):
        pass


@pytest.mark.parametrize("slow", [["read", "latest"], ["probe"]])
def test_a_slow_source_leaves_the_others_a_worker(nights, monkeypatch, slow):
    monkeypatch.setattr("morrowatt.scheduler.fleet_search.FIRST_WAIT_SECONDS", 0)
    answer = threading.Event()
    for name in slow:
        real = getattr(HomeAssistantSource, name)
        waiting = lambda *given, real=real: answer.wait() and real(*given)  # noqa: E731
        monkeypatch.setattr(HomeAssistantSource, name, waiting)
    sites = {f"held-{n}": SITES["held"] for n in range(5)}
    sites |= {"fleet": SITES["fleet"], "plant": SITES["plant"] | {"challengers": ["boost"]}}
    scheduler = nights.start(sites, sources=nights.sources).scheduler
    scheduler.dispatcher.executor = TwoThreads()

    async def publish_the_plant():
        await scheduler.tick()
        await asyncio.wait_for(scheduler.publisher.retry.tasks["plant"], 100)
        await scheduler.tick()
        await asyncio.wait_for(scheduler.challengers.retry.tasks["plant"], 100)

    with home_assistant.replay(nights.port), ExitStack() as stack:
        stack.callback(answer.set)
        nights.run(publish_the_plant())
        assert published(nights) == {"plant": "ok"}
        answer.set()
        nights.after(1)
        assert len(published(nights)) == 7


def test_the_page_names_the_source_and_shows_its_words_as_text(tmp_path):
    web = Web(tmp_path).add()
    web.state.sources |= {"well": None, "meters": "it said <b>no</b>"}
    page = web.get("/", follow_redirects=True).text
    assert "The source meters does not answer" in page
    assert "&lt;b&gt;no" in page
    assert "source well" not in page


def test_a_request_leaves_a_source_that_is_down_alone(nights, monkeypatch):
    with home_assistant.replay(nights.port):
        nights.start({"plant": SITES["held"]}, sources=nights.sources).at(NIGHT)
    reads = []
    monkeypatch.setattr(HomeAssistantSource, "read", lambda *given: reads.append(given) or ())
    later = (nights.now + HOUR).to_pydatetime
    view = View(nights.state, later, nights.settings, nights.store, lambda: True)
    for failure in "it is down", None:
        nights.state.sources["meters"] = failure
        client = build_app(view).test_client()
        assert client.get("/api/v1/sites/plant/forecast").status_code == 200
        assert wait_for(lambda: reads) if failure is None else not reads


def test_one_run_tells_a_dead_source_once_and_does_the_rest(nights, tmp_path):
    sites = {name: SITES[name] for name in ("held", "plant")} | {"also": SITES["held"]}
    path = write_settings(tmp_path, nights.store_settings, sites, sources=nights.sources)
    command = "run", "--once", "--config", path, "--now", NOW.isoformat()
    with threads_for_workers():
        assert run(*command, "--site", "plant").returncode == 0
        result = run(*command)
    assert (result.returncode, result.stderr.count("source 'meters'")) == (1, 1)
    assert len(nights.issues()) == 1


def test_a_source_that_refuses_the_login_is_probed_only_every_five_minutes(nights, monkeypatch):
    probes = []

    def refuse(source):
        probes.append(nights.elapsed)
        raise SourceError(source.name, "wrong password", "denied")

    monkeypatch.setattr(HomeAssistantSource, "probe", refuse)
    nights.start({"held": SITES["held"]}, sources=nights.sources).at(NIGHT)
    for _ in range(11):
        nights.after(60)
    assert probes == [0, 300, 600]


def test_a_fleet_in_the_store_is_searched_again_as_soon_as_the_store_is_back(nights, monkeypatch):
    def fail(*_):
        raise StoreError("overloaded", "busy")

    nights.start({"fleet": cheap_site(load=OWN | {"each": "id", "tags": {}})})
    with monkeypatch.context() as patch:
        patch.setattr("morrowatt.scheduler.fleet_search.discover", fail)
        nights.at(NIGHT)
    assert (published(nights), nights.metric("store_up")) == ({}, 0)
    nights.after(2)
    assert "fleet-7" in published(nights)
