"""A server on loopback that answers as Open-Meteo's documentation says."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from morrowatt.settings.sources import OpenMeteoSettings


class Handler(BaseHTTPRequestHandler):
    """Each value is its stamp's UTC hour, plus `offset` in a forecast and 50 in a past forecast."""

    def do_GET(self):
        path, query = urlsplit(self.path).path, dict(parse_qsl(urlsplit(self.path).query))
        self.server.requests.append((path, query))
        answer = self.server.answer or self.server.fault(path, query)
        status, body = answer or (200, self._weather(path, query))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def _weather(self, path, query):
        times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h", unit="s")
        values = times.hour + (self.server.offset if path == "/v1/forecast" else 0)
        hourly = {
            name: (values + 50 * name.endswith("_previous_day1")).tolist()
            for name in query["hourly"].split(",")
        }
        hourly |= dict.fromkeys(self.server.nulls, [None] * len(times))
        return {"utc_offset_seconds": 0, "hourly": hourly | {"time": times.asi8.tolist()}}

    def log_message(self, *_):
        pass


@contextmanager
def open_meteo_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.answer, server.offset, server.nulls = [], None, 0, []
        server.fault = lambda path, query: None
        url = f"http://127.0.0.1:{server.server_port}/v1"
        server.settings = OpenMeteoSettings(
            forecast_url=f"{url}/forecast", archive_url=f"{url}/archive"
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
