"""Forecasts reach a webhook at least once, whatever fails in between."""

import hmac
import subprocess
import sys
from functools import partial

from tests.support.meters import put
from tests.support.nights import NIGHT, Nights, cheap_site, logged, readings
from tests.support.sending import Sending
from tests.support.servers import wait_for

FORECAST = "/api/v1/sites/plant/forecast"


def webhook(hook, **changes):
    return {"type": "webhook", "url": f"{hook.url}/in?key=path-secret"} | changes


def test_the_routes_answer_is_posted_and_signed(sending, hook):
    sending.start(webhook(hook, secret="signing-key", token="bearer-token")).at(NIGHT)
    (request,) = hook.requests
    assert request.path == "/in?key=path-secret"
    assert (request.json["event"], request.json["site"]) == ("published", "plant")
    assert request.json["forecast"] == sending.get(FORECAST).json
    signature = hmac.new(b"signing-key", request.body, "sha256").hexdigest()
    assert request.headers["X-Morrowatt-Signature"] == f"sha256={signature}"
    assert request.headers["X-Morrowatt-Id"] == request.json["id"]
    assert request.headers["Authorization"] == "Bearer bearer-token"


def test_each_issue_and_update_is_sent_once_across_restarts(store_settings, hook):
    def after(moment):
        sending.at(moment)
        return [message["event"] for message in hook.taken()]

    with Sending(store_settings) as sending:
        put(sending.store, readings()["load"], id="7")
        sending.start(webhook(hook), update_every="1h")
        assert after(NIGHT)[0] == "published"
        assert after("2024-02-05 22:30") == []
        assert after("2024-02-06 08:00") == ["updated"]
        sending.start(webhook(hook), update_every="1h")
        assert after("2024-02-06 08:10") == []
        assert after("2024-02-06 09:00") == ["updated"]
        sending.start(webhook(hook, on="published"), update_every="1h")
        assert after("2024-02-06 10:00") == []
        assert after("2024-02-06 22:00") == ["published"]


def test_a_failed_post_is_repeated_soon_and_after_a_restart_with_its_id(sending, hook, caplog):
    hook.status = 500
    sending.start(webhook(hook)).at(NIGHT)
    sending.after(6)
    assert len(hook.requests) == 2
    assert sending.metric("output_up", output="home") == 0
    assert sending.metric("output_delay_seconds", output="home") == 6
    assert logged(caplog, "ERROR") == [f"output home: {hook.url} answered 500; look at its log"]

    hook.status = 200
    sending.start(webhook(hook)).after(1)
    assert [request.status for request in hook.requests] == [500, 500, 200]
    assert len({request.json["id"] for request in hook.requests}) == 1
    assert sending.metric("output_up", output="home") == 1
    assert sending.metric("output_delay_seconds", output="home") == 0


def test_a_superseded_or_expired_forecast_is_not_sent_late(sending, hook):
    hook.status = 503
    sending.start(webhook(hook)).at(NIGHT)
    sending.at("2024-02-06 22:00")
    hook.status = 200
    sending.after(60)
    assert [m["forecast"]["issued_at"] for m in hook.taken()] == ["2024-02-06T21:00:00Z"]

    hook.status = 503
    sending.at("2024-02-07 22:00")
    hook.status, sending.now = 200, sending.now.replace(day=10)
    sending.send()
    assert hook.taken() == []
    assert sending.metric("output_up", output="home") == 1


def test_a_hanging_output_delays_neither_forecasts_nor_other_outputs(sending, hook, broker):
    sending.start({"slow": webhook(hook), "home": {"type": "mqtt", "url": broker.url}})
    hook.is_open.clear()

    def broker_has(issued_at):
        sending.send(0.02)
        held = broker.retained().get("morrowatt/plant/forecast", {})
        return held.get("issued_at") == issued_at and hook.requests

    for night in "2024-02-05T21:00:00Z", "2024-02-06T21:00:00Z":
        Nights.at(sending, night)
        wait_for(partial(broker_has, night), 20)
    assert len(hook.requests) == 1
    assert sending.metric("output_delay_seconds", output="slow") == 86400
    hook.is_open.set()


def test_one_refused_site_holds_up_no_other_and_patterns_choose(sending, hook):
    hook.status = lambda message: 413 if message["site"] == "a-1" else 200
    sites = {name: cheap_site() for name in ("a-1", "a-2", "b[1]", "c")}
    sending.start(webhook(hook, sites=["a-*", "b[1]"]), sites).at(NIGHT)
    sending.after(6)
    assert sorted(message["site"] for message in hook.taken()) == ["a-2", "b[1]"]
    assert sending.metric("output_up", output="home") == 0


def test_a_redirect_is_not_followed_and_no_secret_is_logged(sending, hook, caplog):
    hook.status = 307
    url = f"http://user:url-password@{hook.address}/path-secret"
    sending.start(webhook(hook, url=url)).at(NIGHT)
    (request,) = hook.requests
    assert request.headers["Authorization"] == "Basic dXNlcjp1cmwtcGFzc3dvcmQ="
    assert "set outputs.home.url to the final address" in caplog.text
    assert "url-password" not in caplog.text and "path-secret" not in caplog.text


def test_the_service_imports_no_outputs_library_by_itself():
    code = "import sys, morrowatt.service.service; print({'paho', 'apprise'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
