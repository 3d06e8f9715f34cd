"""The MQTT output against mosquitto, and its discovery against the real Home Assistant."""

import json
import re
import signal
from urllib.parse import unquote

import pytest
import trustme
import yaml

from morrowatt.scheduler.outlooks import Outlooks
from tests.support import home_assistant
from tests.support.manual import blocks
from tests.support.meters import put
from tests.support.nights import NIGHT, cheap_site, logged, readings
from tests.support.receivers import Mosquitto
from tests.support.servers import free_port, wait_for
from tests.support.service import running, write_settings


def mqtt(broker, **changes):
    return {"type": "mqtt", "url": broker.url} | changes


def test_the_forecast_is_retained_and_the_state_follows_the_clock(sending, broker):
    sending.start(mqtt(broker), limit=10).at(NIGHT)
    answer, held = sending.get("/api/v1/sites/plant/forecast").json, broker.retained()
    assert held["morrowatt/plant/forecast"] == answer
    assert held["morrowatt/status"] == "online"
    assert held["morrowatt/plant/state"]["energy_tomorrow"] == answer["days"][0]["energy"]
    assert len([topic for topic in held if topic.startswith("homeassistant/sensor/")]) == 6

    sending.at("2024-02-06 08:20")
    state = broker.retained()["morrowatt/plant/state"]
    (point,) = [point for point in answer["points"] if point["time"] == "2024-02-06T07:00:00Z"]
    assert (state["time"], state["load"]) == (point["time"], point["value"])
    assert state["energy_today"] == sending.status.days[sending.status.today].energy
    assert (state["status"], state["problems"]) == ("warning", "Likely over the limit")
    assert state["energy_tomorrow"] is None

    with broker.listening() as heard:
        sending.after(10)
        sending.stop()
        wait_for(lambda: not heard[-1].retain)
    assert [(m.topic, m.payload) for m in heard if not m.retain] == [
        ("morrowatt/status", b"offline")
    ]


def test_the_first_state_has_todays_energy_before_the_site_is_scored(sending, broker, monkeypatch):
    monkeypatch.setattr(Outlooks, "due", lambda *_: None)
    sending.start(mqtt(broker)).at(NIGHT)
    held = broker.retained()
    today = held["morrowatt/plant/forecast"]["today"]
    assert held["morrowatt/plant/state"]["energy_today"] == today["energy"] > 0


def test_a_broker_that_has_lost_everything_gets_it_again(sending, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        sending.start(mqtt(broker)).at(NIGHT)
        before = broker.retained()
    wait_for(lambda: sending.after(1) or sending.metric("output_up", output="home") == 0)
    with broker:
        sending.after(60)
        assert broker.retained() == before
    assert sending.metric("output_up", output="home") == 1


def test_a_name_is_one_level_of_a_topic(sending, broker):
    names = ["a/b", "a%2Fb", "+", "#", "a_b", "Zähler 東", "{{ 1 }}", "status"]
    sending.start(mqtt(broker), {name: cheap_site() for name in names}).at(NIGHT)
    held = broker.retained()
    levels = [re.fullmatch("morrowatt/([^/]+)/forecast", topic) for topic in held]
    assert all(held[level[0]]["site"] == unquote(level[1]) for level in levels if level)
    assert sorted(unquote(level[1]) for level in levels if level) == sorted(names)
    sensors = {topic: held[topic] for topic in held if topic.endswith("/load/config")}
    assert all(re.fullmatch(r"homeassistant/sensor/\w+/load/config", t, re.ASCII) for t in sensors)
    assert sorted(sensor["device"]["name"] for sensor in sensors.values()) == sorted(names)


def test_a_retired_meter_leaves_the_broker(sending, broker):
    put(sending.store, readings()["load"][:"2024-02-05"], id="8")
    fleet = cheap_site()
    fleet["load"] |= {"tags": {}, "each": "id", "retire_after": "2d"}
    sending.start(mqtt(broker, sites="m", topic="site/a"), {"m": fleet}).at(NIGHT)
    assert "site/a/m-8/forecast" in broker.retained()
    sending.at("2024-02-09 22:00")
    held = broker.retained()
    assert "site/a/m-7/forecast" in held
    assert [topic for topic in held if re.search("m[-_]8", topic)] == []


def test_warnings_are_not_retained_and_discovery_can_be_off(sending, broker):
    with broker.listening() as heard:
        sending.start(mqtt(broker, on="limit", discovery=""), limit=10).settle(NIGHT)
        (sent,) = wait_for(lambda: [m for m in heard if m.topic == "morrowatt/warnings"])
    assert json.loads(sent.payload)["event"] == "limit"
    assert broker.retained().keys() == {"morrowatt/status", "morrowatt/plant/state"}


def test_a_message_that_the_broker_denies_is_not_taken_for_sent(sending, tmp_path, caplog):
    (tmp_path / "acl").write_text("user meter\ntopic morrowatt/status\n")
    with Mosquitto(tmp_path / "broker", "mqtt-password", f"acl_file {tmp_path}/acl") as broker:
        sending.start(mqtt(broker, username="meter", password="mqtt-password")).at(NIGHT)
    assert sending.metric("output_up", output="home") == 0
    assert "(Not authorized); check the user's rights" in logged(caplog, "ERROR")[0]


def test_tls_needs_a_trusted_certificate(sending, tmp_path, caplog):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        own := tmp_path / "own.pem"
    )
    listener = f"listener {port} 127.0.0.1\ncertfile {own}\nkeyfile {own}"
    with Mosquitto(tmp_path / "broker", extra=listener) as broker:
        secure = {"type": "mqtt", "url": f"mqtts://127.0.0.1:{port}"}
        sending.start(secure).at(NIGHT)
        assert "for a private CA set outputs.home.ca_file" in caplog.text
        assert broker.retained() == {}
        sending.start(secure | {"ca_file": tmp_path / "ca.pem"}).at(NIGHT)
        assert "morrowatt/plant/forecast" in broker.retained()


