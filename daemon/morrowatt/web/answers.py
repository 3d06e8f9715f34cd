"""A table as JSON or as CSV, whichever the request asks for."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from flask import Response, request
from werkzeug.exceptions import BadRequest

Record = Mapping[str, Any]

TYPES = {"json": "application/json", "csv": "text/csv"}
# Also after a semicolon, where spreadsheets in many countries start a new cell.
FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")


def answer(
    heading: Record, key: str, columns: Sequence[str], records: Sequence[Record], file_name: str
) -> Response:
    """JSON has the records under `key`, after the `heading`. CSV has only the records."""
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
