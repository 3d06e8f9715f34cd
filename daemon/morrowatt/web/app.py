"""Assembles the read-only HTTP routes, and serves them beside the scheduler."""

import socket
import threading

from flask import Flask, Response, request
from waitress.server import create_server
from werkzeug.exceptions import Forbidden, HTTPException

from morrowatt.errors import UserError
from morrowatt.settings.root import HttpSettings
from morrowatt.web import hosts
from morrowatt.web.api import api_routes, error_as_json
from morrowatt.web.fresh_status import FreshStatus
from morrowatt.web.metrics import build_registry, exposition
from morrowatt.web.pages.routes import error_as_page, page_routes
from morrowatt.web.request_limit import THREADS
from morrowatt.web.today import TodayReader
from morrowatt.web.urls import SiteName
from morrowatt.web.view import StoreReads, View

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def build_app(view: View) -> Flask:
    app = Flask(__name__, static_folder="pages/static")
    app.url_map.converters["site"] = SiteName
    app.url_map.merge_slashes = False
    registry = build_registry(view.state, lambda: view.settings.metrics, view.clock)
    reads = StoreReads(view)
    fresh = FreshStatus(view, reads)
    todays = TodayReader(view, reads)
    app.register_blueprint(api_routes(view, reads, fresh, todays))
    app.register_blueprint(page_routes(view, reads, fresh, todays))

    @app.before_request
    def check_host() -> Response | None:
        # Every browser sends the header; a load balancer's probe may not.
        if hosts.is_allowed(request.headers.get("Host") or "localhost", view.settings.http):
            return None
        if request.path.startswith("/api/"):
            return refuse(Forbidden(hosts.REFUSAL))
        # Not the page for errors, whose banners name the sources.
        return Response(f"{hosts.REFUSAL}\n", Forbidden.code, mimetype="text/plain")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(exposition(registry), content_type=METRICS_TYPE)

    @app.get("/healthz")
    def healthz() -> Response:
        if request.args.get("look") == "adjustments":
            view.state.wants_look = True
        return _probe_response(view.is_alive(), "the scheduler has stopped")

    @app.get("/readyz")
    def readyz() -> Response:
        return _probe_response(view.state.store_up, "the store does not answer; see the log")

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Response:
        for_program = request.path.startswith("/api/")
        body = error_as_json(error) if for_program else error_as_page(view, error)
        response = Response(body, error.code, error.get_headers())
        response.mimetype = "application/json" if for_program else "text/html"
        return response

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    return app


def _probe_response(good: bool, message: str) -> Response:
    return Response("ok\n" if good else f"{message}\n", 200 if good else 503, mimetype="text/plain")


def listen(
    settings: HttpSettings, remedy: str = "http.listen (MORROWATT_HTTP__LISTEN)"
) -> socket.socket:
    """Return a listening socket. `remedy` is where the user chooses another address."""
    host, port = settings.address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise UserError(
            f"cannot listen on {settings.listen}: {error.strerror}; "
            f"stop what is using it, or choose another with {remedy}"
        ) from None


def serve_http(app: Flask, settings: HttpSettings) -> str:
    """Serve in a thread until the process ends, and return the address for a browser.

    waitress buffers requests and answers, so a slow client holds no thread.
    """
    host, listener = settings.address[0], listen(settings)
    server = create_server(
        app,
        sockets=[listener],
        threads=THREADS,
        connection_limit=800,
        asyncore_use_poll=True,
        channel_timeout=10,
        cleanup_interval=2,
        max_request_header_size=16_384,
        max_request_body_size=1024,
        outbuf_high_watermark=2**40,  # Else a thread would wait for a slow reader of /metrics.
        ident="morrowatt",
    )
    threading.Thread(target=server.run, name="http", daemon=True).start()
    return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
