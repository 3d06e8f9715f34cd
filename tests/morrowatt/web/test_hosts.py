import pytest
from pydantic import ValidationError

from morrowatt.settings.root import HttpSettings
from morrowatt.web import hosts
from tests.support.web import Web

LOOPBACK, EVERYWHERE = HttpSettings(), HttpSettings(listen="0.0.0.0:9877")


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "Cellar")
    monkeypatch.setattr(hosts, "_full_name", lambda: "cellar.example.org")


def test_addresses_and_own_names_are_answered():
    addresses = "127.0.0.1:9877", "[::1]:9877", "192.0.2.7", "localhost", "LOCALHOST.:80"
    own = "cellar:9877", "cellar.local", "cellar.example.org", "morrowatt:9877", "morrowatt.local"
    assert [name for name in (*addresses, *own) if not hosts.is_allowed(name, LOOPBACK)] == []


def test_a_service_name_is_answered_only_beyond_loopback():
    for name in "forecasts:9877", "stack_load_1", "load.energy.svc", "load.a.svc.cluster.local":
        assert hosts.is_allowed(name, EVERYWHERE) and not hosts.is_allowed(name, LOOPBACK)


def test_a_web_sites_name_is_refused_however_it_looks():
    alike = "localhost.site.example", "127.0.0.1.site.example", "cellar.site.example"
    odd = "site.example.", "site.example:80@localhost", "localhost,site.example", "[site.example]"
    for settings in LOOPBACK, EVERYWHERE:
        assert [name for name in (*alike, *odd) if hosts.is_allowed(name, settings)] == []


def test_every_route_refuses_until_the_name_is_listed(tmp_path):
    web, headers = Web(tmp_path).add().publish(), {"Host": "Forecast.example.org:443"}
    web.state.sources["cellar-meters"] = "no answer"
    paths = "/", "/metrics", "/api/v1/sites/plant/forecast", "/healthz"
    for path in (*paths, "/no-such-page"):
        answer = web.get(path, headers=headers)
        assert answer.status_code == 403 and "http.hosts" in answer.text
        assert "cellar-meters" not in answer.text
    for listed in "forecast.EXAMPLE.org", "*.example.org":
        web.view.settings = web.view.settings.model_copy(
            update={"http": HttpSettings(hosts=listed)}
        )
        assert {web.get(path, headers=headers).status_code for path in paths} == {200}


def test_a_url_in_place_of_a_name_is_refused():
    with pytest.raises(ValidationError, match="without scheme or port"):
        HttpSettings(hosts=["https://forecast.example.org"])
