"""Home Assistant's statistics as a source, through its WebSocket API.

It keeps them by the hour for ever, and by five minutes for ten days. A mean is stamped at the start
of its period. A sum, which runs on through the meter's resets, is stamped at the end as a counter.
A rain gauge's sum is given as its rise per hour, since precipitation is no running total.
"""

import json
import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from fnmatch import fnmatchcase
from itertools import count, pairwise
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
from websockets.exceptions import InvalidHandshake, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from forecasters.durations import HOUR_MS, HOUR_NS
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources import refused_tokens
from morrowatt.sources.protocol import (
    UNIT_TAG,
    SourceError,
    Terms,
    secret_of,
    shortened,
    to_points,
)
from morrowatt.stores.protocol import Cause, Points, Selection, Tags, nanoseconds

Ask = Callable[..., Any]
"""Sends a command, given by its type and its arguments, and returns the result."""
Statistic = dict[str, Any]

ENTITY_TAG = "entity_id"
SLICE = 92 * 24 * HOUR_NS
RAIN_UNITS = ("mm", "cm", "in")
MAX_MESSAGE_BYTES = 2**26

# The library's debug lines would show the token.
_silent = logging.Logger(__name__, logging.CRITICAL)


class HomeAssistantSource:
    terms = Terms("entity with statistics", None, "tag")

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self.keep_copy, self._settings = name, settings.keep_copy, settings

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if selection.as_text:
            return
        first, stop = _span(start, end)
        with self._session() as ask:
            for statistic, tags in _matching(ask, selection):
                for span in pairwise([*range(first, stop, SLICE), stop]):
                    if points := _points(ask, selection, statistic, tags, *span):
                        yield points

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        """Search back from the end, in spans that grow."""
        if selection.as_text:
            return []
        (first, stop), found = _span(start, end), []
        with self._session() as ask:
            for statistic, tags in _matching(ask, selection):
                until, length, points = stop, 24 * HOUR_NS, None
                while until > first and not points:
                    since = max(first, until - length)
                    points = _points(ask, selection, statistic, tags, since, until)
                    until, length = since, 8 * length
                found += [Points(points.measurement, tags, points.fields[-1:])] if points else []
        return found

    def schema(self) -> dict[str, list[str]]:
        with self._session() as ask:
            return {one["statistic_id"]: ["value"] for one in ask("recorder/list_statistic_ids")}

    def probe(self) -> None:
        with self._session() as ask:
            ask("recorder/get_statistics_metadata", statistic_ids=["sensor.morrowatt"])

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        """Do nothing: each call has its own connection."""

    @contextmanager
    def _session(self) -> Iterator[Ask]:
        """Connect and log in, and turn whatever fails into a `SourceError`."""
        settings, token = self._settings, secret_of(self.name, self._settings)
        seconds, ids = settings.timeout.total_seconds(), count(1)
        refusal = self._error(f"refused the token; {refused_tokens.REMEDY}", "denied")
        if token and refused_tokens.is_refused(settings.url, token):
            raise refusal

        def ask(kind: str, **arguments: Any) -> Any:
            peer.send(json.dumps({"id": next(ids), "type": kind, **arguments}))
            answer = json.loads(peer.recv(seconds))
            if not answer["success"]:
                said = shortened(answer["error"]["message"])
                raise self._error(f"refused {kind} ({said}); check that its recorder runs", "busy")
            return answer["result"]

        try:
            is_secure = settings.url.startswith("https")
            # Given a socket, the library follows no redirect, which would get the token.
            with (
                self._connection() as connection,
                connect(
                    f"ws{settings.url.removeprefix('http').rstrip('/')}/api/websocket",
                    ssl=ssl.create_default_context(cafile=settings.ca_file) if is_secure else None,
                    sock=connection,
                    open_timeout=seconds,
                    close_timeout=1,
                    max_size=MAX_MESSAGE_BYTES,
                    logger=_silent,
                ) as peer,
            ):
                if json.loads(peer.recv(seconds))["type"] != "auth_required":
                    raise InvalidHandshake
                if not token:  # A failed login would count towards a ban of this address.
                    raise self._error(f"needs a token; {refused_tokens.REMEDY}", "denied")
                peer.send(json.dumps({"type": "auth", "access_token": token}))
                if json.loads(peer.recv(seconds))["type"] != "auth_ok":
                    refused_tokens.remember(settings.url, token)
                    raise refusal
                yield ask
        except (OSError, WebSocketException, ValueError, LookupError, TypeError) as error:
            raise self._failure(error) from None

    def _connection(self) -> socket.socket:
        url = urlsplit(self._settings.url)
        address = url.hostname, url.port or (443 if url.scheme == "https" else 80)
        connection = socket.create_connection(address, self._settings.timeout.total_seconds())
        connection.settimeout(None)
        return connection

    def _failure(self, error: Exception) -> SourceError:
        setting = f"sources.{self.name}"
        status = error.response.status_code if isinstance(error, InvalidStatus) else 0
        if isinstance(error, ssl.SSLError):
            remedy = f"for a private CA set {setting}.ca_file"
            return self._error(f"gives no trusted TLS connection ({error}); {remedy}", "denied")
        if isinstance(error, TimeoutError):
            remedy = f"if it is merely slow, raise {setting}.timeout"
            return self._error(f"did not answer in time; {remedy}", "unreachable")
        if status in (401, 403):
            remedy = "check its ip_bans.yaml, and any proxy before it"
            return self._error(f"answered {status}; {remedy}", "denied")
        if status >= 500:
            return self._error(f"answered {status}; check that it is running", "busy")
        if isinstance(error, InvalidHandshake) or not isinstance(
            error, OSError | WebSocketException
        ):
            remedy = f"check {setting}.url, and that any proxy passes WebSockets on"
            return self._error(f"does not answer with its WebSocket API; {remedy}", "format")
        cause = getattr(error, "strerror", None) or "the connection was closed"
        remedy = f"check {setting}.url and that it is running, on port 8123 or 80"
        return self._error(f"cannot be reached ({cause}); {remedy}", "unreachable")

    def _error(self, text: str, cause: Cause) -> SourceError:
        return SourceError(self.name, f"Home Assistant at {self._settings.url} {text}", cause)


