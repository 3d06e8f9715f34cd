"""Stands between morrowatt and influxd on loopback, and misbehaves on request."""

import json
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote_plus


@dataclass
class Answer:
    status: int
    body: bytes = b""
    headers: dict = field(default_factory=dict)


@dataclass
class Call:
    text: str
    """The decoded address, then the body."""
    headers: dict
    forward: Callable[..., Answer]
    """Asks influxd; optionally with another body."""

    @property
    def is_write(self):
        return self.text.startswith("/write")


def error(status, message, **headers):
    return Answer(status, json.dumps({"error": message}).encode(), headers)


class Proxy:
    """`fault(call)` gives an answer, or None to ask influxd, or raises OSError to hang up."""

    def __init__(self, influx, tls=None):
        self.fault = None
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.proxy, self._server.target_port = self, influx.port
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

        def forward(body=body):
            headers = {key: value for key, value in self.headers.items() if key == "Authorization"}
            with closing(HTTPConnection("127.0.0.1", self.server.target_port)) as influx:
                influx.request(self.command, self.path, body, headers)
                response = influx.getresponse()
                identity = {k: v for k, v in response.getheaders() if k.startswith("X-Influxdb-")}
                return Answer(response.status, response.read(), identity)

        call = Call(f"{unquote_plus(self.path)}\n{body.decode()}", dict(self.headers), forward)
        with suppress(OSError):
            fault = self.server.proxy.fault
            answer = (fault and fault(call)) or forward()
            self.send_response(answer.status)
            for key, value in ({"Content-Length": len(answer.body)} | answer.headers).items():
                self.send_header(key.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(answer.body)

    do_GET = do_POST = answer

    def log_message(self, *_):
        pass
