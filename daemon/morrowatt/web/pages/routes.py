"""The routes for people."""

from collections import Counter
from functools import cache
from importlib.metadata import version
from typing import Any

from flask import Blueprint, Response, request
from jinja2 import Environment
from werkzeug.exceptions import HTTPException

from morrowatt.reports import formats, times
from morrowatt.reports.html import templates_of
from morrowatt.web.addresses import in_url, status_of, way_to_root
from morrowatt.web.health import Level, health_of, worst_first
from morrowatt.web.pages.accuracy import lead
from morrowatt.web.pages.site import site_page
from morrowatt.web.store_reads import StoreReads
from morrowatt.web.view import View

SITES_PER_PAGE = 1000


def page_routes(view: View, reads: StoreReads) -> Blueprint:
    routes = Blueprint("pages", __name__)

    @routes.get("/")
    def overview() -> str:
        every = worst_first(view.state.sites, view.clock())
        query = request.args.get("q", "").strip()[:256]
        words = query.casefold().split()
        found = [site for site in every if all(word in site.name.casefold() for word in words)]
        pages = max(1, -(-len(found) // SITES_PER_PAGE))
        page = min(max(1, request.args.get("page", 1, type=int)), pages)
        levels = Counter(site.level for site in every)
        return _render(
            "overview.html",
            view,
            query=query,
            total=len(every),
            found=len(found),
            sites=found[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE],
            page=page,
            pages=pages,
            levels=[(level, levels[level]) for level in reversed(Level) if levels[level]],
            fleets=[name for name, site in view.settings.sites.items() if site.each],
        )

    @routes.get("/sites/<site:name>")
    def site(name: str) -> str:
        state, now = view.state, view.clock()
        health = health_of(name, status_of(state, name), now, len(state.sites))
        return _render("site.html", view, **site_page(health, reads, now, request.args.get("day")))

    @routes.get("/static/style.css")
    def style() -> Response:
        return Response(_templates().get_template("status.css").render(), mimetype="text/css")

    return routes


def error_as_page(view: View, error: HTTPException) -> str:
    return _render("error.html", view, error=error)


def _render(template: str, view: View, **context: Any) -> str:
    shared = {"state": view.state, "simulated": view.simulated, "now": view.clock()}
    return _templates().get_template(template).render(shared | context, root=way_to_root())


@cache
def _templates() -> Environment:
    environment = templates_of("morrowatt.web.pages")
    environment.auto_reload = False
    environment.globals["version"] = version("morrowatt")
    helpers = in_url, lead, formats.counted, formats.percent, times.ago, times.when
    environment.filters.update({helper.__name__: helper for helper in helpers})
    return environment
