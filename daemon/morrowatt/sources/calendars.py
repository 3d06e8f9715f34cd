"""Reads the entries of a calendar: an iCalendar file or address, or one in Home Assistant.

No message repeats an address or another program's words about it, since it may hold a key.
"""

import json
import time
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode, urlsplit

import urllib3
from urllib3.exceptions import HTTPError, MaxRetryError, SSLError

from morrowatt.errors import RunError, UserError
from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.statements import Calendar
from morrowatt.sources import refused_tokens
from morrowatt.stores.http import open_pool

MAX_MEGABYTES = 20
MAX_ENTRIES = 50_000
TIMEOUT_SECONDS = 15.0
MAX_REDIRECTS = 5
HALF_DAY = timedelta(hours=12)


class CalendarError(RunError):
    """A calendar cannot be read."""


class Entry(NamedTuple):
    """One occurrence, without its title. A date is a midnight, and a time may lack a zone."""

    start: date | datetime
    end: date | datetime
    """Not included."""


def read_calendar(
    calendar: Calendar, sources: Mapping[str, SourceSettings], start: date, end: date
) -> list[Entry]:
    """Return the occurrences in the span that last over half a day."""
    try:
        if calendar.source:
            entries = _from_home_assistant(calendar, sources.get(calendar.source), start, end)
        else:
            entries = _occurrences(_content(calendar), start, end)
    except (CalendarError, UserError) as error:
        raise CalendarError(f"{calendar.title} cannot be read: {error}") from None
    return [entry for entry in entries if _is_long(entry)]


def _is_long(entry: Entry) -> bool:
    start, end = (
        edge if isinstance(edge, datetime) else datetime.combine(edge, datetime.min.time())
        for edge in entry
    )
    if not (start.tzinfo and end.tzinfo):
        start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
    return end - start > HALF_DAY


def _content(calendar: Calendar) -> bytes:
    if calendar.url:
        parts = urlsplit(calendar.url.get_secret_value())
        login, _, host = parts.netloc.rpartition("@")
        url = parts._replace(netloc=host).geturl()
        headers = urllib3.make_headers(
            basic_auth=unquote(login) or None, basic_auth_encoding="utf8"
        )
        status, body = _get(open_pool(url, TIMEOUT_SECONDS), url, headers, MAX_REDIRECTS)
        if status != 200:
            raise CalendarError(f"it answered {status}; check its address")
        return body
    assert calendar.file
    try:
        with calendar.file.expanduser().open("rb") as file:
            return _within_limit(iter(lambda: file.read(2**20), b""))
    except OSError as error:
        raise CalendarError(f"{error.strerror}; check its path") from None


def _get(
    pool: urllib3.PoolManager, url: str, headers: Mapping[str, str], redirects: int
) -> tuple[int, bytes]:
    """Return the status and the body. It is asked once, since a retry would log the address."""
    once = urllib3.Retry(
        None, connect=0, read=0, other=0, redirect=redirects, raise_on_redirect=False,
        respect_retry_after_header=False,
    )  # fmt: skip
    try:
        with pool, pool.request(
            "GET", url, headers=headers, retries=once, preload_content=False
        ) as response:  # fmt: skip
            return response.status, _within_limit(iter(lambda: response.read1(2**16), b""))
    except (HTTPError, OSError, ValueError) as error:
        if isinstance(error.reason if isinstance(error, MaxRetryError) else error, SSLError):
            raise CalendarError(
                "it gives no trusted TLS connection; check its certificate"
            ) from None
        raise CalendarError(
            "its server does not answer; check its address and the network"
        ) from None


def _within_limit(pieces: Iterable[bytes]) -> bytes:
    content, deadline = bytearray(), time.monotonic() + 2 * TIMEOUT_SECONDS
    for piece in pieces:
        content += piece
        if len(content) > MAX_MEGABYTES * 2**20:
            raise CalendarError(f"it is over {MAX_MEGABYTES} MB; keep closures in one of their own")
        if time.monotonic() > deadline:
            raise CalendarError("it comes too slowly; check its server")
    return bytes(content)


