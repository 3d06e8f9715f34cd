"""InfluxDB, Prometheus and Open-Meteo are reached by the same rules."""

import socket
import threading
from base64 import b64encode
from datetime import date
from types import SimpleNamespace

import pytest

from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sites.open_sources import open_source
from morrowatt.sources.open_meteo import FeedError, fetch_hours
from morrowatt.sources.protocol import SourceError
from morrowatt.stores import http
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import StoreError
from tests.support.proxy import Answer, Proxy

DAY = date(2024, 1, 1)
CLIENTS = {
    "influxdb": lambda url: open_store(StoreSettings(url=url, database="energy")).ping(),
    "prometheus": lambda url: open_source("p", SourceSettings(type="prometheus", url=url)).probe(),
    "open-meteo": lambda url: fetch_hours(url, None, (0, 0), DAY, DAY),
}
FAILURES = StoreError, SourceError, FeedError


@pytest.fixture(params=CLIENTS)
def ask(request, monkeypatch):
    monkeypatch.setattr(http, "RETRY_PAUSES", (0.0, 0.0))
    return CLIENTS[request.param]


def test_https_goes_through_the_proxy_with_its_login(ask, monkeypatch):
    """The proxy here only notes what it is asked for, and hangs up."""
    asked = []

    def note(listener):
        connection, _ = listener.accept()
        with connection, listener:
            asked.append(connection.recv(4096).decode())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=note, args=[listener], daemon=True).start()
        monkeypatch.setenv("https_proxy", f"http://me:p%40ss@127.0.0.1:{listener.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "elsewhere.invalid")
        with pytest.raises(FAILURES, match=r"HTTPS_PROXY|ProxyError"):
            ask("https://cloud.invalid")
    assert asked[0].startswith("CONNECT cloud.invalid:443")
    assert b64encode(b"me:p@ss").decode() in asked[0]


@pytest.mark.parametrize("url", ["http://a.invalid", "https://localhost", "https://b.invalid"])
def test_plain_http_localhost_and_no_proxy_go_direct(url, monkeypatch):
    monkeypatch.setenv("https_proxy", "proxy.invalid:3128")
    monkeypatch.setenv("no_proxy", "b.invalid")
    assert http.proxy_for("https://a.invalid") == ("http://proxy.invalid:3128", {})
    assert http.proxy_for(url) == (None, {})


def hang_up(_):
    raise ConnectionResetError


@pytest.mark.parametrize(
    ("fault", "tries"),
    [
        (hang_up, 3),
        (lambda _: Answer(503), 3),
        (lambda _: Answer(503, headers={"Retry-After": "soon"}), 3),
        (lambda _: Answer(503, headers={"Retry-After": "300"}), 1),
    ],
    ids=["hang-up", "busy", "odd Retry-After", "long Retry-After"],
)
def test_a_busy_or_unreachable_server_is_tried_again_briefly(ask, fault, tries):
    calls = []
    with Proxy(SimpleNamespace(port=0)) as server:
        server.fault = lambda call: calls.append(call) or fault(call)
        with pytest.raises(FAILURES):
            ask(server.url)
    assert len(calls) == tries


@pytest.mark.parametrize("client", ["prometheus", "open-meteo"])
def test_a_redirect_is_not_followed(client):
    calls = []
    with Proxy(SimpleNamespace(port=0)) as server:
        server.fault = lambda call: calls.append(call) or Answer(302, headers={"Location": "/x"})
        with pytest.raises(FAILURES, match="302"):
            CLIENTS[client](server.url)
    assert len(calls) == 1
