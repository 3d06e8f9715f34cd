"""What outputs send to, all on loopback: mosquitto, a web server and a mail server."""

import json
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.programs import require
from tests.support.servers import free_port, wait_for


class Mosquitto:
    """A broker that keeps nothing over a restart. With `password`, only `meter` may log in."""

    def __init__(self, folder, password=None, extra=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.port, self.password = free_port(), password
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # As root it would change to another user, who cannot read the folder.
        lines = ["user root", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1", extra]
        if password:
            login = [folder / "passwords", "meter", password]
            subprocess.run([require("mosquitto_passwd"), "-c", "-b", *login], check=True)
        lines.append(f"password_file {folder}/passwords" if password else "allow_anonymous true")
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        program = shutil.which("mosquitto", path="/usr/sbin") or require("mosquitto")
        self.process = subprocess.Popen([program, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for(lambda: socket.create_connection(("127.0.0.1", self.port)).close() or True)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def listening(self):
        """Yields a list that gets each message, which starts with all the retained ones."""
        heard, client = [], Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(self.password and "meter", self.password)
        client.on_message = lambda _, __, message: heard.append(message)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.publish("morrowatt/end-of-retained")
        client.loop_start()
        try:
            wait_for(lambda: any(not message.retain for message in heard), 20, 0.005)
            heard[:] = [m for m in heard if m.topic != "morrowatt/end-of-retained"]
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()

    def retained(self):
        """By topic, decoded if it is JSON."""
        with self.listening() as heard:
            texts = {message.topic: message.payload.decode() for message in heard if message.retain}
        return {
            topic: json.loads(text) if text[0] == "{" else text for topic, text in texts.items()
        }


class Hook:
    """Keeps each POST. `status` may be a function of the JSON. It answers if `is_open`."""

    def __init__(self):
        self.requests, self.status, self.is_open = [], 200, threading.Event()
        self.is_open.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                content = json.loads(body)
                status = hook.status(content) if callable(hook.status) else hook.status
                seen = {"path": self.path, "headers": self.headers, "body": body, "json": content}
                hook.requests.append(SimpleNamespace(**seen, status=status))
                self.answer(status)

            def do_HEAD(self):
                self.answer(200 if callable(hook.status) else hook.status)

            def answer(self, status):
                hook.is_open.wait(60)
                self.send_response(status)
                self.send_header("Location", f"{hook.url}/elsewhere")
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_open.set()
        self._server.shutdown()
        self._server.server_close()

    def taken(self):
        """The JSON of the requests that were accepted since the last call."""
        requests, self.requests = self.requests, []
        return [request.json for request in requests if request.status < 300]


@contextmanager
def mail_server(password):
    """Yields its port, and a list that gets each mail."""
    mails = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    def log_in(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == password.encode(), handled=False)

    controller = Controller(
        Handler(), "127.0.0.1", free_port(), server_hostname="localhost",
        authenticator=log_in, auth_require_tls=False,
    )  # fmt: skip
    controller.start()
    try:
        yield controller.port, mails
    finally:
        controller.stop()
