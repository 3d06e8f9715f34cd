"""Answers with a table, in JSON or CSV."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from flask import Response, request

from morrowatt.web.shape import in_utc

Record = Mapping[str, Any]

TYPES = {"json": "application/json", "csv": "text/csv"}
# Also after a semicolon, where spreadsheets in many countries start a new cell.
FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")


def table_response(
    heading: Record, key: str, columns: Sequence[str], records: Sequence[Record], file_name: str
) -> Response:
    """Answer in the requested format.

    JSON has the records under `key`, after the `heading`. CSV has only the records.
    """
    if wanted_format() == "json":
        return json_response(
            {**heading, key: [{n: record[n] for n in columns} for record in records]}
        )
    rows = ([record[name] for name in columns] for record in records)
    return csv_response(columns, rows, heading.get("unit"), file_name)


def json_response(body: Record | Sequence[Record]) -> Response:
    text = json.dumps(body, default=in_utc, allow_nan=False)
    return Response(text, headers={"Vary": "Accept"}, mimetype=TYPES["json"])


def csv_response(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], unit: str | None, file_name: str
) -> Response:
    """Answer with the rows, and any `unit` in a last column, since a file has no heading."""
    writer, last = csv.writer(lines := io.StringIO(), lineterminator="\n"), [unit] * bool(unit)
    writer.writerow([*columns, *["unit"] * len(last)])
    writer.writerows([*map(_cell, row), *last] for row in rows)
    plain_name = re.sub(r"[^A-Za-z0-9]+", "-", file_name).strip("-")[-100:]
    headers = {"Vary": "Accept", "Content-Disposition": f'attachment; filename="{plain_name}.csv"'}
    return Response(lines.getvalue(), headers=headers, mimetype=TYPES["csv"])


def wanted_format() -> str:
    accepted = request.accept_mimetypes.best_match(list(TYPES.values()))
    implied = "csv" if request.path.endswith(".csv") or accepted == TYPES["csv"] else "json"
    return request.args.get("format", implied)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.6g}")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return FORMULA_START.sub(lambda start: f"{start[1]}'", value)
    return in_utc(value) if isinstance(value, datetime) else value
