"""Calendars, and a server on loopback that hands them out."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


def ics(*events):
    """Each event is its lines, separated by blanks."""
    parts = [
        ["BEGIN:VEVENT", *([] if "UID:" in event else [f"UID:{n}"]), *event.split(), "END:VEVENT"]
        for n, event in enumerate(events)
    ]
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", *(line for part in parts for line in part)]
    return "\r\n".join([*lines, "END:VCALENDAR", ""])


def all_day(day):
    return f"DTSTART;VALUE=DATE:{day.replace('-', '')}"


@contextmanager
def serving(body):
    """Yields the server: set its `body` and `status`, and read its `url` and `requests`."""
    state = SimpleNamespace(body=body, status=200, requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append((self.path, self.headers.get("Authorization")))
            is_moved, content = self.path.startswith("/moved"), state.body.encode()
            self.send_response(302 if is_moved else state.status)
            self.send_header("Location", "/here.ics")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state.address = f"127.0.0.1:{server.server_port}"
        state.url = f"http://{state.address}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield state
        finally:
            server.shutdown()
