"""The routes of the status pages: the list of sites, and each site's page."""

from collections import Counter
from datetime import datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from flask import Blueprint, Response, request
from jinja2 import Environment
from werkzeug.exceptions import BadRequest, HTTPException, NotFound, ServiceUnavailable

from morrowatt.reports import formats
from morrowatt.reports.events import as_setting
from morrowatt.reports.html import templates_of
from morrowatt.web.fresh_status import FreshStatus
from morrowatt.web.health import Health, Level, health_of, worst_first
from morrowatt.web.pages import members
from morrowatt.web.pages.accuracy import skill_text
from morrowatt.web.pages.forecast_days import Day
from morrowatt.web.pages.site_list import COLUMNS, Row, in_order
from morrowatt.web.pages.site_page import parse_day, read_day, site_page
from morrowatt.web.shape import Shape
from morrowatt.web.tables import csv_response
from morrowatt.web.today import TodayReader
from morrowatt.web.urls import in_url, relative_root, status_of
from morrowatt.web.view import StoreReads, UnavailableError, View

SITES_PER_PAGE = 1000


def page_routes(
    view: View, reads: StoreReads, fresh: FreshStatus, todays: TodayReader
) -> Blueprint:
    routes = Blueprint("pages", __name__)

    def with_today(sites: list[Health], now: datetime) -> list[Row]:
        """Return the rows. Those of today get the newest readings, as on each site's page."""
        rows = [Row(site, now) for site in sites]
        read = todays.refresh({r.health.name: r.health.status for r in rows if r.is_today}, now)
        return [
            Row(row.health._replace(status=read[name]), now) if name in read else row
            for row in rows
            for name in [row.health.name]
        ]

    def members_on(day: Day, is_past: bool, now: datetime) -> members.Members:
        sites = dict(view.state.sites)
        names, past = members.names_on(day, sites), None
        if is_past:
            wanted = {name: sites[name].site for name in names}
            key = day.issue.site, "members", day.date
            past = reads.read(key, lambda store: members.read_past_figures(store, wanted, day))
        elif day.start <= now:
            sites |= todays.refresh({name: sites[name] for name in names}, now)
        return members.describe(day, names, sites, now, past)

    @routes.get("/")
    def overview() -> str:
        now = view.clock()
        every = worst_first(fresh.of_all(), now)
        query = request.args.get("q", "").strip()[:256]
        words = query.casefold().split()
        if total := request.args.get("total", ""):
            status_of(view.state, total)
            wanted = set(members.names_in(total, dict(view.state.sites)))
            every = [site for site in every if site.name in wanted]
        named = [site for site in every if all(word in site.name.casefold() for word in words)]
        level = _parse_state(request.args.get("state", ""))
        found = with_today([site for site in named if level in (None, site.level)], now)
        sort = request.args.get("sort", "")
        column = sort.removeprefix("-")
        if column in COLUMNS:
            found = in_order(found, column, descending=sort.startswith("-"))
        pages = max(1, -(-len(found) // SITES_PER_PAGE))
        page = min(max(1, request.args.get("page", 1, type=int)), pages)
        rows = found[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE]
        levels = Counter(site.level for site in every)
        days = Counter(row.day_name for row in rows if row.outlook).most_common(1)
        kept = {"q": query, "total": total, "state": "" if level is None else level.word}
        kept["sort"] = sort if column in COLUMNS else ""
        return _render(
            "overview.html",
            view,
            query=query,
            kept={key: value for key, value in kept.items() if value},
            columns=COLUMNS,
            total=len(every),
            found=len(found),
            rows=rows,
            day_name=days[0][0] if days else "tomorrow",
            page=page,
            pages=pages,
            levels=[(level, levels[level]) for level in reversed(Level) if levels[level]],
            fleets=[name for name, site in view.settings.sites.items() if site.each],
        )

    @routes.get("/sites/<site:name>")
    def site(name: str) -> str:
        state, now = view.state, view.clock()
        health = health_of(name, fresh.of(name), now, len(state.sites))
        today = health.status.site.place.date_of(now)
        wanted = parse_day(request.args.get("day", ""), today)
        page, day = site_page(health, reads, todays, now, wanted, as_setting(view.settings, name))
        page |= {"faults": None, "members": None}
        if health.status.site.sum_of:
            page["faults"] = members.faults_of(name, dict(state.sites), now)
            page["members_day"] = formats.day_name(page["shown"], today)
            try:
                page["members"] = day and members_on(day, page["is_past"], now)
            except UnavailableError as error:
                page["unavailable"] = str(error)
        return _render("site.html", view, **page)

    @routes.get("/day.csv")
    def day_as_csv() -> Response:
        """Answer with the numbers of the day that a site's page shows, in local time."""
        status, now = fresh.of(name := request.args.get("site", "")), view.clock()
        wanted = parse_day(request.args.get("day", ""), status.site.place.date_of(now))
        try:
            day = read_day(name, status, reads, todays, now, wanted)[0]
        except UnavailableError as error:
            raise ServiceUnavailable(str(error)) from None
        if day is None:
            raise NotFound("There is no forecast of this day. Choose one on the site's page.")
        table, unit = day.table, status.site.unit
        times = Shape(status.site, unit, is_local=True).times(table.index)
        cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        rows = ([time, *row] for time, row in zip(times, cells, strict=True))
        return csv_response(["time", *table], rows, unit, f"{name}-{day.date}")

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


def _parse_state(text: str) -> Level | None:
    levels = {level.word: level for level in reversed(Level)}
    if text and text not in levels:
        raise BadRequest(f"“{text[:40]}” is not a state. Use one of {', '.join(levels)}.")
    return levels.get(text)
