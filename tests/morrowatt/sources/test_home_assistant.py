import logging
import os
import threading
from types import SimpleNamespace

import pandas as pd
import pytest
from websockets.sync.server import serve

from morrowatt.errors import UserError
from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.site_weather import read_weather
from morrowatt.settings.site import Site
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources import home_assistant as client
from morrowatt.sources import refused_tokens
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import Selection, read_whole
from morrowatt.stores.sqlite import SqliteStore
from tests.support import home_assistant
from tests.support.nights import cheap_site
from tests.support.sources import DAY, FINE, HOUR, NOW, PURGED_UNTIL, RAIN, START, TEMPERATURE

OVEN = {"source": "meters", "measurement": "sensor.oven", "kind": "power", "unit": "W"}


@pytest.fixture
def server(source_servers):
    return source_servers["home-assistant"]


@pytest.fixture
def read(server, tmp_path):
    store, sources = SqliteStore(tmp_path / "store.db"), {"meters": server.open()}

    def load(end=NOW, **changes):
        site = Site(**cheap_site(step="15min", load=OVEN | changes))
        return read_load(store, "plant", site, FINE.index[0], end, sources=sources).measured

    return load


@pytest.mark.real_home_assistant
def test_the_replay_answers_as_the_real_one(server):
    login = server.settings["url"], server.settings["token"]
    if os.environ.get("RECORD"):
        home_assistant.save(home_assistant.record(*login))
    assert home_assistant.record(*login) == home_assistant.saved()
    with (
        home_assistant.replay() as replayed,
        home_assistant.session(*login) as (_, real),
        home_assistant.session(*replayed) as (_, replay),
    ):
        for start in START, PURGED_UNTIL, NOW - HOUR:
            for period in home_assistant.PERIODS:
                request = {"statistic_ids": ["sensor.oven"], "period": period, "types": ["mean"]}
                request |= {"start_time": str(start), "end_time": str(start + 2 * HOUR)}
                command = "statistics_during_period"
                assert real(command, **request) == replay(command, **request)


def test_hours_give_way_to_five_minutes_without_a_gap(read):
    turn = PURGED_UNTIL.ceil("1h")
    expected = FINE.resample("15min").mean()
    expected = expected.where(expected.index >= turn, FINE.resample("1h").transform("mean"))
    pd.testing.assert_series_equal(read(), expected / 1000, check_names=False, check_freq=False)


def test_any_span_gives_the_same_points(server):
    source, oven = server.open(), Selection("sensor.oven", ("value",))
    (whole,) = read_whole(source, oven, START, NOW)
    for minutes in -80, -20, 0, 10, 40, 45, 100:
        cut = PURGED_UNTIL + pd.Timedelta(minutes=minutes)
        parts = [*source.read(oven, START, cut), *source.read(oven, cut, NOW)]
        assert pd.concat(part.fields for part in parts).equals(whole.fields)


def test_an_hour_that_is_still_running_is_not_seen(read):
    hour = FINE.index[0] + DAY
    assert read(end=hour + HOUR / 2).last_valid_index() < hour


def test_the_entitys_own_unit_counts(read, server, tmp_path):
    pd.testing.assert_series_equal(read(unit="MW"), read())
    with pytest.raises(UserError, match=r"'sensor\.register' in source 'meters' is in kWh; set"):
        read(measurement="sensor.register")
    site = Site(**cheap_site(weather={"temperature": server.series("weather") | {"unit": "°F"}}))
    store, sources = SqliteStore(tmp_path / "store.db"), {"meters": server.open()}
    weather = read_weather(store, site, None, START, NOW, NOW, sources=sources)
    found = weather.covariates["temperature"][:NOW]
    assert found.tolist() == pytest.approx(TEMPERATURE[:NOW].tolist())


def test_a_rain_gauge_gives_each_hours_rain_and_not_its_running_total(server):
    first = RAIN.index[1]
    (points,) = read_whole(server.open(), Selection("sensor.rain", ("value",)), first, first + DAY)
    assert points.fields["value"].tolist() == RAIN[1:25].tolist()
    assert points.fields["value"].any()


def test_a_redirect_does_not_get_the_token(server):
    def redirect(peer, request):
        response = peer.respond(302, "")
        response.headers["Location"] = f"ws{server.settings['url'][4:]}/api/websocket"
        return response

    with serve(None, "127.0.0.1", 0, process_request=redirect) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        with pytest.raises(SourceError, match=r"check sources\.meters\.url"):
            server.open(url=f"http://127.0.0.1:{other.socket.getsockname()[1]}").probe()


def test_the_token_is_not_logged_and_its_lack_is_named(server, caplog):
    caplog.set_level(logging.DEBUG)
    server.open().probe()
    assert not [record for record in caplog.records if "server" not in record.name]
    with pytest.raises(SourceError, match="needs a token; create a long-lived access token"):
        server.open(token=None).probe()
    with pytest.raises(SourceError, match="does not answer with its WebSocket API"):
        server.open(url=f"{server.settings['url']}/lovelace").probe()


def test_a_refused_token_is_sent_once_a_day_and_a_new_one_at_once(tmp_path, monkeypatch):
    connections, connect, now = [], client.connect, 0.0
    monkeypatch.setattr(
        client, "connect", lambda *a, **k: connections.append(a) or connect(*a, **k)
    )
    monkeypatch.setattr(refused_tokens, "time", SimpleNamespace(monotonic=lambda: now))
    (file := tmp_path / "token").write_text("a-revoked-token")
    with home_assistant.replay() as (url, token):
        settings = SourceSettings(type="home-assistant", url=url, token_file=file)
        source = client.HomeAssistantSource("home", settings)
        for hour in range(25):
            now = 3600.0 * hour
            with pytest.raises(SourceError, match="refused the token"):
                source.probe()
        assert len(connections) == 2
        file.write_text(token)
        source.probe()
