"""The routes for programs, which answer in JSON or CSV. docs/api.md is their reference."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from flask import Blueprint, Response, request
from werkzeug.exceptions import BadRequest, HTTPException, ServiceUnavailable

from morrowatt.records.schedule import day_start
from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.site import Site
from morrowatt.sources.open_meteo import CREDIT, LICENCE
from morrowatt.units import WATTS
from morrowatt.web.forecast_days import Day, in_unit, split_days
from morrowatt.web.health import Health, worst_first
from morrowatt.web.new_issues import FreshStatus
from morrowatt.web.view import StoreReads, UnavailableError, View

Record = Mapping[str, Any]

TYPES = {"json": "application/json", "csv": "text/csv"}
# Also after a semicolon, where spreadsheets in many countries start a new cell.
FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")
RETRY_SECONDS = 30
NO_ROUTE = "There is no such route; use /api/v1/sites or /api/v1/sites/<site>/forecast."
SITE_COLUMNS = (
    "site", "unit", "timezone", "step_seconds", "status", "problems", "model", "quality",
    "issued_at", "end", "last_reading", "next_run", "wape_7d", "skill_7d", "p_exceed",
)  # fmt: skip


def api_routes(view: View, reads: StoreReads, fresh: FreshStatus) -> Blueprint:
    routes = Blueprint("api", __name__, url_prefix="/api/v1")

    @routes.get("/sites")
    @routes.get("/sites.csv")
    def sites() -> Response:
        _allow_only("format")
        now = view.clock()
        records = [_site_record(site, now) for site in worst_first(fresh.of_all(), now)]
        return table_response(
            {"simulated": view.simulated}, "sites", SITE_COLUMNS, records, "sites"
        )

    @routes.get("/sites/<site:name>/forecast")
    @routes.get("/sites/<site:name>/forecast.csv")
    def forecast(name: str) -> Response:
        status, now = fresh.of(name), view.clock()
        _allow_only("format", "unit", "start", "end")
        site, issue = status.site, status.issue
        unit, start, end = _unit(site), _moment("start", site, now), _moment("end", site, now)
        if issue is None:
            why = without_secrets(status.error or "the first is made when it has readings")
            message = f"“{name}” has no forecast yet: {why}"
            raise ServiceUnavailable(message, retry_after=RETRY_SECONDS)
        try:
            rows = in_unit(issue, reads.forecast(issue), unit)[list(issue.columns)]
        except UnavailableError as error:
            raise ServiceUnavailable(str(error), retry_after=RETRY_SECONDS) from None

        heading = {
            "site": name,
            "unit": unit,
            "issued_at": issue.issued_at,
            "end": issue.end,
            "timezone": site.timezone,
            "step_seconds": int(issue.scale.step.total_seconds()),
            "simulated": view.simulated,
            "attribution": f"{CREDIT} ({LICENCE})" if site.open_meteo else None,
            "days": [_day_record(d) for d in split_days(issue, rows, site.place) if d.is_whole],
        }
        rows = rows[rows.index + issue.scale.step > start] if start else rows
        rows = rows[rows.index < end] if end else rows
        rows = rows.assign(time=rows.index, model=issue.model, quality=issue.quality)
        columns = ("time", "model", *issue.columns, "quality")
        return table_response(
            heading, "points", columns, rows.to_dict("records"), f"{name}-forecast"
        )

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


def _allow_only(*known: str) -> None:
    """Refuse unknown query parameters. With a misspelt `unit`, a caller would take kW for W."""
    if unknown := sorted(request.args.keys() - set(known)):
        raise BadRequest(f"Unknown parameter {unknown[0][:40]!r}; use {', '.join(known)}.")


def _unit(site: Site) -> str:
    if (unit := request.args.get("unit", site.unit)) not in WATTS:
        raise BadRequest(f"Unknown unit {unit[:40]!r}; use one of {', '.join(WATTS)}.")
    return unit


def _moment(name: str, site: Site, now: datetime) -> datetime | None:
    if (text := request.args.get(name)) is None:
        return None
    words = {"now": now, "today": day_start(site, now), "tomorrow": day_start(site, now, 1)}
    # An offset's plus sign arrives as a space unless the caller has encoded it.
    written = text[:16] + text[16:].replace(" ", "+")
    try:
        given = words.get(text) or datetime.fromisoformat(written)
        moment = given if given.tzinfo else site.place.moment(given.date(), given.time())
        if abs(moment - now) < timedelta(days=36_500):
            return moment.astimezone(UTC)
    except (ValueError, OverflowError):
        pass
    raise BadRequest(
        f"{name}={text[:40]!r} is not a usable time; "
        "use now, today, tomorrow, a local date such as 2024-06-01, or 2024-06-01T12:00Z."
    )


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
    if (wanted := request.args.get("format", implied)) not in TYPES:
        raise BadRequest(f"Unknown format {wanted[:40]!r}; use json or csv.")
    return wanted


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return FORMULA_START.sub(r"\1'", value)
    return _in_utc(value) if isinstance(value, datetime) else value


def _in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