def _occurrences(content: bytes, start: date, end: date) -> list[Entry]:
    import icalendar  # Only few sites have a calendar, so the others do not wait for these.
    import recurring_ical_events

    try:
        calendar: Any = icalendar.Calendar.from_ical(content)
        if calendar.name != "VCALENDAR":
            raise ValueError
        # Meetings close no day, and unfolding them is nearly all the work in a personal calendar.
        calendar.subcomponents = list(filter(_may_close, calendar.subcomponents))
        if any(map(_repeats_within_days, calendar.walk("VEVENT"))):
            raise CalendarError("an entry repeats several times a day; let it repeat daily at most")
        query, entries = recurring_ical_events.of(calendar), dict[Entry, None]()
        # Year by year, so that an endless flood of entries is refused early.
        count, edges = 0, [start, *(date(y + 1, 1, 1) for y in range(start.year, end.year)), end]
        for span in pairwise(dict.fromkeys(edges)):
            events = query.between(*span)
            if (count := count + len(events)) > MAX_ENTRIES:
                raise CalendarError(f"it has over {MAX_ENTRIES:,} entries; remove some")
            entries |= dict.fromkeys(_entry(event) for event in events if not _is_cancelled(event))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, OSError):
        raise CalendarError("it is no valid iCalendar; export it again as .ics") from None
    return list(entries)


def _entry(event: Any) -> Entry:
    start, end = event["DTSTART"].dt, event["DTEND"].dt
    is_one_day = start == end and not isinstance(start, datetime)  # Many programs write it so.
    return Entry(start, start + timedelta(1) if is_one_day else end)


def _is_cancelled(event: Any) -> bool:
    return str(event.get("STATUS")).upper() == "CANCELLED"


def _may_close(part: Any) -> bool:
    """Return False for an entry of half a day or less, and True for any other part."""
    if part.name != "VEVENT" or "RECURRENCE-ID" in part or "RDATE" in part:
        return True
    start = part["DTSTART"].dt
    if not isinstance(start, datetime):
        return True
    length = part["DURATION"].dt if "DURATION" in part else timedelta()
    return _is_long(Entry(start, part["DTEND"].dt if "DTEND" in part else start + length))


def _repeats_within_days(event: Any) -> bool:
    rules = event.get("RRULE", [])
    return any(
        {"SECONDLY", "MINUTELY", "HOURLY"} & set(rule["FREQ"])
        or any(len(rule.get(key, ())) > 1 for key in ("BYHOUR", "BYMINUTE", "BYSECOND"))
        for rule in (rules if isinstance(rules, list) else [rules])
    )


def _from_home_assistant(
    calendar: Calendar, source: SourceSettings | None, start: date, end: date
) -> list[Entry]:
    if source is None or source.type != "home-assistant":
        raise CalendarError("it needs a Home Assistant among the settings' [sources]; use --site")
    if not (token := source.secret()):
        raise CalendarError(f"Home Assistant needs a token; {refused_tokens.REMEDY}")
    status, body = 401, b""
    if not refused_tokens.is_refused(source.url, token):
        span = urlencode({"start": f"{start}T00:00:00Z", "end": f"{end}T00:00:00Z"})
        url = f"{source.url.rstrip('/')}/api/calendars/{calendar.calendar}?{span}"
        pool = open_pool(url, source.timeout.total_seconds(), source.ca_file)
        status, body = _get(pool, url, {"Authorization": f"Bearer {token}"}, redirects=0)
        if status == 401:
            refused_tokens.remember(source.url, token)
    if status == 401:
        raise CalendarError(f"Home Assistant refused the token; {refused_tokens.REMEDY}")
    if status in (400, 404):
        raise CalendarError("Home Assistant has no such calendar; check the entity's name")
    if status != 200:
        raise CalendarError(f"Home Assistant answered {status}; check its log")
    try:
        return [Entry(_edge(each["start"]), _edge(each["end"])) for each in json.loads(body)]
    except (ValueError, TypeError, LookupError):
        raise CalendarError(f"that is not its API; check sources.{calendar.source}.url") from None


def _edge(given: Mapping[str, str]) -> date | datetime:
    if "date" in given:
        return date.fromisoformat(given["date"])
    return datetime.fromisoformat(given["dateTime"])
