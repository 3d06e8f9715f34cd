"""Turns what InfluxDB or the network answers into a `StoreError` with a cause and a remedy."""

import json
import re
from contextlib import suppress

from morrowatt.settings.secrets import without_secrets
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.http import connection_fault, seconds_to_wait
from morrowatt.stores.protocol import Cause, StoreError

MAX_RETRY_AFTER = 3600.0
CREATE = (
    "create it, or correct store.database and store.retention_policy; on InfluxDB 2, a bucket "
    "that the token may not read looks the same"
)
RIGHTS = "give the user or token read and write rights on the database"
# The limits on a query of InfluxDB 3 Core, of Cloud Serverless, and of 1.x.
TOO_LARGE = "file limit|would process more than|max-select-point limit"
# Patterns in the server's message, with what they mean. The status alone is not reliable.
KNOWN_MESSAGES: tuple[tuple[str, Cause, str], ...] = (
    ("upper bound", "rejected", "lengthen the policy's FUTURE LIMIT to beyond the horizon"),
    ("outside write window", "expired", "lengthen the retention, PAST LIMIT or FUTURE LIMIT"),
    ("(beyond|outside|outside of)( the)? retention", "expired", "lengthen the retention"),
    ("database .*not found|retention policy not (found|set)", "missing_database", CREATE),
    ("no dbrp mapping", "missing_database", "map the bucket with `influx v1 dbrp create`"),
    ("no space left|disk quota", "full", "free some space on its disk"),
    ("not authorized|insufficient permissions", "denied", RIGHTS),
    (
        "type conflict|invalid column type",
        "rejected",
        "another writer uses this measurement; drop or rename it",
    ),
    ("number of (columns|tables)", "rejected", "raise that limit, or use another database"),
)


class TooLargeError(StoreError):
    """A smaller request may succeed."""


def from_answer(
    settings: StoreSettings, status: int, body: str | bytes, retry_after: str | None = None
) -> StoreError:
    """Return the error for the server's refusal."""
    said = _message_in(body)
    what = f"InfluxDB at {settings.url} answered {status if status != 200 else 'with an error'}"
    what += f" ({said})" if said else ""
    for pattern, cause, remedy in KNOWN_MESSAGES:
        if re.search(pattern, said.lower()):
            return StoreError(f"{what}; {remedy}{_bucket_hint(settings, cause)}", cause)
    if status == 413 or re.search(TOO_LARGE, said.lower()):
        return TooLargeError(f"{what}; raise that limit on the server")
    if status == 401:
        return StoreError(f"{what}; check store.username and the password or token", "denied")
    if status == 403:
        return StoreError(f"{what}; {RIGHTS}", "denied")
    if status == 404:
        return StoreError(f"{what}; check store.url and store.database", "missing_database")
    if status == 429 or status >= 500:
        message = f"{what}; if this lasts, look at its log and quota"
        return StoreError(message, "busy", min(seconds_to_wait(retry_after), MAX_RETRY_AFTER))
    remedy = "set store.url to the address it redirects to" if status // 100 == 3 else "see its log"
    return StoreError(f"{what}; {remedy}")


def will_last(body: bytes) -> bool:
    """Return whether a refusal names a cause that trying again cannot mend, whatever its status."""
    said = _message_in(body).lower()
    return any(re.search(pattern, said) for pattern in (TOO_LARGE, *(m[0] for m in KNOWN_MESSAGES)))


def from_network(settings: StoreSettings, error: Exception) -> StoreError:
    """Return the error for a failed connection."""
    return StoreError(*connection_fault(error, f"InfluxDB at {settings.url}", "store"))


def cut_short(settings: StoreSettings) -> StoreError:
    """Return the error for an incomplete answer."""
    return StoreError(
        f"the answer from {settings.url} was cut short, or is not InfluxDB's; "
        "check store.url, any proxy, and the server's max-row-limit",
        "busy",
    )


def not_influxdb(settings: StoreSettings) -> StoreError:
    """Return the error for a server that imitates /query, as VictoriaMetrics does."""
    return StoreError(
        f"the server at {settings.url} does not answer InfluxQL as InfluxDB does; VictoriaMetrics "
        "and its like cannot be the store, so point store.url at InfluxDB or at an SQLite file",
        "format",
    )


def _bucket_hint(settings: StoreSettings, cause: Cause) -> str:
    database, slash, policy = (settings.database or "").partition("/")
    if cause != "missing_database" or not slash:
        return ""
    return (
        f'; a bucket named {settings.database} is written as database = "{database}", '
        f'with retention_policy = "{policy}" unless that is its default'
    )


def _message_in(body: str | bytes) -> str:
    text = body.decode(errors="replace") if isinstance(body, bytes) else body
    with suppress(ValueError, AttributeError, LookupError, TypeError):
        document = json.loads(text)
        text = str(document.get("error") or document.get("message") or text)
        # InfluxDB 3 gives the reason for a refused write apart, for one line or for several.
        data = document.get("data") or []
        text += f": {(data[0] if isinstance(data, list) else data)['error_message']}"
    return " ".join(without_secrets(text, even_short=True).split())[:600]
