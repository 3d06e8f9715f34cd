"""The routes of the status pages: the list of sites, and each site's page."""

from collections import Counter
from datetime import date, datetime, timedelta
from functools import cache
from importlib.metadata import version
from typing import Any

from flask import Blueprint, Response, request
from jinja2 import Environment
from werkzeug.exceptions import HTTPException

from morrowatt.records.events import events_of
from morrowatt.reports import formats
from morrowatt.reports.events import as_setting, listed_events
from morrowatt.reports.formats import day_name
from morrowatt.reports.html import templates_of
from morrowatt.settings.secrets import without_secrets
from morrowatt.sources import open_meteo
from morrowatt.units import convert_power
from morrowatt.web.fresh_status import FreshStatus
from morrowatt.web.health import Health, Level, health_of, worst_first
from morrowatt.web.pages import accuracy, day, explanation, members, past_day, week
from morrowatt.web.pages.accuracy import skill_text
from morrowatt.web.pages.forecast_days import Day, split_days
from morrowatt.web.pages.site_list import COLUMNS, Row, in_order
from morrowatt.web.today import TodayReader
from morrowatt.web.urls import in_url, relative_root, status_of
from morrowatt.web.view import StoreReads, UnavailableError, View

SITES_PER_PAGE = 1000
FROM_STORE = ("day", "stated", "events", "explanation", "week", "components", "unavailable")


def page_routes(
    view: View, reads: StoreReads, fresh: FreshStatus, todays: TodayReader
) -> Blueprint:
    routes = Blueprint("pages", __name__)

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
        found = [Row(s, now) for s in every if all(word in s.name.casefold() for word in words)]
        sort = request.args.get("sort", "")
        column = sort.removeprefix("-")
        if column in COLUMNS:
            found = in_order(found, column, descending=sort.startswith("-"))
        pages = max(1, -(-len(found) // SITES_PER_PAGE))
        page = min(max(1, request.args.get("page", 1, type=int)), pages)
        rows = found[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE]
        levels = Counter(site.level for site in every)
        days = Counter(row.day_name for row in rows if row.outlook).most_common(1)
        kept = {"q": query, "total": total, "sort": sort if column in COLUMNS else ""}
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
        page = site_page(health, reads, todays, now, _parse_day(request.args.get("day", "")))
        if health.status.site.sum_of:
            # Only the latest forecasts' whole days are in memory.
            shown = page["shown"] if page["shown"] in health.status.days else None
            page["members"] = members.describe(name, dict(state.sites), now, shown)
            page["members_day"] = Row(health, now, shown).day_name or "tomorrow"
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
    health: Health, reads: StoreReads, todays: TodayReader, now: datetime, wanted: date | None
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
        "members": None,
        "model": issue.model if issue else "",
        "credit": open_meteo if site.open_meteo else None,
    }
    past, former, latest, days = None, None, None, []
    try:
        if issue:
            latest = reads.forecast(issue)
            days = split_days(latest, site, status.whole_days, status.updated_rows)
        if wanted and wanted < today:
            former = reads.read(
                (name, "day", wanted), lambda s: past_day.read_past_day(s, name, site, wanted)
            )
        if issue or status.scores or status.last_reading:
            past = reads.read((name, today), lambda s: week.read_past(s, name, status, now))
    except UnavailableError as error:
        page["unavailable"] = str(error)
    if past:
        page["week"] = week.week_chart(past, site, today)
        page["components"] = explanation.component_charts(past.components, site)
    days = [each for each in days if each.date >= today] or days[-1:]
    is_past = wanted is not None and wanted < today
    shown = former.forecast if former else None if is_past else _choose(days, today, wanted)
    if former:
        page["day"] = past_day.describe(former, site, now)
        page |= {"model": former.issue.model, "components": None}
    elif shown:
        whole = todays.of(status, latest, now)[1] if latest and shown.date == today else None
        if whole and issue:
            units = issue.scale.unit, site.unit
            figures, measured = whole.figures.in_unit(*units), convert_power(whole.measured, *units)
            whole = whole._replace(figures=figures, measured=measured)
        page["day"] = day.describe(shown, site, now, past.actual if past else None, whole)
    if shown:
        made = former.issue if former else issue
        events = events_of(made, site.unit) if made else []
        page["stated"] = explanation.stated_on(shown, events, site)
        page["events"] = listed_events(events, site.place, site.unit, as_setting(site))
        page["explanation"] = explanation.describe(shown, site)
    current = shown.date if shown else wanted if wanted and is_past else today
    return page | _navigation(current, [each.date for each in days], today) | {"is_past": is_past}


def _navigation(shown: date, ahead: list[date], today: date) -> dict[str, Any]:
    """Return the day's title, and the days that its heading leads to."""
    tabs = sorted({today - timedelta(1), *ahead, *([] if ahead else [today])})
    return {
        "shown": shown,
        "next_day": shown + timedelta(1),
        "day_title": day.title_of(shown, today),
        "days": [(each, day_name(each, today)) for each in tabs],
        "earlier": shown - timedelta(1) if shown > past_day.EARLIEST else None,
        "later": shown + timedelta(1) if shown < tabs[-1] else None,
    }


def _parse_day(text: str) -> date | None:
    """Return the date, or None for what is none or lies before any forecast."""
    try:
        parsed = date.fromisoformat(text)
    except ValueError:
        return None
    return parsed if parsed >= past_day.EARLIEST else None


def _choose(days: list[Day], today: date, wanted: date | None) -> Day | None:
    """Return the wanted day, else tomorrow, else the forecast's last day."""
    by_date: dict[date | None, Day] = {each.date: each for each in days}
    return by_date.get(wanted) or by_date.get(today + timedelta(1)) or (days[-1] if days else None)