def _matching(ask: Ask, selection: Selection) -> Iterator[tuple[Statistic, Tags]]:
    """Yield the selected statistics with their tags. Those of a pattern are told apart by one."""
    wanted = selection.measurement
    is_pattern = "*" in wanted
    if is_pattern:
        every = ask("recorder/list_statistic_ids")
    else:
        every = ask("recorder/get_statistics_metadata", statistic_ids=[wanted])
    for statistic in every:
        entity, unit = statistic["statistic_id"], statistic["statistics_unit_of_measurement"]
        tags = {UNIT_TAG: unit} if unit else {}
        tags |= {ENTITY_TAG: entity.removeprefix("sensor.")} if is_pattern else {}
        has_tags = all(tags.get(key, "") == value for key, value in selection.tags.items())
        if has_tags and (not is_pattern or fnmatchcase(entity, wanted)):
            yield statistic, tags


def _points(
    ask: Ask, selection: Selection, statistic: Statistic, tags: Tags, start: int, end: int
) -> Points | None:
    """Return the statistic's points in the span: by five minutes where it has them, else hourly."""
    entity, unit_class = statistic["statistic_id"], statistic["unit_class"]
    column, stamp = ("sum", "end") if statistic["has_sum"] else ("mean", "start")
    request = {
        "statistic_ids": [entity],
        "types": [column],
        # Whole hours, and two before, so that the choice for an hour is the same in any span.
        "start_time": pd.Timestamp((start // HOUR_NS - 2) * HOUR_NS, tz="UTC").isoformat(),
        "end_time": pd.Timestamp((end // HOUR_NS + 1) * HOUR_NS, tz="UTC").isoformat(),
    }
    if unit_class and UNIT_TAG in tags:  # Else it converts to whatever unit it displays.
        request["units"] = {unit_class: tags[UNIT_TAG]}
    hourly, fine = (
        [row for row in answer.get(entity, []) if row.get(column) is not None]
        for answer in (
            ask("recorder/statistics_during_period", period=period, **request)
            for period in ("hour", "5minute")
        )
    )
    rows = _finest(hourly, fine)
    times = np.array([row[stamp] for row in rows], np.int64) * 10**6
    values = np.array([row[column] for row in rows], float)
    if column == "sum" and tags.get(UNIT_TAG) in RAIN_UNITS:
        times, values = times[:-1], np.diff(values) * HOUR_NS / np.diff(times)
    inside = (times >= start) & (times < end)
    return to_points(selection, tags, times[inside], values[inside]) if inside.any() else None


def _finest(hourly: list[dict[str, Any]], fine: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the five-minute rows, and the hourly ones where those are purged or partly so."""
    starts = {row["start"] for row in fine}
    hours = {start // HOUR_MS for start in starts}
    coarse = {
        hour: row
        for row in hourly
        if (hour := row["start"] // HOUR_MS) not in hours
        or (hour - 1 not in hours and row["start"] not in starts)
    }
    kept = [row for row in fine if row["start"] // HOUR_MS not in coarse]
    return sorted([*coarse.values(), *kept], key=lambda row: row["start"])


def _span(start: datetime, end: datetime) -> tuple[int, int]:
    return max(24 * HOUR_NS, nanoseconds(start)), min(2**62, nanoseconds(end))