def configure(folder, sending, broker, sites):
    outputs, execution = {"home": mqtt(broker)}, {"workers": 1}
    write_settings(folder, sending.store_settings, sites, outputs=outputs, execution=execution)


def test_the_service_publishes_follows_a_reload_and_leaves_a_last_will(tmp_path, sending, broker):
    configure(tmp_path, sending, broker, {"plant": cheap_site(), "old": cheap_site()})
    with running(tmp_path, "run", "--now", "2024-02-05T22:00+01:00") as started:
        wait_for(lambda: "morrowatt/old/forecast" in broker.retained(), pause=0.5)
        configure(tmp_path, sending, broker, {"plant": cheap_site()})
        started.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "morrowatt/old/forecast" not in broker.retained(), pause=0.5)
        assert "morrowatt/plant/forecast" in broker.retained()
        assert started.metric("output_up", output="home") == 1
        assert broker.retained()["morrowatt/status"] == "online"
    wait_for(lambda: broker.retained()["morrowatt/status"] == "offline")


@pytest.mark.real_home_assistant
def test_home_assistant_makes_the_sensors(tmp_path, sending, broker):
    sites = {"house": cheap_site(limit=10, horizon_days=2), "a/b #1": cheap_site(unit="MW")}
    configure(tmp_path, sending, broker, sites)
    with running(tmp_path, "run", "--now", "2024-02-05T22:00+01:00") as started:
        wait_for(lambda: started.metric("sites_pending") == 0)
        guide = "".join(blocks("docs/home-assistant.md", "yaml"))
        rest = yaml.safe_load(guide.replace("morrowatt.local:9877", started.address))["rest"]
        with (
            home_assistant.real(tmp_path / "hass", {}, mqtt=broker.port, rest=rest) as login,
            home_assistant.session(*login) as (_, ask),
        ):

            def sensor(name):
                found = [s for s in ask("get_states") if s["entity_id"] == f"sensor.{name}"]
                return found[0] if found and found[0]["state"] != "unavailable" else None

            answer = json.loads(started.get("/api/v1/sites/house/forecast")[1])
            wait_for(
                lambda: "forecast" in (sensor("house_forecast_load") or {}).get("attributes", ())
            )
            load, points = sensor("house_forecast_load"), answer["points"]
            assert float(load["state"]) == pytest.approx(points[0]["value"])
            assert load["attributes"]["unit_of_measurement"] == "kW"
            assert load["attributes"]["times"] == [point["time"] for point in points]
            assert load["attributes"]["forecast"] == [round(p["value"], 4) for p in points]
            for name, value in {
                "house_energy_today": answer["today"]["energy"],
                "house_energy_tomorrow": answer["days"][0]["energy"],
                "house_peak_tomorrow": answer["days"][0]["peak"],
                "house_chance_over_the_limit": 100,
                "a_b_1_forecast_load": points[0]["value"] / 1000,
            }.items():
                state = wait_for(lambda: sensor(name))["state"]  # noqa: B023
                assert float(state) == pytest.approx(value, rel=0.01), name
            status = sensor("house_status")
            assert status["state"] == "warning"
            assert status["attributes"]["problems"] == "Likely over the limit"
            predbat = json.loads(started.get("/api/v1/sites/house/forecast?format=predbat")[1])
            assert sensor("morrowatt_predbat")["attributes"]["results"] == predbat["results"]
            log = (tmp_path / "hass/log").read_text()
            assert "mqtt" not in log.lower() and "not on loopback" not in log, log

            started.process.kill()
            wait_for(lambda: sensor("house_forecast_load") is None)
