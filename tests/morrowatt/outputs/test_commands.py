"""`check` and `run --once` with outputs, and the settings that they refuse."""

from unittest.mock import patch

import pytest

from morrowatt.settings.loading import load_settings, settings_for
from tests.support.in_process import refusal, run
from tests.support.nights import cheap_site, threads_for_workers
from tests.support.receivers import Mosquitto, mail_server
from tests.support.servers import free_port
from tests.support.service import write_settings

NOW = "--now", "2024-02-05T22:00+01:00"


@pytest.fixture
def config(tmp_path, sending):
    def write(**outputs):
        sites = {"plant": cheap_site(limit=10)}
        return "--config", write_settings(tmp_path, sending.store_settings, sites, outputs=outputs)

    with patch("morrowatt.service.logs.configure_logs"), threads_for_workers():
        yield write


def test_check_tries_each_login_and_sends_nothing(tmp_path, config, hook):
    def check(password):
        (tmp_path / "password").write_text(password)
        login = {"username": "meter", "password_file": "password"}
        mail = f"mailto://127.0.0.1:{port}?from=a@example.org&to=b@example.org"
        settings = config(
            broker={"type": "mqtt", "url": broker.url} | login,
            hook={"type": "webhook", "url": f"{hook.url}/path-secret"} | login,
            mail={"type": "apprise", "url": mail} | login,
            chat={"type": "apprise", "url": f"json://meter:{password}@{hook.address}/path-secret"},
            push={"type": "apprise", "url": f"gotify://127.0.0.1:{push_port}/path-secret"},
        )
        result = run("check", *settings, *NOW)
        said = result.stdout + result.stderr
        assert password not in said and "path-secret" not in said
        return result

    with (
        Mosquitto(tmp_path / "broker", "right-password") as broker,
        mail_server("right-password") as (port, mails),
    ):
        push_port = hook.address.rpartition(":")[2]
        good = check("right-password")
        assert good.returncode == 0, good.stderr
        assert f"The output broker at {broker.url} answers." in good.stdout
        assert "only a message can try its login" in good.stdout
        hook.status, push_port = 401, free_port()
        bad = check("wrong-password")
        assert (hook.requests, mails, broker.retained()) == ([], [], {})
    assert bad.returncode == 2
    for fault in (
        f"output broker: {broker.url} refused the login (Not authorized)",
        f"output hook: {hook.url} answered 401",
        "output mail: the mail server refused the login",
        f"output chat: {hook.url} answered 401",
        "output push: cannot reach Gotify",
    ):
        assert fault in bad.stderr


def test_a_single_run_sends_and_the_next_makes_up_for_a_failure(config, hook, broker):
    settings = config(
        hook={"type": "webhook", "url": hook.url, "on": ["published", "limit"]},
        home={"type": "mqtt", "url": broker.url},
    )
    hook.status = 500
    failed = run("run", "--once", *settings, *NOW)
    assert failed.returncode == 1
    assert f"output hook: {hook.url} answered 500" in failed.stderr
    assert "morrowatt/plant/forecast" in broker.retained()
    hook.status = 200
    for expected in ["limit", "published"], []:
        assert run("run", "--once", *settings, *NOW).returncode == 0
        assert [message["event"] for message in hook.taken()] == expected


MQTT = {"type": "mqtt", "url": "mqtt://127.0.0.1:1"}


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (MQTT | {"url": "http://a:key-in-url@127.0.0.1"}, 'look like "mqtt://localhost:1883"'),
        (MQTT | {"on": ["publish"]}, "should be 'published', 'updated'"),
        (MQTT | {"sites": ["plnat"]}, "outputs.home.sites names 'plnat'"),
        (MQTT | {"secret": "key-in-url"}, "type mqtt has no `secret`"),
        (MQTT | {"topic": "a/#"}, "take letters, digits"),
        (MQTT | {"ca_file": "ca.pem"}, "the url is not encrypted"),
        (MQTT | {"password_file": "missing"}, "missing"),
        ({"type": "webhook"}, "the url must look like"),
        ({"type": "apprise", "url": "nosuch://key-in-url"}, "does not understand this nosuch://"),
    ],
)
def test_wrong_settings_are_refused_before_any_work(config, sending, output, message):
    result = run("run", "--once", *config(home=output), *NOW)
    assert result.returncode == 2 and message in result.stderr
    assert "key-in-url" not in result.stderr
    assert sending.issues() == []


def test_a_missing_extra_is_named(config):
    with patch("morrowatt.outputs.factory.find_spec", return_value=None):
        assert "needs the extra mqtt" in refusal("run", "--once", *config(home=MQTT))


def test_variables_set_an_output_but_not_for_the_demo(config, monkeypatch):
    monkeypatch.setenv("MORROWATT_OUTPUTS__MY_HOME__PASSWORD", "from-a-variable")
    monkeypatch.setenv("MORROWATT_OUTPUTS__MY_HOME__ON", "limit")
    settings = load_settings(config(**{"My-Home": MQTT})[1])
    output = settings.outputs["My-Home"]
    assert (output.login()[1], output.events) == ("from-a-variable", {"limit"})
    for key, value in MQTT.items():
        monkeypatch.setenv(f"MORROWATT_OUTPUTS__MY_HOME__{key.upper()}", value)
    assert settings_for(settings.sites, None).outputs == {}
