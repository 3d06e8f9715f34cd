"""What every type of source must do, on the same readings in the real servers."""

import socket
import tomllib

import pandas as pd
import pytest

from morrowatt.inputs.selecting import selection_of
from morrowatt.inputs.site_load import read_load
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.forecast import ForecastJob, make_forecast
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.sources import Source
from morrowatt.settings.store import StoreSettings
from morrowatt.sites.resolve import resolve_all
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import read_whole
from morrowatt.stores.sqlite import SqliteStore
from tests.support.in_process import run, succeed
from tests.support.nights import cheap_site, threads_for_workers
from tests.support.servers import free_port
from tests.support.service import write_settings
from tests.support.sources import (
    DAY,
    HOUR,
    KINDS,
    LOAD,
    NOW,
    ODD,
    OTHER,
    START,
    Server,
    write_series,
)

AT = "--now", NOW.isoformat()


@pytest.fixture(params=KINDS)
def server(request, source_servers):
    return source_servers[request.param]


@pytest.fixture
def own(tmp_path):
    return StoreSettings(url=f"sqlite:///{tmp_path}/morrowatt.db")


def selection(server, measurement, **tags):
    return selection_of(Source(**server.series(measurement, **tags)))


def values(points):
    return points.fields.iloc[:, 0]


def assert_same(found, expected):
    pd.testing.assert_series_equal(found, expected, check_names=False, check_freq=False)


def check(folder, own, source, **site):
    path = write_settings(folder, own, {"plant": cheap_site(**site)}, sources={"meters": source})
    return run("check", "--config", path, *AT)


def test_raw_points_come_back_with_their_gaps(server):
    (points,) = read_whole(server.open(), selection(server, "meter", id="8"), START - DAY, NOW)
    assert_same(values(points), OTHER)


@pytest.mark.parametrize(("late", "first", "stop"), [(0, 2, 5), (1, 3, 6), (-1, 2, 5)])
def test_a_span_has_its_start_and_not_its_end(server, late, first, stop):
    start, end = (LOAD.index[n] + pd.Timedelta(late) for n in (2, 5))
    (points,) = read_whole(server.open(), selection(server, "meter", id="7"), start, end)
    assert_same(values(points), LOAD[first:stop])


def test_the_last_point_of_each_series_is_found(server):
    source, every = server.open(), selection(server, "meter")
    for end in NOW + 7000 * DAY, NOW - 9 * DAY:
        found = source.latest(every, pd.Timestamp(0, tz="UTC"), end)
        found.sort(key=lambda points: points.tags[server.each])
        for points, expected in zip(found, (LOAD, OTHER), strict=True):
            assert_same(values(points), expected[: end - HOUR][-1:])
    assert source.latest(every, START - DAY, START) == []


def test_names_stay_names(server):
    source = server.open()
    if server.kind != "home-assistant":  # Its names are plain, and travel as JSON.
        (points,) = read_whole(source, selection(server, "odd", id=ODD), START, NOW)
        assert (points.tags, values(points).tolist()) == ({"id": ODD}, LOAD[:3].tolist())
    for text in "x' OR '1'='1", 'x",id=~".*', 'odd" --', ".+", "%", "x\\y":
        as_name = Source(**server.series("odd") | {"measurement": f"{text}x"})
        for wanted in selection(server, "odd", id=text), selection_of(as_name):
            assert read_whole(source, wanted, START, NOW) == []


def test_counters_and_parts_add_up(server, tmp_path):
    store, sources = SqliteStore(tmp_path / "store.db"), {"meters": server.open()}
    counter = server.series("register") | {"kind": "counter", "unit": "kWh"}
    site = Site(**cheap_site(load=[counter, server.load(id="8") | {"sign": -1}]))
    readings = read_load(store, "plant", site, START + DAY, NOW, sources=sources)
    assert_same(readings.measured, (LOAD - OTHER)[START + DAY :])


def test_each_makes_a_site_of_every_meter(server, own):
    fleet = cheap_site(load=server.load() | {"each": server.each, "exclude": "*8"})
    settings = Settings(store=own, sources={"meters": server.settings}, sites={"m": fleet})
    store, sources = open_store(own), {"meters": server.open()}
    ((name, site),) = resolve_all(settings, store, NOW, sources).sites.items()
    assert name in ("m-7", "m-meter_7")
    assert_same(read_load(store, name, site, START, NOW, sources=sources).measured, LOAD)


def forecast_from(store, server, sources):
    def named(series):
        return series | {"source": "meters" if sources else None}

    weather = {"temperature": named(server.series("weather"))}
    site = cheap_site(model="boost", load=named(server.load(id="7")), weather=weather)
    settings = Settings(store=store, sources=sources, sites={"plant": site})
    context = SiteContext.of(settings, settings.sites, "plant")
    return make_forecast(ForecastJob(context, "boost", NOW, NOW + 26 * HOUR)).forecast


