"""Reads the query parameters of the API's routes, and refuses what cannot be used."""

import re
from datetime import UTC, datetime, time, timedelta

from flask import request
from werkzeug.exceptions import BadRequest

from morrowatt.records.schedule import day_start
from morrowatt.settings.fields import parse_clock_time, parse_delay
from morrowatt.settings.site import Site
from morrowatt.units import WATTS

DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
# A plus sign arrives as a space unless the caller has encoded it.
RELATIVE = re.compile(rf"(now|{'|'.join(DAYS)})?(?:([-+ ])(\d[\d.]*(?:s|min|m|h|d)))?")
MAX_DISTANCE = timedelta(days=36_500)
HISTORY_DAYS = 7
# What one answer holds at most, which keeps it to a few seconds and megabytes.
MAX_DAYS, MAX_POINTS = 366, 100_000
SITES_PER_PAGE, MAX_SITES_PER_PAGE, MAX_PATTERNS = 200, 1000, 200

Span = tuple[datetime | None, datetime | None]


def allow_only(*known: str) -> None:
    """Refuse unknown query parameters. With a misspelt `unit`, a caller would take kW for W."""
    if unknown := sorted(request.args.keys() - set(known)):
        raise BadRequest(f"Unknown parameter {unknown[0][:40]!r}; use {', '.join(known)}.")


def wanted_unit(site: Site) -> str:
    if (unit := request.args.get("unit", site.unit)) not in WATTS:
        raise BadRequest(f"Unknown unit {unit[:40]!r}; use one of {', '.join(WATTS)}.")
    return unit


def wanted_run() -> time | None:
    if (text := request.args.get("run_at")) is None:
        return None
    try:
        return parse_clock_time(text[:40])
    except ValueError as error:
        raise BadRequest(f"run_at={error}.") from None


def wanted_limit(default: int, highest: int) -> int:
    text = request.args.get("limit", str(default))
    if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= highest:
        raise BadRequest(f"limit={text[:40]!r} is not a number of sites from 1 to {highest}.")
    return int(text)


def wanted_span(site: Site, now: datetime) -> Span:
    """Return `start` and `end`. An `end` like +24h counts from a `start` that names a time."""
    start = _moment("start", site, now, now)
    is_fixed = not request.args.get("start", "").startswith(("+", "-", " "))
    is_length = request.args.get("end", "").startswith(("+", " "))
    return start, _moment("end", site, now, start if start and is_fixed and is_length else now)


def past_span(
    site: Site, now: datetime, days: int, longest: timedelta
) -> tuple[datetime, datetime]:
    """Return the wanted span, by default `days` local days before its end, and up to now."""
    start, end = wanted_span(site, now)
    end = end or now
    start = start or day_start(site, end, -days)
    if end < start:
        raise BadRequest("The span ends before it starts; give an `end` after `start`.")
    if end == start and "end" in request.args:
        raise BadRequest("The span is empty, since `end` is not included; for a day, use end=+1d.")
    # An hour more, since a local day may have 25.
    if end - start > longest + timedelta(hours=1):
        raise BadRequest(
            f"The span is longer than {longest.days} days, the most that one request gives for "
            "this site; ask for it in parts, with `start` and `end`."
        )
    return start, end


def _moment(name: str, site: Site, now: datetime, base: datetime) -> datetime | None:
    """Return the parameter's time. A duration alone counts from `base`."""
    if (text := request.args.get(name)) is None:
        return None
    try:
        if text and (match := RELATIVE.fullmatch(text)):
            word, sign, length = match.groups()
            moment = day_start(site, now, DAYS[word]) if word in DAYS else now if word else base
            moment = moment.astimezone(UTC) + parse_delay(length or 0) * (-1 if sign == "-" else 1)
        else:
            given = datetime.fromisoformat(text[:16] + text[16:].replace(" ", "+"))
            moment = given if given.tzinfo else site.place.moment(given.date(), given.time())
        if abs(moment - now) < MAX_DISTANCE:
            return moment.astimezone(UTC)
    except (ValueError, OverflowError):
        pass
    raise BadRequest(
        f"{name}={text[:40]!r} is not a usable time; use now, today, tomorrow, yesterday, "
        "+24h, -7d, a local date such as 2024-06-01, or 2024-06-01T12:00Z."
    )
