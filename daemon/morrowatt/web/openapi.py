"""The OpenAPI description of the routes. A test holds it to their real answers."""

from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from morrowatt.web import answers
from morrowatt.web.parameters import (
    HISTORY_DAYS,
    MAX_DAYS,
    MAX_POINTS,
    HistoryQuery,
    PageQuery,
    Query,
    ScenariosQuery,
    ScoresQuery,
    SiteForecastQuery,
    SummaryQuery,
)

Schema = dict[str, Any]


class Route(NamedTuple):
    """A route that answers with a table, in JSON or CSV."""

    answer: type[answers.Answer]
    query: type[Query]
    summary: str


ROUTES = {
    "sites": Route(answers.Sites, Query, "Every site and how it is doing, worst first"),
    "forecasts": Route(answers.Forecasts, PageQuery, "The current forecasts, in pages"),
    "sites/{site}/forecast": Route(
        answers.Forecast, SiteForecastQuery, "A site's current forecast"
    ),
    "sites/{site}/scenarios": Route(
        answers.Scenarios, ScenariosQuery, "Equally likely paths of the current forecast"
    ),
    "sites/{site}/summary": Route(
        answers.Summary, SummaryQuery, "The energy, peak, low and risks of any span"
    ),
    "sites/{site}/history": Route(
        answers.History,
        HistoryQuery,
        f"Past forecasts as issued, beside the actuals; by default of {HISTORY_DAYS} days, "
        f"and at most of {MAX_DAYS} days or {MAX_POINTS:,} intervals",
    ),
    "sites/{site}/scores": Route(
        answers.Scores, ScoresQuery, f"Daily scores by model and run, of at most {MAX_DAYS} days"
    ),
}
SCHEMAS = "#/components/schemas/{model}"
TEXT = {"type": "string"}
SITE_IN_PATH = {"name": "site", "in": "path", "required": True, "schema": TEXT}
ERRORS = {
    "400": "An unknown parameter, a value that cannot be used, or a request that is too large.",
    "404": "No such site.",
    "503": "No forecast yet, or the store is down or busy. Try again after `Retry-After`.",
}


@cache
def description() -> Schema:
    paths = {}
    for path, route in ROUTES.items():
        operation = _operation(path, route)
        paths[f"/api/v1/{path}"] = {"get": operation}
        paths[f"/api/v1/{path}.csv"] = {"get": _as_csv(operation)}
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
            "description": "Read-only. Later versions may add keys to an answer.",
        },
        # Relative to this document, so that it holds behind a proxy too.
        "servers": [{"url": "../.."}],
        "paths": paths,
        "components": {"schemas": _schemas()},
    }


def _operation(path: str, route: Route) -> Schema:
    content = _as_json(route.answer) | {"text/csv": {"schema": TEXT}}
    errors = {"400": ERRORS["400"]} if route.query is Query else ERRORS
    return {
        "operationId": f"get{route.answer.__name__}",
        "summary": route.summary,
        "parameters": [SITE_IN_PATH] * ("{site}" in path) + _parameters(route.query),
        "responses": {"200": {"description": route.summary, "content": content}}
        | {
            status: {"description": text, "content": _as_json(answers.Error)}
            for status, text in errors.items()
        },
    }


def _as_json(answer: type[answers.Answer]) -> Schema:
    return {"application/json": {"schema": {"$ref": SCHEMAS.format(model=answer.__name__)}}}


def _as_csv(operation: Schema) -> Schema:
    answer = {"description": "The table alone", "content": {"text/csv": {"schema": TEXT}}}
    return operation | {
        "operationId": operation["operationId"] + "AsCsv",
        "parameters": [each for each in operation["parameters"] if each["name"] != "format"],
        "responses": operation["responses"] | {"200": answer},
    }


def _plain(
    summary: str, media: str = "text/plain", kind: str = "string", may_fail: bool = False
) -> Schema:
    content = {media: {"schema": {"type": kind}}}
    answers = {"200": "Yes", "503": "No"} if may_fail else {"200": summary}
    responses = {code: {"description": text, "content": content} for code, text in answers.items()}
    return {"get": {"summary": summary, "responses": responses}}


class _Untitled(GenerateJsonSchema):
    """Leaves out the titles that pydantic would make of the fields' names."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _parameters(query: type[Query]) -> list[Schema]:
    parameters = []
    for name, field in query.model_json_schema(schema_generator=_Untitled)["properties"].items():
        meaning = " ".join(field.pop("description").split())
        # A query cannot say null: a parameter is left out instead.
        schema = field["anyOf"][0] if "anyOf" in field else field
        parameters.append({"name": name, "in": "query", "description": meaning, "schema": schema})
    return parameters


def _schemas() -> Schema:
    models = [route.answer for route in ROUTES.values()]
    models.append(answers.Error)
    _, found = models_json_schema(
        [(model, "validation") for model in models],
        ref_template=SCHEMAS,
        schema_generator=_Untitled,
    )
    return dict(found["$defs"])
