"""The routes of the status pages: the list of sites, and each site's page."""

from collections import Counter
from datetime import date, datetime, timedelta
from functools import cache
from importlib.metadata import version
from typing import Any

from flask import Blueprint, Response, request
from jinja2 import Environment
from werkzeug.exceptions import HTTPException

from morrowatt.reports import formats
from morrowatt.reports.formats import day_name
from morrowatt.reports.html import templates_of
from morrowatt.settings.secrets import without_secrets
from morrowatt.sources import open_meteo
from morrowatt.web.forecast_days import Day, as_updated, in_unit, split_days
from morrowatt.web.health import Health, Level, health_of, worst_first
from morrowatt.web.new_issues import FreshStatus
from morrowatt.web.pages import accuracy, day, explanation, week
from morrowatt.web.pages.accuracy import skill_text
from morrowatt.web.today import TodayReader
from morrowatt.web.urls import in_url, relative_root
from morrowatt.web.view import StoreReads, UnavailableError, View

SITES_PER_PAGE = 1000
FROM_STORE = ("day", "days", "closure", "explanation", "week", "components", "unavailable")


def page_routes(
    view: View, reads: StoreReads, fresh: FreshStatus, todays: TodayReader
) -> Blueprint:
    routes = Blueprint("pages", __name__)

    @routes.get("/")
    def overview() -> str:
        every = worst_first(fresh.of_all(), view.clock())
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
        health = health_of(name, fresh.of(name), now, len(state.sites))
        page = site_page(health, reads, todays, now, request.args.get("day"))
        return _render("site.html", view, **page)

    @routes.get("/static/style.css")
    def style() -> Response:
        return Response(_templates().get_template("status.css").render(), mimetype="text/css")

    return routes


def error_as_page(view: View, error: HTTPException) -> str:
    return _render("error.html", view, error=error)


def _render(template: str, view: View, **context: Any) -> str:
    shared = {"state": view.state, "simulated": view.simulated, "now": view.clock()}
    return _templates().get_template(template).render(shared | context, root=relative_root())


@cache
def _templates() -> Environment:
    environment = templates_of("morrowatt.web.pages")
    environment.auto_reload = False
    environment.globals["version"] = version("morrowatt")
    helpers = (
        in_url,
        skill_text,
        formats.counted,
        formats.percent,
        formats.ago,
        formats.day_and_time,
    )
    environment.filters.update({helper.__name__: helper for helper in helpers})
    return environment


def site_page(
    health: Health, reads: StoreReads, todays: TodayReader, now: datetime, wanted_day: str | None
) -> dict[str, Any]:
    """Return the template's variables. What the store cannot give is left out, with a notice."""
    name, status = health.name, health.status
    site, issue = status.site, status.issue
    today = site.place.date_of(now)
    page: dict[str, Any] = dict.fromkeys(FROM_STORE) | {
        "name": name,
        "site": site,
        "status": status,
        "health": health,
        "load_notes": [without_secrets(note) for note in status.load_notes],
        "score": accuracy.headline(status, today),
        "score_tables": accuracy.tables(status, today),
        "credit": open_meteo if site.open_meteo else None,
    }
    past, days = None, []
    try:
        if issue:
            fields = as_updated(reads.forecast(issue), status.current_update)
            days = split_days(issue, in_unit(issue, fields, site.unit), site.place)
        if issue or status.scores or status.last_reading:
            past = reads.read((name, today), lambda s: week.read_past(s, name, status, now))
    except UnavailableError as error:
        page["unavailable"] = str(error)
    if past:
        page["week"] = week.week_chart(past, site, today)
        page["components"] = explanation.component_charts(past.components, site)
    if days:
        days = [each for each in days if each.date >= today] or days[-1:]
        shown = _choose(days, today, wanted_day)
        page["days"] = [(each.date, day_name(each.date, today)) for each in days]
        is_today = shown.date == today
        whole = todays.of(site, issue, shown.rows, site.unit, now) if issue and is_today else None
        page["day"] = day.describe(shown, site, now, past.actual if past else None, whole)
        page["closure"] = explanation.closure(shown, site)
        page["explanation"] = explanation.describe(shown, site)
    return page


def _choose(days: list[Day], today: date, wanted: str | None) -> Day:
    """Return the wanted day, else tomorrow, else the forecast's last day."""
    by_date = {each.date.isoformat(): each for each in days}
    return by_date.get(wanted or "") or by_date.get(str(today + timedelta(1))) or days[-1]
