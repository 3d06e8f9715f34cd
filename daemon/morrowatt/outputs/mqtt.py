"""Keeps each site's forecast and state retained on an MQTT broker."""

import secrets
import socket
import ssl
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any
from urllib.parse import quote, urlsplit

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from morrowatt.outputs.protocol import Message, OutputError, to_json
from morrowatt.outputs.sensors import TITLES, Curve, device_id, sensors_of, state_of
from morrowatt.settings.outputs import OutputSettings
from morrowatt.settings.site import Site
from morrowatt.web.health import Health

# Some brokers drop a client that has more than its few messages in flight.
IN_FLIGHT = 10
PORTS = {"mqtt": 1883, "mqtts": 8883}


class Connection:
    """One connection, which is never resumed, so that paho sends no old message later.

    It speaks MQTT 5, since earlier versions acknowledge even a message that the broker denies.
    """

    def __init__(self, table: str, settings: OutputSettings, will_topic: str | None) -> None:
        self._table, self._where = table, settings.shown_url
        self._seconds = settings.timeout.total_seconds()
        self._answers: SimpleQueue[ReasonCode | None] = SimpleQueue()
        """The broker's acknowledgements, and None once it is gone."""
        self.is_open = True
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"morrowatt{secrets.token_hex(7)}",
            protocol=MQTTv5, reconnect_on_failure=False,
        )  # fmt: skip
        client.on_connect = client.on_publish = lambda *given: self._answers.put(given[3])
        client.on_disconnect = self._on_disconnect
        client.connect_timeout = self._seconds
        user, key = settings.login()
        if user or key:
            client.username_pw_set(user or "", key)
        if will_topic:
            client.will_set(will_topic, "offline", qos=1, retain=True)
        self._connect(settings)
        client.loop_start()
        self._wait("the login", f"check {table}.username and the password")

    def publish(self, messages: Mapping[str, bytes], retain: bool = True) -> None:
        """Publish each payload under its topic, and wait until the broker has them all."""
        left = iter(messages.items())
        while batch := list(islice(left, IN_FLIGHT)):
            for topic, payload in batch:
                self._client.publish(topic, payload, qos=1, retain=retain)
            for topic, _ in batch:
                self._wait(topic, "check the user's rights and the broker's limits")

    def close(self) -> None:
        """Leave, without setting off the last will."""
        self.is_open = False
        self._client.disconnect()
        self._client.loop_stop()

    def _connect(self, settings: OutputSettings) -> None:
        url = urlsplit(self._where)
        try:
            if url.scheme == "mqtts":
                self._client.tls_set_context(ssl.create_default_context(cafile=settings.ca_file))
            self._client.connect(url.hostname or "", url.port or PORTS[url.scheme])
        except (ssl.SSLError, FileNotFoundError) as error:
            raise OutputError(
                f"no trusted TLS connection to {self._where} ({error}); "
                f"for a private CA set {self._table}.ca_file"
            ) from None
        except (OSError, UnicodeError) as error:
            raise OutputError(
                f"cannot reach {self._where} ({getattr(error, 'strerror', None) or error}); "
                f"check {self._table}.url and that the broker is running"
            ) from None
        if isinstance(channel := self._client.socket(), socket.socket):
            # Else each batch would wait 40 ms for the broker's delayed TCP acknowledgement.
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_disconnect(self, *_: Any) -> None:
        self.is_open = False
        self._answers.put(None)

    def _wait(self, what: str, remedy: str) -> None:
        try:
            answer = self._answers.get(timeout=self._seconds)
        except Empty:
            fault = f"did not answer in time; if it is merely slow, raise {self._table}.timeout"
        else:
            if answer is not None and not answer.is_failure:
                return
            fault = f"refused {what} ({answer}); {remedy}"
            if answer is None:
                fault = "closed the connection; look at its log, and check that it speaks MQTT 5"
        # Without a goodbye, so that the broker sends the last will and nothing waits for it.
        self.is_open = False
        if isinstance(channel := self._client.socket(), socket.socket):
            with suppress(OSError):
                channel.shutdown(socket.SHUT_RDWR)
        raise OutputError(f"{self._where} {fault}")


class MqttOutput:
    is_for_people = False

    def __init__(self, name: str, settings: OutputSettings, once: bool = False) -> None:
        """With `once` it never says "offline", since a service may be running beside it."""
        self._table, self._settings, self._once = f"outputs.{name}", settings, once
        self._status_topic = f"{settings.topic}/status"
        self._connection: Connection | None = None
        self._curves: dict[str, Curve] = {}
        self._shown: dict[str, tuple[Site, dict[str, Any]]] = {}
        """The settings and the state that the broker has of each site."""

    def connect(self) -> bool:
        if self._connection and self._connection.is_open:
            return False
        will_topic = None if self._once else self._status_topic
        self._connection = Connection(self._table, self._settings, will_topic)
        self._connection.publish({self._status_topic: b"online"})
        self._shown.clear()
        return True

    def send(self, message: Message) -> None:
        if message.warnings:
            self._publish({f"{self._settings.topic}/warnings": message.as_json()}, retain=False)
        elif message.site and message.forecast:
            self._publish({f"{self._topic(message.site)}/forecast": to_json(message.forecast)})
            self._curves[message.site] = Curve.of(message.forecast)

    def show(self, sites: Mapping[str, Health], now: datetime) -> None:
        messages, changed = dict[str, bytes](), {}
        for name, health in sites.items():
            site, state = health.status.site, state_of(health, self._curves.get(name), now)
            shown_site, shown_state = self._shown.get(name, (None, None))
            if shown_site is not site:
                messages.update(self._discovery(name, site))
            elif shown_state == state:
                continue
            messages[f"{self._topic(name)}/state"] = to_json(state)
            changed[name] = site, state
        self._publish(messages)
        self._shown |= changed

    def remove(self, site: str) -> None:
        own = {f"{self._topic(site)}/{ending}": b"" for ending in ("forecast", "state")}
        self._publish(dict(self._discovery(site, None)) | own)
        self._curves.pop(site, None)
        self._shown.pop(site, None)

    def check(self) -> str:
        Connection(self._table, self._settings, None).close()
        return "answers"

    def close(self) -> None:
        if self._connection and self._connection.is_open:
            with suppress(OutputError):
                self._publish({} if self._once else {self._status_topic: b"offline"})
                self._connection.close()

    def _publish(self, messages: Mapping[str, bytes], retain: bool = True) -> None:
        assert self._connection
        self._connection.publish(messages, retain)

    def _topic(self, site: str) -> str:
        """Return the site's topic, in which its name is one level and holds no wildcard."""
        level = "".join(
            quote(c, safe="") if c in "%/+#" or not c.isprintable() else c for c in site
        )
        return f"{self._settings.topic}/{level}"

    def _discovery(self, name: str, site: Site | None) -> Iterator[tuple[str, bytes]]:
        """Yield the topic and payload for each sensor. An empty payload removes the sensor."""
        if prefix := self._settings.discovery:
            topic = self._topic(name)
            sensors = sensors_of(name, site, topic, self._status_topic) if site else {}
            device = device_id(topic)
            for key in TITLES:
                sensor = sensors.get(key)
                yield f"{prefix}/sensor/{device}/{key}/config", to_json(sensor) if sensor else b""
