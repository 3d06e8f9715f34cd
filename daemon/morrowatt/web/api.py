"""The routes for programs, which answer in JSON or CSV. docs/api.md is their reference."""

import fnmatch
import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any
from urllib.parse import urlencode

import pandas as pd
from flask import Blueprint, Response, request
from werkzeug.exceptions import BadRequest, HTTPException, NotFound

from forecasters.exceedance import P_BELOW
from morrowatt.records.accuracy import SCORED_DAYS
from morrowatt.records.daily import FIGURES
from morrowatt.records.issue import Issue
from morrowatt.records.paths import Archived
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.site import Site
from morrowatt.sites.fleets import fleet_of
from morrowatt.web.forecast_answers import (
    attribution,
    forecast_answer,
    point_columns,
    scenarios_answer,
    summary_answer,
    whole_answer,
)
from morrowatt.web.fresh_status import FreshStatus
from morrowatt.web.health import Health, worst_first
from morrowatt.web.history import (
    SCORE_COLUMNS,
    STANDARD_COLUMNS,
    read_daily_scores,
    read_past_forecasts,
    read_standing,
)
from morrowatt.web.optimisers import OPTIMISERS, optimiser_answer
from morrowatt.web.parameters import (
    HISTORY_DAYS,
    MAX_DAYS,
    MAX_POINTS,
    HistoryQuery,
    IssueQuery,
    PageQuery,
    Query,
    ScenariosQuery,
    ScoresQuery,
    SiteForecastQuery,
    SummaryQuery,
)
from morrowatt.web.shape import Shape
from morrowatt.web.tables import (
    TYPES,
    Record,
    csv_response,
    json_response,
    table_response,
    wanted_format,
)
from morrowatt.web.today import TodayReader
from morrowatt.web.urls import status_of
from morrowatt.web.view import StoreReads, UnavailableError, View

RETRY_SECONDS = 30
NO_ROUTE = (
    "There is no such route; use /api/v1/sites or /api/v1/sites/<site>/forecast, "
    "or see /api/v1/openapi.json."
)
SITE_COLUMNS = (
    "site", "unit", "timezone", "step_seconds", "status", "problems", "model", "quality",
    "issued_at", "end", "last_reading", "next_run", "wape_7d", "skill_7d", "p_exceed",
    "p_below", "abnormal", "departure_kwh",
)  # fmt: skip


