"""Prometheus and VictoriaMetrics as a source.

It reads raw samples, with a range selector in an instant query. `query_range` would repeat each
sample until the next, and so hide the gaps. Times are milliseconds here, as they are on the server.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, pairwise
from typing import Any, TypeVar
from urllib.parse import urlencode

import numpy as np
import urllib3
from numpy.typing import NDArray
from urllib3.exceptions import HTTPError

from forecasters.durations import DAY_MS
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources.protocol import SourceError, Terms, secret_of, shortened, to_points
from morrowatt.stores.http import BriefRetry, connection_fault, login_headers, open_pool
from morrowatt.stores.protocol import Points, Selection, Tags, nanoseconds, to_frame

T = TypeVar("T")

MILLISECOND = timedelta(milliseconds=1)
SAMPLES_PER_QUERY = 100_000
SAMPLES_PER_LAST_POINT = 200
MAX_PARTS = 16
MIN_SPAN_MS = 1000
# How the two servers, and those built on Prometheus, refuse a query for its size or its span.
TOO_LARGE = re.compile(
    "too many samples|maxSamplesPer|time range exceeds the limit"
    r"|exceeded (chunks|samples|bytes) limit|exceeded the (maximum number of|aggregated) chunks"
)
OUTSIDE_RETENTION = "denyQueriesOutsideRetention"
RETENTION_MARGIN_MS = 3_600_000
BINS_PER_QUERY = 3000
# Other warnings tell of a store that failed, such as one behind `remote_read` or Thanos.
HARMLESS_WARNING = "PromQL "


class TooLargeError(SourceError):
    """A shorter span may succeed."""


class OutsideRetentionError(SourceError):
    """A later start may succeed."""


class _PrometheusRetry(BriefRetry):
    def pauses_after(self, response: urllib3.BaseHTTPResponse) -> Sequence[float]:
        return () if OUTSIDE_RETENTION.encode() in response.data else super().pauses_after(response)


class PrometheusSource:
    terms = Terms("metric", None, "label")

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self.keep_copy, self._settings = name, settings.keep_copy, settings
        seconds = settings.timeout.total_seconds()
        self._http = open_pool(settings.url, seconds, settings.ca_file, _PrometheusRetry)
        self._earliest = 0
        """What the server's refusals have taught: no query may start before this."""

    def read(self, selection: Selection, start: datetime, end: datetime) -> Iterator[Points]:
        if not selection.as_text:
            query = selector(selection.measurement, selection.tags)
            for span in self._slices(query, *_span(start, end), SAMPLES_PER_QUERY):
                yield from self._samples(selection, query, *span)

    def latest(self, selection: Selection, start: datetime, end: datetime) -> list[Points]:
        """Read the newest slice of all series, and then that of each which ended before it."""
        if selection.as_text:
            return []
        span = _span(start, end)
        series = self._series(selector(selection.measurement, selection.tags), *span)
        found = self._last_points(selection, selection.tags, *span, len(series)) if series else {}
        absent = dict.fromkeys(chain.from_iterable(series), "")
        for tags in series:
            if frozenset(tags.items()) not in found:
                found |= self._last_points(selection, {**absent, **tags}, *span, 1)
        return list(found.values())

    def summarise(
        self, selection: Selection, start: datetime, end: datetime, width: timedelta
    ) -> list[Points] | None:
        query, step = selector(selection.measurement, selection.tags), width // MILLISECOND
        first, stop = _span(start, end)
        found: list[Points] = []
        try:
            for since, until in pairwise([*range(first, stop, BINS_PER_QUERY * step), stop]):
                for name in "count", "sum":
                    ask = partial(self._bins, name, query, step)
                    found += self._within_retention(ask, since, until)
        except TooLargeError:
            return None
        return found

    def schema(self) -> dict[str, list[str]]:
        # VictoriaMetrics lists only recent names unless it is given a start.
        return {metric: ["value"] for metric in self._ask("label/__name__/values", start="1")}

    def probe(self) -> None:
        self._query("vector(1)")

    def ping(self) -> None:
        self.probe()

    def close(self) -> None:
        self._http.clear()

    def _last_points(
        self, selection: Selection, tags: Tags, start: int, end: int, series: int
    ) -> dict[frozenset[tuple[str, str]], Points]:
        """Return the last point of each series in the newest slice that has any."""
        query = selector(selection.measurement, tags)
        limit = min(SAMPLES_PER_LAST_POINT * series, SAMPLES_PER_QUERY)
        for span in self._slices(query, start, end, limit, newest_first=True):
            if found := list(self._samples(selection, query, *span)):
                return {
                    frozenset(p.tags.items()): Points(p.measurement, p.tags, p.fields[-1:])
                    for p in found
                }
        return {}

    def _series(self, query: str, start: int, end: int) -> list[Tags]:
        try:
            return [tags for tags, _ in self._counts(query, start, end)]
        except TooLargeError:
            if end - start <= MIN_SPAN_MS:
                raise
        middle = (start + end) // 2
        return self._series(query, start, middle) + self._series(query, middle, end)

    def _slices(
        self, query: str, start: int, end: int, limit: int, newest_first: bool = False
    ) -> Iterator[tuple[int, int]]:
        """Yield the parts of the span that have samples, each with at most `limit`."""
        try:
            count = sum(count for _, count in self._counts(query, start, end))
        except TooLargeError:
            if end - start <= MIN_SPAN_MS:
                raise
            count = MAX_PARTS * limit
        if count <= limit or end - start <= MIN_SPAN_MS:
            yield from [(start, end)] if count else []
            return
        parts = min(MAX_PARTS, math.ceil(1.2 * count / limit))
        spans = list(pairwise(start + (end - start) * n // parts for n in range(parts + 1)))
        for span in reversed(spans) if newest_first else spans:
            yield from self._slices(query, *span, limit, newest_first)

    def _counts(self, query: str, start: int, end: int) -> list[tuple[Tags, int]]:
        """Return each series with its number of samples, which the server counts cheaply."""
        found = self._over(f"count_over_time({query}[", "])", start, end)
        return [(_tags(series), int(float(series["value"][1]))) for series in found]

    def _samples(self, selection: Selection, query: str, start: int, end: int) -> Iterator[Points]:
        # Versions differ on whether a range includes its start, so the edges are cut here.
        for series in self._over(f"{query}[", "]", start, end):
            times, values = _pairs(series)
            if (keep := (times >= start) & (times < end) & np.isfinite(values)).any():
                yield to_points(selection, _tags(series), times[keep] * 10**6, values[keep])

    def _bins(self, name: str, query: str, step: int, start: int, end: int) -> list[Points]:
        """Return the `count` or `sum` of each bin that starts in the span."""
        if (first := -(-start // step) * step) >= end:
            return []
        span = {"start": _seconds(first + step - 1), "end": _seconds(end + step - 2)}
        query = f"{name}_over_time({query}[{step}ms])"
        found = []
        for series in self._evaluate("query_range", query, step=_seconds(step), **span):
            ends, numbers = _pairs(series)
            found.append(
                Points(query, _tags(series), to_frame(ends // step * step * 10**6, {name: numbers}))
            )
        return found

    def _over(self, before: str, after: str, start: int, end: int) -> list[dict[str, Any]]:
        """Run the query that has the span's length between these two texts."""

        def ask(since: int, until: int) -> list[dict[str, Any]]:
            return self._query(f"{before}{until - since}ms{after}", until - 1)

        return self._within_retention(ask, start, end)

    def _within_retention(
        self, ask: Callable[[int, int], list[T]], start: int, end: int
    ) -> list[T]:
        """Ask about as much of the span as the server allows."""
        start = max(start, self._earliest)
        with suppress(OutsideRetentionError):
            return ask(start, end) if start < end else []
        allowed = end
        while allowed - start > RETENTION_MARGIN_MS:
            middle = (start + allowed) // 2
            try:
                self._query("count_over_time(morrowatt_absent[1s])", middle)
                allowed = middle
            except OutsideRetentionError:
                start = middle
        self._earliest = start = allowed + RETENTION_MARGIN_MS  # The edge moves with the clock.
        return ask(start, end) if start < end else []

    def _query(self, query: str, time: int | None = None) -> list[dict[str, Any]]:
        return self._evaluate("query", query, **{} if time is None else {"time": _seconds(time)})

    def _evaluate(self, path: str, query: str, **times: str) -> list[dict[str, Any]]:
        # Without `nocache`, VictoriaMetrics hides the last 30 seconds. The other is for Thanos.
        options = {"nocache": "1", "partial_response": "false"}
        result: list[dict[str, Any]] = self._ask(path, query=query, **options, **times)["result"]
        return result

    def _ask(self, path: str, **parameters: str) -> Any:
        """Return the `data` of the server's answer."""
        url = f"{self._settings.url.rstrip('/')}/api/v1/{path}?{urlencode(parameters)}"
        try:
            response = self._http.request("GET", url, headers=self._login())
        except (HTTPError, OSError) as error:
            raise self._network_error(error) from None
        try:
            answer = json.loads(response.data)
        except ValueError:
            answer = None
        answer = answer if isinstance(answer, dict) else {}
        if response.status != 200 or answer.get("status") != "success" or "data" not in answer:
            raise self._refusal(response.status, str(answer.get("error", "")))
        warnings = [w for w in answer.get("warnings") or [] if not w.startswith(HARMLESS_WARNING)]
        said = shortened("; ".join(warnings))
        if TOO_LARGE.search(said):
            raise self._refusal(response.status, said)
        if warnings or answer.get("isPartial"):
            what = f"{self._settings.url} gave a partial answer" + (f" ({said})" if said else "")
            reason = f"{what}; check the servers that it reads from"
            raise SourceError(self.name, reason, "busy")
        return answer["data"]

    def _login(self) -> dict[str, str]:
        return login_headers(self._settings.username, secret_of(self.name, self._settings))

    def _refusal(self, status: int, said: str) -> SourceError:
        what = f"{self._settings.url} answered {status}" + (f" ({shortened(said)})" if said else "")
        setting = f"sources.{self.name}"
        if OUTSIDE_RETENTION in said:
            return OutsideRetentionError(self.name, f"{what}; remove that flag from the server")
        if TOO_LARGE.search(said):
            return TooLargeError(self.name, f"{what}; raise that limit on the server")
        if status in (401, 403):
            remedy = f"check {setting}.username and the password or token"
            return SourceError(self.name, f"{what}; {remedy}", "denied")
        if status == 429 or status >= 500:
            return SourceError(self.name, f"{what}; if this lasts, look at its log", "busy")
        if said:
            return SourceError(self.name, f"{what}; check the names of the metric and its labels")
        remedy = f"set {setting}.url to the address that comes before /api/v1"
        return SourceError(self.name, f"{what}, and not as Prometheus does; {remedy}", "format")

    def _network_error(self, error: Exception) -> SourceError:
        fault = connection_fault(error, self._settings.url, f"sources.{self.name}")
        return SourceError(self.name, *fault)


def selector(metric: str, labels: Tags) -> str:
    """Return the PromQL that selects exactly these names, whatever characters they hold."""
    matchers = [
        f"{key if re.fullmatch('[A-Za-z_][A-Za-z0-9_]*', key) else _string(key)}={_string(value)}"
        for key, value in (("__name__", metric), *labels.items())
    ]
    return f"{{{','.join(matchers)}}}"


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # JSON's escapes are also PromQL's.


def _seconds(time: int) -> str:
    return f"{time // 1000}.{time % 1000:03}"


def _pairs(series: dict[str, Any]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the times and values of a series' samples, both shaped (samples,)."""
    samples = series.get("values") or []
    pairs = np.fromiter(map(float, chain.from_iterable(samples)), float).reshape(-1, 2)
    return (pairs[:, 0] * 1000).round().astype(np.int64), pairs[:, 1]


def _tags(series: dict[str, Any]) -> Tags:
    return {key: value for key, value in series["metric"].items() if not key.startswith("__")}


def _span(start: datetime, end: datetime) -> tuple[int, int]:
    """Return the span in whole milliseconds. VictoriaMetrics finds nothing from 1970-01-01."""
    first, stop = (max(DAY_MS, -(-nanoseconds(edge) // 10**6)) for edge in (start, end))
    return first, stop
