"""InfluxDB's v1 endpoints, which every version has, over influxdb-client's transport.

Whatever the server or the network answers becomes a `StoreError` with a cause and a remedy.
"""

import atexit
import json
import re
import time
from base64 import b64encode
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError, NewConnectionError, ReadTimeoutError, SSLError
from urllib3.exceptions import TimeoutError as NetworkTimeout

from morrowatt.errors import UserError
from morrowatt.settings.secrets import remember_secret, without_secrets
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.protocol import Cause, StoreError

RETRY_PAUSES = (0.2, 1.0)
MAX_PAUSE = 15.0
CONNECTIONS = 8
MAX_RETRY_AFTER = 3600.0
CREATE = "create it, or correct store.database and store.retention_policy"
RIGHTS = "give the user or token read and write rights on the database"
# Patterns in the server's message, with what they mean. The status alone is not reliable.
KNOWN_MESSAGES: tuple[tuple[str, Cause, str], ...] = (
    ("(beyond|outside|outside of the) retention", "expired", "lengthen the retention"),
    ("database .*not found|retention policy not (found|set)", "missing_database", CREATE),
    ("no dbrp mapping", "missing_database", "map the bucket with `influx v1 dbrp create`"),
    ("no space left|disk quota", "full", "free some space on its disk"),
    ("not authorized|insufficient permissions", "denied", RIGHTS),
    ("type conflict", "rejected", "another writer uses this measurement; drop or rename it"),
)


class InfluxHttp:
    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        # The client and its transport, which other threads may still use after `close`.
        self._session: tuple[InfluxDBClient, Any] | None = None
        _instances.add(self)
        self._target = {"db": settings.database}
        if settings.retention_policy:
            self._target["rp"] = settings.retention_policy

    def query(self, statement: str, method: str = "GET") -> Iterator[dict[str, Any]]:
        """Yield the series of the answer as they arrive."""
        parameters = {"q": statement, "epoch": "ns"}
        answered = yield from self._series(method, parameters | {"chunked": "true"})
        # Some releases of InfluxDB 3 send no chunk at all for no rows, as would a broken proxy.
        if not answered and not (yield from self._series(method, parameters)):
            raise cut_short(self._settings)

    def _series(
        self, method: str, parameters: dict[str, str]
    ) -> Generator[dict[str, Any], None, bool]:
        """Yield the series of one request, and return False if its body was empty."""
        response = self._request(method, "/query", parameters)
        whole: bool | None = None
        try:
            for document in _documents(response):
                whole = False
                for result in document["results"] if "error" not in document else [document]:
                    if "error" in result:
                        raise from_answer(self._settings, 200, str(result["error"]))
                    series = result.get("series") or []
                    # Every chunk but the last is marked partial.
                    whole = not any(part.get("partial") for part in [result, *series])
                    yield from series
        except HTTPError as error:
            raise from_network(self._settings, error) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            whole = False
        finally:
            if not response.closed:
                response.close()
            response.release_conn()
        if whole is False:
            raise cut_short(self._settings)
        return bool(whole)

    def write(self, lines: list[str]) -> None:
        response = self._request("POST", "/write", {}, "\n".join(lines))
        # A proxy's login page, say, answers 200 and stores nothing.
        try:
            body = response.read(100_000) if response.status != 204 else b""
        except HTTPError as error:
            raise from_network(self._settings, error) from None
        response.drain_conn()
        if body:
            raise from_answer(self._settings, response.status, body)

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session[0].close()

    def _request(
        self, method: str, path: str, parameters: dict[str, str], body: str | None = None
    ) -> BaseHTTPResponse:
        """Send a request, retrying briefly while the server is busy or unreachable."""
        pauses = iter(RETRY_PAUSES)
        while True:
            try:
                return self._send(method, path, parameters, body)
            except ApiException as error:
                wait = (error.headers or {}).get("Retry-After")
                failure = (
                    from_answer(self._settings, error.status, error.body or "", wait)
                    if error.status
                    else from_network(self._settings, error.__context__ or error)
                )
                again = failure.cause == "busy" and failure.retry_after <= MAX_PAUSE
            except (HTTPError, OSError) as error:
                failure = from_network(self._settings, error)
                # After a time-out the caller has waited long enough; a refusal is no time-out.
                again = not isinstance(error, NetworkTimeout) or isinstance(
                    error.__cause__, ConnectionError
                )
            if failure.cause == "denied":
                self.close()  # The next request reads the secret anew.
            if not again or (pause := next(pauses, None)) is None:
                raise failure
            time.sleep(max(pause, failure.retry_after))

    def _send(
        self, method: str, path: str, parameters: dict[str, str], body: str | None
    ) -> BaseHTTPResponse:
        self._session = _, transport = self._session or self._connect()
        response: BaseHTTPResponse = transport.call_api(
            path,
            method,
            query_params=list((self._target | parameters).items()),
            header_params={
                "Accept": "application/json",
                "Content-Type": "text/plain; charset=utf-8",
            },
            body=body.encode() if body else b"" if method == "POST" else None,
            _preload_content=False,
            _return_http_data_only=True,
        )
        return response

    def _connect(self) -> tuple[InfluxDBClient, Any]:
        settings = self._settings
        try:
            secret = settings.secret()
        except UserError as error:
            raise StoreError(str(error), "denied") from None
        # Beside a token the user name does not matter, but there must be one.
        login = f"{settings.username or 'morrowatt'}:{secret}"
        if secret:
            remember_secret(b64encode(login.encode()).decode().rstrip("="))
        client = InfluxDBClient(
            settings.url.rstrip("/"),
            token=login if secret else None,
            auth_basic=bool(secret),
            timeout=int(settings.timeout.total_seconds() * 1000),
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
            connection_pool_maxsize=CONNECTIONS,
        )
        return client, client.api_client


