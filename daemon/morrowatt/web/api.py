"""The routes for programs, which answer in JSON or CSV. docs/api.md is their reference."""

import csv
import fnmatch
import io
import json
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from flask import Blueprint, Response, request
from werkzeug.exceptions import BadRequest, HTTPException, NotFound

from morrowatt.records.accuracy import SCORED_DAYS
from morrowatt.records.events import events_of
from morrowatt.records.issue import Issue
from morrowatt.reports.events import event_record
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import fleet_of
from morrowatt.sources.open_meteo import CREDIT, LICENCE
from morrowatt.web.forecast_days import Day, as_updated, in_unit, split_days
from morrowatt.web.fresh_status import FreshStatus
from morrowatt.web.health import Health, worst_first
from morrowatt.web.history import (
    SCORE_COLUMNS,
    STANDARD_COLUMNS,
    read_daily_scores,
    read_past_forecasts,
)
from morrowatt.web.parameters import (
    HISTORY_DAYS,
    MAX_DAYS,
    MAX_POINTS,
    HistoryQuery,
    PageQuery,
    Query,
    Span,
    SpanQuery,
)
from morrowatt.web.today import TodayReader
from morrowatt.web.urls import status_of
from morrowatt.web.view import StoreReads, UnavailableError, View

Record = Mapping[str, Any]

