"""The OpenAPI description of the routes. A test holds it to their real answers."""

from functools import cache
from importlib.metadata import version
from typing import Any

from morrowatt.units import WATTS
from morrowatt.web.health import Level
from morrowatt.web.history import SCORES, SCORES_IN_UNIT
from morrowatt.web.parameters import (
    HISTORY_DAYS,
    MAX_DAYS,
    MAX_POINTS,
    MAX_SITES_PER_PAGE,
    SITES_PER_PAGE,
)

Schema = dict[str, Any]

TIME_FORMS = (
    "`now`, `today`, `tomorrow`, `yesterday`, a date, or a time, local unless it has an offset; "
    "or a distance, like `+24h`, `-7d` or `tomorrow+6h`."
)
ERRORS = {
    "400": "An unknown parameter, a value that cannot be used, or a request that is too large.",
    "404": "No such site.",
    "503": "No forecast yet, or the store is down or busy. Try again after `Retry-After`.",
}


@cache
def description() -> Schema:
    span = "unit", "start", "end"
    tables = {
        "sites": _operation("Sites", "Every site and how it is doing, worst first"),
        "forecasts": _operation(
            "Forecasts", "The current forecasts, in pages", "sites", *span, "limit", "after"
        ),
        "sites/{site}/forecast": _operation("Forecast", "A site's current forecast", "site", *span),
        "sites/{site}/history": _operation(
            "History",
            f"Past forecasts as issued, beside the actuals; by default of {HISTORY_DAYS} days, "
            f"and at most of {MAX_DAYS} days or {MAX_POINTS:,} intervals",
            *("site", *span, "run_at"),
        ),
        "sites/{site}/scores": _operation(
            "Scores", f"Daily scores by model and run, of at most {MAX_DAYS} days", "site", *span
        ),
    }
    paths = {f"/api/v1/{route}": {"get": operation} for route, operation in tables.items()}
    paths |= {f"/api/v1/{route}.csv": {"get": _as_csv(op)} for route, op in tables.items()}
    paths |= {
        "/api/v1/openapi.json": _plain("This description", "application/json", "object"),
        "/metrics": _plain("Prometheus metrics"),
        "/healthz": _plain("Whether the scheduler is alive", may_fail=True),
        "/readyz": _plain("Whether the store answers", may_fail=True),
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "morrowatt",
            "version": version("morrowatt"),
            "description": "Read-only. Times are UTC. Later versions may add keys to an answer.",
        },
        # Relative to this document, so that it holds behind a proxy too.
        "servers": [{"url": "../.."}],
        "paths": paths,
        "components": {"parameters": _parameters(), "schemas": _schemas()},
    }


def _operation(schema: str, summary: str, *parameters: str) -> Schema:
    content = {"application/json": {"schema": _ref(schema)}, "text/csv": {"schema": _text()}}
    error = {"application/json": {"schema": _ref("Error")}}
    errors = ERRORS if parameters else {"400": ERRORS["400"]}
    return {
        "operationId": f"get{schema}",
        "summary": summary,
        "parameters": [_ref(name, "parameters") for name in (*parameters, "format")],
        "responses": {"200": {"description": summary, "content": content}}
        | {status: {"description": text, "content": error} for status, text in errors.items()},
    }


def _as_csv(operation: Schema) -> Schema:
    answer = {"description": "The table alone", "content": {"text/csv": {"schema": _text()}}}
    return operation | {
        "operationId": operation["operationId"] + "AsCsv",
        "parameters": operation["parameters"][:-1],
        "responses": operation["responses"] | {"200": answer},
    }


def _plain(
    summary: str, media: str = "text/plain", kind: str = "string", may_fail: bool = False
) -> Schema:
    content = {media: {"schema": {"type": kind}}}
    answers = {"200": "Yes", "503": "No"} if may_fail else {"200": summary}
    responses = {code: {"description": text, "content": content} for code, text in answers.items()}
    return {"get": {"summary": summary, "responses": responses}}


