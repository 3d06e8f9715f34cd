"""The read-only HTTP routes."""

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from morrowatt.web.addresses import SiteName
from morrowatt.web.api import api_routes, error_as_json
from morrowatt.web.exposition import exposition
from morrowatt.web.metrics import build_registry
from morrowatt.web.pages.routes import error_as_page, page_routes
from morrowatt.web.store_reads import StoreReads
from morrowatt.web.view import View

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
    registry = build_registry(view.state, lambda: view.settings.metrics)
    reads = StoreReads(view)
    app.register_blueprint(api_routes(view, reads))
    app.register_blueprint(page_routes(view, reads))

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(exposition(registry), content_type=METRICS_TYPE)

    @app.get("/healthz")
    def healthz() -> Response:
        return _verdict(view.is_alive(), "the scheduler has stopped")

    @app.get("/readyz")
    def readyz() -> Response:
        return _verdict(view.state.store_up, "the store does not answer; see the log")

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


def _verdict(good: bool, complaint: str) -> Response:
    return Response(
        "ok\n" if good else f"{complaint}\n", 200 if good else 503, mimetype="text/plain"
    )