TYPES = {"json": "application/json", "csv": "text/csv"}
# Also after a semicolon, where spreadsheets in many countries start a new cell.
FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")
RETRY_SECONDS = 30
NO_ROUTE = (
    "There is no such route; use /api/v1/sites or /api/v1/sites/<site>/forecast, "
    "or see /api/v1/openapi.json."
)
SITE_COLUMNS = (
    "site", "unit", "timezone", "step_seconds", "status", "problems", "model", "quality",
    "issued_at", "end", "last_reading", "next_run", "wape_7d", "skill_7d", "p_exceed",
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

    @routes.get("/sites/<site:name>/forecast")
    @routes.get("/sites/<site:name>/forecast.csv")
    def forecast(name: str) -> Response:
        status, now = fresh.of(name), view.clock()
        query = SpanQuery.of_request()
        site, issue = status.site, status.issue
        unit, span = query.unit or site.unit, query.span(site, now)
        if issue is None:
            raise UnavailableError(_no_forecast(name, status))
        rows = _served_rows(status, issue, reads.forecast(issue), unit)
        heading = _forecast_heading(status, issue, rows, unit, span) | {"simulated": view.simulated}
        if _wanted_format() == "json":
            today = todays.of(site, issue, rows, unit, now)
            heading["today"] = today and _day_record(today)
        points = _points(issue, rows, span)
        return table_response(heading, "points", _columns(issue), points, f"{name}-forecast")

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
                unit, span = query.unit or status.site.unit, query.span(status.site, now)
                if (
                    not (issue := status.issue)
                    or (fields := reads.forecast_uncached(issue)) is None
                ):
                    missing.append({"site": name, "error": _no_forecast(name, status)})
                    continue
                rows = _served_rows(status, issue, fields, unit)
                heading = _forecast_heading(status, issue, rows, unit, span)
                found.append(heading | {"points": _points(issue, rows, span)})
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
        longest = timedelta(min(MAX_DAYS, MAX_POINTS * site.step // timedelta(1)))
        span = query.past_span(site, view.clock(), HISTORY_DAYS, longest)
        unit = query.unit or site.unit
        with reads.large() as store:
            table = read_past_forecasts(store, name, site, span, query.run_at, unit)
            heading = _past_heading(view, name, site, unit, span)
            return table_response(
                heading, "points", list(table), _records(table), f"{name}-history"
            )

    @routes.get("/sites/<site:name>/scores")
    @routes.get("/sites/<site:name>/scores.csv")
    def scores(name: str) -> Response:
        site = status_of(view.state, name).site
        query = SpanQuery.of_request()
        span = query.past_span(site, view.clock(), SCORED_DAYS, timedelta(MAX_DAYS))
        unit = query.unit or site.unit
        with reads.large() as store:
            records = read_daily_scores(store, name, site, span, unit)
            heading = _past_heading(view, name, site, unit, span)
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
    risk = status.risk_ahead(now)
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
    }


def _day_record(day: Day) -> dict[str, Any]:
    figures = ("energy", "peak", "peak_time", "p_exceed")
    return {"date": day.date.isoformat()} | {name: getattr(day, name) for name in figures}


def _no_forecast(name: str, status: SiteStatus) -> str:
    if status.issue:
        return f"The forecast of “{name}” is no longer in the archive; wait for the next run."
    why = without_secrets(status.error or "the first is made when it has readings")
    return f"“{name}” has no forecast yet: {why}"


def _served_rows(status: SiteStatus, issue: Issue, fields: pd.DataFrame, unit: str) -> pd.DataFrame:
    rows = as_updated(fields[list(issue.columns)], status.current_update)
    return rows if unit == issue.scale.unit else in_unit(issue, rows, unit)


def _forecast_heading(
    status: SiteStatus, issue: Issue, rows: pd.DataFrame, unit: str, span: Span
) -> dict[str, Any]:
    site, update, (start, end) = status.site, status.current_update, span
    days = [
        day
        for day in split_days(issue, rows, site.place)
        if day.is_whole and (not start or day.end > start) and (not end or day.start < end)
    ]
    return {
        "site": issue.site,
        "unit": unit,
        "issued_at": issue.issued_at,
        "updated_at": update and update.updated_at,
        "last_reading": (update and update.last_reading) or issue.last_reading,
        "end": issue.end,
        "timezone": site.timezone,
        "step_seconds": int(issue.scale.step.total_seconds()),
        "attribution": _attribution(site),
        "days": [_day_record(day) for day in days],
        "events": [event_record(each, site.place, unit) for each in events_of(issue, unit)],
    }


def _past_heading(
    view: View, name: str, site: Site, unit: str, span: tuple[datetime, datetime]
) -> Record:
    return {
        "site": name,
        "unit": unit,
        "timezone": site.timezone,
        "start": span[0],
        "end": span[1],
        "simulated": view.simulated,
        "attribution": _attribution(site),
    }


def _attribution(site: Site) -> str | None:
    return f"{CREDIT} ({LICENCE})" if site.open_meteo else None


def _columns(issue: Issue) -> tuple[str, ...]:
    return "time", "model", *issue.columns, "quality"


def _points(issue: Issue, rows: pd.DataFrame, span: Span) -> list[Record]:
    """Return a record for each interval that overlaps the span."""
    start, end = span
    rows = rows[rows.index + issue.scale.step > start] if start else rows
    rows = rows[rows.index < end] if end else rows
    columns, numbers = _columns(issue), rows.to_numpy().tolist()
    return [
        dict(zip(columns, (time, issue.model, *row, issue.quality), strict=True))
        for time, row in zip(_as_text(rows.index), numbers, strict=True)
    ]


def _records(table: pd.DataFrame) -> list[Record]:
    """Return the table's rows, with its times as text, and None for what is missing."""
    if len(table):
        table = table.assign(time=_as_text(table["time"]), issued_at=_as_text(table["issued_at"]))
    names, rows = list(table), table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return [dict(zip(names, row, strict=True)) for row in rows]


def _as_text(times: pd.Series | pd.DatetimeIndex) -> list[str]:
    """Return what `_in_utc` does for each time, many times faster."""
    plain = pd.DatetimeIndex(times).tz_convert(None).to_numpy()
    texts: list[str] = np.datetime_as_string(plain, "s", "UTC").tolist()
    return texts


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
    sizes = accumulate(issue.intervals if (issue := sites[name].issue) else 0 for name in page)
    page = page[: max(1, sum(size <= MAX_POINTS for size in sizes))]
    if len(page) == len(left):
        return page, None
    if _wanted_format() == "csv" and not query.model_fields_set & {"limit", "after"}:
        raise BadRequest(
            f"These {len(left)} sites need several pages, which a CSV file cannot show; choose "
            "fewer with `site`, or give `limit` and follow the header `Link`."
        )
    kept = [(key, text) for key, text in request.args.items(multi=True) if key != "after"]
    return page, f"{request.path.rpartition('/')[2]}?{urlencode([*kept, ('after', page[-1])])}"


def _forecasts_response(heading: Record, forecasts: list[dict[str, Any]]) -> Response:
    """Answer with each site's forecast; in CSV with one table, whose columns are those of all."""
    if _wanted_format() == "json":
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


def table_response(
    heading: Record, key: str, columns: Sequence[str], records: Sequence[Record], file_name: str
) -> Response:
    """Answer in the requested format.

    JSON has the records under `key`, after the `heading`. CSV has only the records.
    """
    headers = {"Vary": "Accept"}
    if _wanted_format() == "json":
        body = {**heading, key: [{name: record[name] for name in columns} for record in records]}
        text = json.dumps(body, default=_in_utc, allow_nan=False)
        return Response(text, headers=headers, mimetype=TYPES["json"])
    writer = csv.writer(lines := io.StringIO(), lineterminator="\n")
    writer.writerows([columns, *([_cell(record[name]) for name in columns] for record in records)])
    plain_name = re.sub(r"[^A-Za-z0-9]+", "-", file_name).strip("-")[-100:]
    headers["Content-Disposition"] = f'attachment; filename="{plain_name}.csv"'
    return Response(lines.getvalue(), headers=headers, mimetype=TYPES["csv"])


def _wanted_format() -> str:
    accepted = request.accept_mimetypes.best_match(list(TYPES.values()))
    implied = "csv" if request.path.endswith(".csv") or accepted == TYPES["csv"] else "json"
    return request.args.get("format", implied)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return FORMULA_START.sub(r"\1'", value)
    return _in_utc(value) if isinstance(value, datetime) else value


def _in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