def _parameters() -> Schema:
    def query(name: str, meaning: str, schema: Schema | None = None) -> Schema:
        return {"name": name, "in": "query", "description": meaning, "schema": schema or _text()}

    limit = {"type": "integer", "minimum": 1, "maximum": MAX_SITES_PER_PAGE}
    return {
        "site": {"name": "site", "in": "path", "required": True, "schema": _text()},
        "sites": query(
            "site", "A site, a fleet, or a pattern like `a-*`. May repeat.", _list(_text())
        ),
        "unit": query("unit", "By default the site's.", _choice(*WATTS)),
        "start": query("start", TIME_FORMS),
        "end": query("end", "As `start`. `+24h` counts from `start` if that names a time."),
        "run_at": query("run_at", "A run's local time, like `09:00`. By default each day's last."),
        "limit": query("limit", "The most sites on a page.", limit | {"default": SITES_PER_PAGE}),
        "after": query("after", "The page begins after this site; `next` sets it."),
        "format": query("format", "By default as `Accept` says, or JSON.", _choice("json", "csv")),
    }


def _schemas() -> Schema:
    scale = {"site": _text(), "unit": _choice(*WATTS), "timezone": _text()}
    step = {"step_seconds": {"type": "integer"}}
    simulated = {"simulated": {"type": "boolean", "description": "True in the demo."}}
    credit = {"attribution": _or_null(_text("The credit that the weather's licence asks for."))}
    forecast = scale | step | credit | {
        "issued_at": _time("When the forecast was made."),
        "updated_at": _or_null(_time("When it last had an intraday update.")),
        "last_reading": _time("The end of the newest reading that the values follow."),
        "end": _time("Where it ends. If runs fail, the last forecast is still served."),
        "days": _list(_ref("Day")),
        "points": _list(_ref("Point")),
    }  # fmt: skip
    past = scale | simulated | credit | {"start": _time(), "end": _time()}
    point = {
        "time": _time("The start of the interval."),
        "model": _text(),
        "quality": _text("`ok`, or flags separated by commas."),
        "value": _number("The expected mean power."),
        **dict.fromkeys(("p10", "p50", "p90"), _number()),
    }
    further = "^p([0-9][0-9_]*|_exceed)$"
    role, date = _choice("published", "challenger", "replayed", "intraday"), _text(format="date")
    return {
        "Error": _object({"error": _text()}),
        "Sites": _object(simulated | {"sites": _list(_ref("Site"))}),
        "Site": _object(
            scale | step
            | {"status": _choice(*(level.word for level in Level)), "problems": _text()}
            | dict.fromkeys(("model", "quality"), _or_null(_text()))
            | dict.fromkeys(("issued_at", "end", "last_reading"), _or_null(_time()))
            | {"next_run": _time()}
            | dict.fromkeys(("wape_7d", "skill_7d", "p_exceed"), _or_null(_number()))
        ),
        "Forecast": _object(forecast | simulated | {"today": _or_null(_ref("Day"))}),
        "Forecasts": _object(simulated | {
            "next": _or_null(_text("The next page, relative to this one.")),
            "missing": _list(_object({"site": _text(), "error": _text()})),
            "forecasts": _list(_object(forecast)),
        }),
        "Day": _object({
            "date": date,
            "energy": _number("In the unit times hours."),
            "peak": _number(),
            "peak_time": _time(),
            "p_exceed": _or_null(_number("The highest chance of exceeding the site's limit.")),
        }),
        "Point": _object(point) | {"patternProperties": {further: _number()}},
        "History": _object(past | {"points": _list(_ref("PastPoint"))}),
        "PastPoint": _object(
            point
            | {"issued_at": _time(), "run_at": _text(), "role": _choice("published", "replayed")}
            | {"actual": _or_null(_number("The measured mean power."))}
        ) | {"patternProperties": {further: _or_null(_number())}},
        "Scores": _object(past | {"scores": _list(_ref("Score"))}),
        "Score": _object({
            "date": date,
            "role": role,
            "model": _text("`published` is whatever consumers received."),
            "run_at": _or_null(_text()),
            "day_ahead": {"type": "boolean", "description": "The last run before the day."},
            "intervals": {"type": "integer"},
            **{
                name: _or_null(_number("In the unit." if name in SCORES_IN_UNIT else "A ratio."))
                for name in SCORES
            },
        }),
    }  # fmt: skip


def _object(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _ref(name: str, section: str = "schemas") -> Schema:
    return {"$ref": f"#/components/{section}/{name}"}


def _choice(*words: str) -> Schema:
    return {"type": "string", "enum": list(words)}


def _text(meaning: str = "", **more: str) -> Schema:
    return {"type": "string", **more} | ({"description": meaning} if meaning else {})


def _time(meaning: str = "") -> Schema:
    return _text(meaning, format="date-time")


def _number(meaning: str = "") -> Schema:
    return _text(meaning) | {"type": "number"}