_instances: WeakSet[InfluxHttp] = WeakSet()


@atexit.register
def _close_all() -> None:
    """Close the clients before exit; their destructor fails once modules are being unloaded."""
    for instance in list(_instances):
        instance.close()


def _documents(response: BaseHTTPResponse) -> Iterator[Any]:
    """Yield the JSON documents of a body. Some releases of InfluxDB 3 do not separate them."""
    decoder = json.JSONDecoder()
    for line in _lines(response):
        text, position = line.decode(errors="replace"), 0
        while position < len(text):
            document, position = decoder.raw_decode(text, position)
            yield document


def _lines(response: BaseHTTPResponse) -> Iterator[bytes]:
    pending = bytearray()
    for block in response.stream(2**18):
        *complete, rest = block.split(b"\n")
        for end in complete:
            if line := (pending + end).strip():
                yield bytes(line)
            pending.clear()
        pending += rest
    if pending.strip():
        yield bytes(pending)


class TooLargeError(StoreError):
    """A smaller request may succeed."""


def from_answer(
    settings: StoreSettings, status: int, body: str | bytes, retry_after: str | None = None
) -> StoreError:
    """Return the error for the server's refusal."""
    said = _message_in(body)
    what = f"InfluxDB at {settings.url} answered {status if status != 200 else 'with an error'}"
    what += f" ({said})" if said else ""
    if status == 413 or "file limit" in said:
        return TooLargeError(f"{what}; raise that limit on the server")
    for pattern, cause, remedy in KNOWN_MESSAGES:
        if re.search(pattern, said.lower()):
            return StoreError(f"{what}; {remedy}", cause)
    if status == 401:
        return StoreError(f"{what}; check store.username and the password or token", "denied")
    if status == 403:
        return StoreError(f"{what}; {RIGHTS}", "denied")
    if status == 404:
        return StoreError(f"{what}; check store.url and store.database", "missing_database")
    if status == 429 or status >= 500:
        wait = float(retry_after) if retry_after and retry_after.isdecimal() else 0
        message = f"{what}; if this lasts, look at its log and quota"
        return StoreError(message, "busy", min(wait, MAX_RETRY_AFTER))
    remedy = "set store.url to the address it redirects to" if status // 100 == 3 else "see its log"
    return StoreError(f"{what}; {remedy}")


def from_network(settings: StoreSettings, error: Exception) -> StoreError:
    """Return the error for a failed connection."""
    where = f"InfluxDB at {settings.url}"
    if isinstance(error, SSLError):
        return StoreError(
            f"no trusted TLS connection to {where} ({error}); for a private CA set store.ca_file",
            "denied",
        )
    if isinstance(error, ReadTimeoutError):
        message = f"{where} did not answer in time; if it is merely slow, raise store.timeout"
    elif isinstance(error, NewConnectionError):
        reason = getattr(error.__cause__, "strerror", None) or "no connection"
        message = f"cannot reach {where} ({reason}); check store.url and that it is running"
    else:
        message = f"the connection to {where} failed; check the network and that it is running"
    return StoreError(message, "unreachable")


def cut_short(settings: StoreSettings) -> StoreError:
    """Return the error for an incomplete answer."""
    return StoreError(
        f"the answer from {settings.url} was cut short, or is not InfluxDB's; "
        "check store.url, any proxy, and the server's max-row-limit",
        "busy",
    )


def _message_in(body: str | bytes) -> str:
    text = body.decode(errors="replace") if isinstance(body, bytes) else body
    with suppress(ValueError, AttributeError):
        document = json.loads(text)
        text = str(document.get("error") or document.get("message") or text)
    return " ".join(without_secrets(text, even_short=True).split())[:300]