def api_routes(view: View, reads: StoreReads, fresh: FreshStatus, todays: TodayReader) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api/v1")

    @routes.get("/sites")
    @routes.get("/sites.csv")
    def sites() -> Response:
        Query.of_request()
        now = view.clock()
        records = [_site_record(site, now) for site in worst_first(fresh.of_all(), now)]
        return table_response(
            {"simulated": view.simulated}, "sites", SITE_COLUMNS, records, "sites"
        )

    def standing(name: str, status: SiteStatus) -> Archived:
        if status.issue is None:
            raise UnavailableError(_no_forecast(name, status))
        return reads.forecast(status.issue)

    def as_asked(name: str, query: IssueQuery) -> tuple[SiteStatus, Archived, datetime]:
        """Return the site's status and forecast as of the query's time, and that time."""
        status = fresh.of(name)
        moment = query.moment(status.site, view.clock())
        query.span(status.site, moment)  # A wrong request is refused before the store is asked.
        if not query.as_of:
            return status, standing(name, status), moment
        with reads.large() as store:
            found = read_standing(store, name, moment)
        return replace(status, issue=found.issue, update=None, outlook=None), found, moment

    @routes.get("/sites/<site:name>/forecast")
    @routes.get("/sites/<site:name>/forecast.csv")
    def forecast(name: str) -> Response:
        status, latest, now = as_asked(name, query := SiteForecastQuery.of_request())
        shape, span = query.shape(status.site), query.span(status.site, now)
        optimiser, today = OPTIMISERS.get(wanted := wanted_format()), None
        if query.series and not optimiser:
            raise BadRequest("`series` is for a home optimiser; add its `format`, or leave it out.")
        if not query.as_of and (optimiser.from_midnight if optimiser else wanted == "json"):
            status, today = todays.of(status, latest, now)
        if optimiser:
            rows = today.forecast.values if today else latest.rows(status.updated_rows)
            return json_response(
                optimiser_answer(query, status.site, latest.issue, rows["value"], now)
            )
        answer = whole_answer(status, latest, today, shape, span, view.simulated)
        columns = point_columns(latest.issue)
        return table_response(answer, "points", columns, answer["points"], f"{name}-forecast")

    @routes.get("/sites/<site:name>/scenarios")
    @routes.get("/sites/<site:name>/scenarios.csv")
    def scenarios(name: str) -> Response:
        status, latest, now = as_asked(name, query := ScenariosQuery.of_request())
        shape, span = query.shape(status.site), query.span(status.site, now)
        answer = scenarios_answer(status, latest, shape, span, query.count)
        if wanted_format() == "json":
            return json_response({"simulated": view.simulated} | answer)
        columns = ["time", *map(str, range(query.count))]
        rows = zip(answer["times"], *answer["scenarios"], strict=True)
        return csv_response(columns, rows, shape.unit, f"{name}-scenarios")

    @routes.get("/sites/<site:name>/summary")
    @routes.get("/sites/<site:name>/summary.csv")
    def summary(name: str) -> Response:
        status, now, query = fresh.of(name), view.clock(), SummaryQuery.of_request()
        shape, span = query.shape(status.site), query.span(status.site, now)
        latest, today = standing(name, status), None
        if span[0] and span[0] < now:
            status, today = todays.of(status, latest, now)
        known = today.forecast if today else latest.forecast(status.site, status.updated_rows)
        answer = summary_answer(status, latest.issue, known, shape, span, now)
        if wanted_format() == "json":
            return json_response({"simulated": view.simulated} | answer)
        columns = "start", "end", *FIGURES
        return csv_response(columns, [[answer[c] for c in columns]], shape.unit, f"{name}-summary")

    @routes.get("/forecasts")
    @routes.get("/forecasts.csv")
    def forecasts() -> Response:
        query = PageQuery.of_request()
        every, now = fresh.of_all(), view.clock()
        page, following = _page_of(query, every, view.settings.sites)
        found, missing = [], []
        with reads.large():
            for name in page:
                status = every[name]
                shape, span = query.shape(status.site), query.span(status.site, now)
                latest = None
                if issue := status.issue:
                    needs_paths = shape.needs_paths(issue) or not status.whole_days
                    latest = reads.forecast_uncached(issue, needs_paths)
                if latest:
                    found.append(forecast_answer(status, latest, shape, span))
                else:
                    missing.append({"site": name, "error": _no_forecast(name, status)})
            heading = {"simulated": view.simulated, "next": following, "missing": missing}
            response = _forecasts_response(heading, found)
        if following:
            response.headers["Link"] = f'<{following}>; rel="next"'
        return response

    @routes.get("/sites/<site:name>/history")
    @routes.get("/sites/<site:name>/history.csv")
    def history(name: str) -> Response:
        site = status_of(view.state, name).site
        query = HistoryQuery.of_request()
        shape, finest = query.shape(site), min(site.step, query.step or site.step)
        longest = timedelta(min(MAX_DAYS, MAX_POINTS * finest // timedelta(1)))
        span = query.past_span(site, view.clock(), HISTORY_DAYS, longest)
        with reads.large() as store:
            table = read_past_forecasts(store, name, span, query.run_at, shape, query.days_ahead)
            heading = _past_heading(view, name, shape, span)
            return table_response(
                heading, "points", list(table), _records(table), f"{name}-history"
            )

    @routes.get("/sites/<site:name>/scores")
    @routes.get("/sites/<site:name>/scores.csv")
    def scores(name: str) -> Response:
        site = status_of(view.state, name).site
        query = ScoresQuery.of_request()
        span = query.past_span(site, view.clock(), SCORED_DAYS, timedelta(MAX_DAYS))
        unit = query.unit or site.unit
        with reads.large() as store:
            records = read_daily_scores(store, name, site, span, unit, query.days_ahead)
            heading = _past_heading(view, name, Shape(site, unit), span)
            return table_response(heading, "scores", SCORE_COLUMNS, records, f"{name}-scores")

    @routes.get("/openapi.json")
    def openapi() -> Response:
        from morrowatt.web.openapi import description  # Its models would slow every start.

        return Response(json.dumps(description(), indent=1), mimetype=TYPES["json"])

    @routes.errorhandler(UnavailableError)
    def unavailable(error: UnavailableError) -> Response:
        body, headers = json.dumps({"error": str(error)}), {"Retry-After": str(RETRY_SECONDS)}
        return Response(body, 503, headers, mimetype=TYPES["json"])

    return routes


def error_as_json(error: HTTPException) -> str:
    no_route = error.code == 404 and request.url_rule is None
    return json.dumps({"error": NO_ROUTE if no_route else error.description})


def _site_record(health: Health, now: datetime) -> Record:
    status, site, issue = health.status, health.status.site, health.status.issue
    published = ("model", "quality", "issued_at", "end")
    risk, below = status.risk_ahead(now), status.risk_ahead(now, P_BELOW)
    departure = status.recent_departure(now)
    return {name: getattr(issue, name, None) for name in published} | {
        "site": health.name,
        "unit": site.unit,
        "timezone": site.timezone,
        "step_seconds": int(site.step.total_seconds()),
        "status": health.level.word,
        "problems": "; ".join(finding.title for finding in health.findings),
        "last_reading": status.last_reading,
        "next_run": status.next_run,
        "wape_7d": health.week.get("wape"),
        "skill_7d": health.week.get("skill"),
        "p_exceed": risk.probability if risk else None,
        "p_below": below.probability if below else None,
        "abnormal": departure.is_abnormal if departure else None,
        "departure_kwh": departure.energy if departure else None,
    }


def _no_forecast(name: str, status: SiteStatus) -> str:
    if status.issue:
        return f"The forecast of “{name}” is no longer in the archive; wait for the next run."
    why = without_secrets(status.error or "the first is made when it has readings")
    return f"“{name}” has no forecast yet: {why}"


def _past_heading(view: View, name: str, shape: Shape, span: tuple[datetime, datetime]) -> Record:
    return {
        "site": name,
        "unit": shape.unit,
        "timezone": shape.site.timezone,
        "start": shape.time(span[0]),
        "end": shape.time(span[1]),
        "simulated": view.simulated,
        "attribution": attribution(shape.site),
    }


def _records(table: pd.DataFrame) -> list[Record]:
    """Return the table's rows, with None for what is missing."""
    names, rows = list(table), table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return [dict(zip(names, row, strict=True)) for row in rows]


def _page_of(
    query: PageQuery, sites: Mapping[str, SiteStatus], configured: Mapping[str, Site]
) -> tuple[list[str], str | None]:
    """Return the names on the requested page, and the relative link to the next if there is one."""
    patterns, names = query.site, set[str]()
    for pattern in patterns:
        if pattern in configured and configured[pattern].each:
            matches = [n for n in sites if fleet_of(n, configured) == pattern]
        else:
            matches = [pattern] if pattern in sites else fnmatch.filter(sites, pattern[:256])
        if not matches:
            raise NotFound(f"No site matches “{pattern[:256]}”; /api/v1/sites lists them.")
        names.update(matches)
    after = query.after or ""
    left = sorted(name for name in (names if patterns else sites) if name > after)
    page = left[: query.limit]
    sizes = accumulate(_size(sites[name].issue, query.step) for name in page)
    page = page[: max(1, sum(size <= MAX_POINTS for size in sizes))]
    if len(page) == len(left):
        return page, None
    if wanted_format() == "csv" and not query.model_fields_set & {"limit", "after"}:
        raise BadRequest(
            f"These {len(left)} sites need several pages, which a CSV file cannot show; choose "
            "fewer with `site`, or give `limit` and follow the header `Link`."
        )
    kept = [(key, text) for key, text in request.args.items(multi=True) if key != "after"]
    return page, f"{request.path.rpartition('/')[2]}?{urlencode([*kept, ('after', page[-1])])}"


def _size(issue: Issue | None, step: timedelta | None) -> int:
    """Return how many intervals are read or written for the issue, whichever is more."""
    return max(issue.intervals, (issue.end - issue.start) // step if step else 0) if issue else 0


def _forecasts_response(heading: Record, forecasts: list[dict[str, Any]]) -> Response:
    """Answer with each site's forecast; in CSV with one table, whose columns are those of all."""
    if wanted_format() == "json":
        keys = list(forecasts[0]) if forecasts else []
        return table_response(heading, "forecasts", keys, forecasts, "forecasts")
    firsts = [point for forecast in forecasts for point in forecast["points"][:1]]
    usual = "site", "unit", "time", "model", *STANDARD_COLUMNS
    further = sorted({name for point in firsts for name in point} - {*usual, "quality"})
    empty = dict.fromkeys(further)
    points = [
        empty | point | {"site": forecast["site"], "unit": forecast["unit"]}
        for forecast in forecasts
        for point in forecast["points"]
    ]
    return table_response({}, "points", [*usual, *further, "quality"], points, "forecasts")