@pytest.fixture(scope="module")
def from_the_store(tmp_path_factory):
    settings = StoreSettings(url=f"sqlite:///{tmp_path_factory.mktemp('store')}/readings.db")
    write_series(open_store(settings))
    return forecast_from(settings, Server("influxdb", {"type": "influxdb"}), {})


def test_the_same_readings_give_the_same_forecast(server, own, from_the_store):
    forecast = forecast_from(own, server, {"meters": server.settings})
    assert (forecast.model, forecast.quality) == ("boost", "ok")
    pd.testing.assert_frame_equal(forecast.values, from_the_store.values, check_exact=True)


def test_from_init_to_a_forecast(server, tmp_path):
    given, config = server.settings, ("--config", tmp_path / "morrowatt.toml")
    options = ["--url", given["url"], "--timezone", "Europe/Berlin"]
    options += ["--database", "energy"] * (server.kind == "influxdb")
    options += ["--username", given["username"]] if "username" in given else []
    for key in given.keys() & {"password", "token"}:
        (tmp_path / key).write_text(given[key])
        options += [f"--{key}-file", tmp_path / key]
    listing = succeed("init", *options, *config, *AT).stdout
    assert "counter, about every 60 min" in listing
    written = tomllib.loads(config[1].read_text())
    plant = written["sites"]["plant"]
    assert written["sources"]["meters"]["type"] == given["type"]
    # In files the column is enough, and a correction may then have any name.
    load = {"measurement": "meter"} | plant["load"] if server.kind == "files" else plant["load"]
    assert load.items() >= server.load(id="7").items()
    assert plant["weather"]["temperature"]["source"] == "meters"
    assert "with the quality ok" in succeed("check", *config, *AT).stdout

    config[1].write_text(config[1].read_text() + '[defaults]\nmodel = "last-week"\n')
    with threads_for_workers():
        succeed("backfill", "--days", 1, *config, *AT)
        succeed("run", "--once", *config, *AT)
    store = SqliteStore(tmp_path / "morrowatt.db")
    assert {"load_forecast", "load_forecast_accuracy"} <= store.schema().keys()


def test_a_wrong_name_gets_one_message_with_the_remedy(server, own, tmp_path):
    load = server.load(id="7")
    right = load["measurement"]
    cases = [({"measurement": right.replace("meter", "metre")}, f"did you mean {right!r}")]
    if "field" in load:
        cases.append(({"field": "power_w"}, "'power_w'; did you mean 'power_kw'"))
    if "tags" in load:
        cases.append(({"tags": {"ID": "7"}}, "'ID'; did you mean 'id'"))
        cases.append(({"tags": {"id": "77"}}, "no series with id='77'; did you mean '7'"))
        cases.append(({"tags": {}}, "matches 2 series (id='7'; id='8'); choose one"))
    for changes, remedy in cases:
        result = check(tmp_path, own, server.settings, load=load | changes)
        (message,) = result.stderr.splitlines()
        assert (result.returncode, remedy in message) == (2, True), message


# Prometheus runs without a login here; VictoriaMetrics tests the same code.
@pytest.mark.parametrize("server", sorted(set(KINDS) - {"prometheus", "files"}), indirect=True)
def test_a_wrong_login_is_named_and_not_shown(server, own, tmp_path):
    key = "token" if "token" in server.settings else "password"
    result = check(tmp_path, own, server.settings | {key: "not-the-secret"}, load=server.load())
    (message,) = result.stderr.splitlines()
    assert message.startswith("morrowatt: source 'meters': ")
    assert (result.returncode, key in message) == (2, True)
    assert "not-the-secret" not in result.stdout + result.stderr


def at_port(server, port):
    address, _, rest = server.settings["url"].rpartition(":")
    return f"{address}:{port}{rest.lstrip('0123456789')}"


@pytest.mark.parametrize("server", sorted(set(KINDS) - {"files"}), indirect=True)
def test_a_dead_or_silent_server_is_an_error_and_never_no_points(server, monkeypatch):
    monkeypatch.setattr("morrowatt.stores.http.RETRY_PAUSES", ())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port, remedy in (free_port(), "url"), (silent.getsockname()[1], "timeout"):
            source = server.open(url=at_port(server, port), timeout="0.1s")
            with pytest.raises(SourceError, match=rf"sources\.meters\.{remedy}") as caught:
                list(source.read(selection(server, "meter"), START, NOW))
            assert caught.value.cause == "unreachable"
