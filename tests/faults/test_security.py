"""Secrets, TLS, users' text, and HTTP beside rude clients."""

import json
import re
import socket
import ssl
from base64 import b64decode, b64encode
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import quote

import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from morrowatt.errors import UserError
from morrowatt.settings.loading import load_settings
from morrowatt.settings.root import HttpSettings
from morrowatt.stores.protocol import StoreError
from tests.faults.answers import READ
from tests.support.nights import NIGHT, Nights, cheap_site, readings
from tests.support.programs import ROOT
from tests.support.proxy import Answer, Proxy, error
from tests.support.servers import wait_for
from tests.support.service import running, write_meter, write_settings

SECRET = 'tr0ub4dor&3/"h@rse"'


def echo(call):
    """A server that repeats the login in each way it can."""
    header = call.headers["Authorization"]
    login = b64decode(header.split()[1]).decode()
    return error(400, f"refused {header} {login} {quote(login, safe='')} {json.dumps(login)}")


def test_a_secret_in_the_url_and_echoed_by_the_server_shows_nowhere(tmp_path, influx, proxy, meter):
    url = proxy.url.replace("://", f"://service:{quote(SECRET, safe='')}@")
    write_settings(tmp_path, influx.settings(), {"plant": cheap_site()}, log={"level": "debug"})
    proxy.fault = lambda call: echo(call) if READ in call.text else None
    with running(
        tmp_path, "run", "--now", f"{NIGHT}Z", env={"MORROWATT_STORE__URL": url}
    ) as service:
        wait_for(lambda: service.metric("runs_total", outcome="failure"))
        paths = "/", "/sites/plant", "/api/v1/sites", "/api/v1/sites/plant/forecast", "/metrics"
        shown = service.log + "".join(service.get(path)[1] for path in paths)
    assert "refused Basic ***" in service.log
    assert "tr0ub4dor" not in shown
    assert b64encode(f"service:{SECRET}".encode()).decode()[:20] not in shown


@pytest.mark.parametrize("secret", ["pw1", "x" * 400])
def test_a_very_short_or_long_secret_is_blanked_too(influx, proxy, secret):
    proxy.fault = echo
    with pytest.raises(StoreError, match=r"morrowatt:\*\*\*") as refusal:
        influx.store(url=proxy.url, password=secret).probe()
    assert f":{secret[:3]}" not in str(refusal.value)


@pytest.mark.parametrize(
    "store",
    [
        'url = "htp://me:hunter2-secret@localhost"',
        'url = "http://localhost:8086/?p=hunter2-secret"',
        'url = "http://localhost"\npasword = "hunter2-secret"',
        'url = "http://localhost"\ntoken = ["hunter2-secret"]',
        "token = hunter2-secret",
    ],
)
def test_wrong_settings_do_not_repeat_a_secret(tmp_path, store):
    (path := tmp_path / "morrowatt.toml").write_text(f"[store]\n{store}\n")
    with pytest.raises(UserError) as refusal:
        load_settings(path)
    assert "hunter2" not in str(refusal.value)


def test_the_login_does_not_follow_a_redirect(influx, proxy):
    calls = []
    with Proxy(influx) as elsewhere:
        elsewhere.fault = calls.append
        proxy.fault = lambda _: Answer(307, b"", {"Location": f"{elsewhere.url}/query"})
        with pytest.raises(StoreError, match="redirects"):
            influx.store(url=proxy.url, token=SECRET).probe()
    assert calls == []


@pytest.mark.parametrize(
    ("name", "trusted", "works"),
    [("127.0.0.1", True, True), ("127.0.0.1", False, False), ("other.invalid", True, False)],
)
def test_tls_needs_the_right_authority_and_the_right_name(tmp_path, influx, name, trusted, works):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(tls)
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    with Proxy(influx, tls) as proxy:
        store = influx.store(url=proxy.url, ca_file=ca_file if trusted else None)
        if works:
            store.probe()
        else:
            with pytest.raises(StoreError, match=r"no trusted TLS.*store\.ca_file"):
                store.probe()


def test_odd_names_and_tags_stay_text_from_the_meter_to_the_metrics(store_settings):
    names = ["x' OR ''='", 'a "b"\\c, d=e', "<script>°C</script>; DROP DATABASE energy --"]
    with Nights(store_settings) as nights:
        for factor, name in enumerate(names, 1):
            write_meter(nights.store, name, readings()["2024-01-28":"2024-02-07"] * 10**factor)
        nights.start({name: cheap_site(name) for name in names}).at(NIGHT)
        nights.at("2024-02-07 01:00")
        assert [len(nights.issues(site=name)) for name in names] == [2, 2, 2]
        errors = {
            sample.labels["site"]: sample.value
            for family in text_string_to_metric_families(nights.metrics_text())
            for sample in family.samples
            if sample.name == "morrowatt_forecast_mae"
        }
    assert [errors[name] / errors[names[0]] for name in names] == pytest.approx([1, 10, 100])


def test_http_is_local_read_only_and_answers_beside_slow_and_oversized_requests(tmp_path, influx):
    assert HttpSettings().address[0] == "127.0.0.1"
    write_settings(tmp_path, influx.settings(), {"plant": cheap_site()})
    with running(tmp_path, "run") as service, ExitStack() as clients:

        def status(method, path, **request):
            with closing(HTTPConnection(service.address, timeout=8)) as connection:
                connection.request(method, path, **request)
                return connection.getresponse().status

        host, port = service.address.split(":")
        for _ in range(100):
            slow = clients.enter_context(socket.create_connection((host, int(port))))
            slow.sendall(b"GET /metrics HTTP/1.1\r\nHost: loc")
        assert status("GET", "/healthz") == 200
        assert status("GET", "/", headers={"X-Long": "x" * 17_000}) == 431
        assert status("POST", "/", headers={"Content-Length": str(10**10)}) == 413
        for method in "POST", "PUT", "PATCH", "DELETE":
            for path in "/", "/metrics", "/api/v1/sites", "/api/v1/sites/plant/forecast":
                assert status(method, path) == 405
        assert status("GET", "/static/../../../../morrowatt.toml") == 404
        assert status("GET", "/metrics") == 200


def test_the_source_unpickles_no_file():
    """`pickle.loads` of what a parent process sent is allowed. Numba's own cache is not covered."""
    loaders = re.compile(
        r"pickle\.load\(|Unpickler|read_pickle|joblib\.(load|Memory)|from joblib "
        r"|shelve|allow_pickle|jobstores"
    )
    files = [
        path for package in ("daemon", "forecasters") for path in (ROOT / package).rglob("*.py")
    ]
    assert len(files) > 100
    assert [path for path in files if loaders.search(path.read_text())] == []
