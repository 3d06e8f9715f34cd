"""InfluxDB's v1 endpoints, which every version has, over influxdb-client's transport."""

import atexit
import json
from base64 import b64encode
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakSet

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError

from morrowatt.errors import UserError
from morrowatt.settings.secrets import remember_secret
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.http import CONNECTIONS, BriefRetry, proxy_for
from morrowatt.stores.influx_errors import (
    TooLargeError,
    cut_short,
    from_answer,
    from_network,
    will_last,
)
from morrowatt.stores.protocol import StoreError
from morrowatt.stores.query_count import count_query

# On InfluxDB 3 these name the database itself; any other policy names another database.
DEFAULT_POLICIES = (None, "autogen", "default")


class Server(NamedTuple):
    """What a server says of itself on /ping. Either may be empty."""

    version: str
    build: str

    @property
    def overwrites(self) -> bool:
        """Return whether the later of two writes to a point is known to win."""
        return self.version.startswith(("1.", "2.")) and self.build.upper() in ("OSS", "ENT")


class _InfluxRetry(BriefRetry):
    def pauses_after(self, response: BaseHTTPResponse) -> Sequence[float]:
        return () if will_last(response.data) else super().pauses_after(response)


@dataclass
class _Session:
    client: InfluxDBClient
    transport: Any
    """The client's; other threads may still use it after `close`."""
    logins: list[str]


class InfluxHttp:
    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._session: _Session | None = None
        self._server: Server | None = None
        self._sends_empty_bodies = False
        _instances.add(self)
        self._target = {"db": settings.database or ""}
        if settings.retention_policy:
            self._target["rp"] = settings.retention_policy

    def server(self) -> Server:
        """Return what the server last said of itself."""
        self._server = server = self._server or self._identify()
        return server

    def ping(self) -> None:
        """Raise unless the same server answers as before; a gateway may answer in its place."""
        if self.server() != self._identify():
            self._server = None
            raise StoreError(f"another server now answers at {self._settings.url}", "busy")

    def _identify(self) -> Server:
        """Ask the server what it is. Any answer short of a server's error shows that it is up."""
        try:
            response = self._send("GET", "/ping", {}, None)
            response.drain_conn()
            headers: Any = response.headers
        except ApiException as error:
            if not error.status or error.status == 429 or error.status >= 500:
                raise self._refusal(error) from None
            headers = error.headers or {}
        except (HTTPError, OSError) as error:
            raise from_network(self._settings, error) from None
        version = headers.get("X-Influxdb-Version", "").removeprefix("v")
        return Server(version, headers.get("X-Influxdb-Build", ""))

    def query(
        self, statement: str, method: str = "GET", chunked: bool = True
    ) -> Iterator[dict[str, Any]]:
        """Yield the series of the answer as they arrive."""
        parameters = {"q": statement, "epoch": "ns"}
        if chunked:
            count = yield from self._series(method, parameters | {"chunked": "true"})
            if count is not None or self._sends_empty_bodies:
                return
        # From 3.7 there is no chunk at all for no rows. A broken proxy looks the same, until a
        # plain answer confirms that there are none.
        count = yield from self._series(method, parameters)
        if count is None:
            raise cut_short(self._settings)
        self._sends_empty_bodies |= chunked and count == 0

    def _series(
        self, method: str, parameters: dict[str, str]
    ) -> Generator[dict[str, Any], None, int | None]:
        """Yield the series of one request, and return their number; None for an empty body."""
        count_query()
        response = self._request(method, "/query", parameters)
        whole: bool | None = None
        count = 0
        try:
            for document in _documents(response):
                whole = False
                for result in document["results"] if "error" not in document else [document]:
                    if "error" in result:
                        raise from_answer(self._settings, 200, str(result["error"]))
                    series = result.get("series") or []
                    # Every chunk but the last is marked partial.
                    whole = not any(part.get("partial") for part in [result, *series])
                    count += len(series)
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
        return count if whole else None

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
            session.client.close()

    def _request(
        self, method: str, path: str, parameters: dict[str, str], body: str | None = None
    ) -> BaseHTTPResponse:
        """Send a request, retrying briefly while the server is busy or unreachable."""
        policy = self._settings.retention_policy
        if policy not in DEFAULT_POLICIES and self.server().version.startswith("3."):
            raise StoreError(
                "InfluxDB 3 has no retention policies, and would write to another database than "
                "it reads; remove store.retention_policy, and if the points are in "
                f'"{self._settings.database}/{policy}", give that as store.database',
                "missing_database",
            )
        try:
            return self._send(method, path, self._target | parameters, body)
        except ApiException as error:
            failure = self._refusal(error)
        except (HTTPError, OSError) as error:
            failure = from_network(self._settings, error)
        if failure.cause == "denied":
            self.close()  # The next request reads the secret anew.
        if not isinstance(failure, TooLargeError):
            self._server = None  # It may have been a gateway that answered the ping.
        raise failure

    def _refusal(self, error: ApiException) -> StoreError:
        if not error.status:
            return from_network(self._settings, error.__context__ or error)
        wait = (error.headers or {}).get("Retry-After")
        return from_answer(self._settings, error.status, error.body or "", wait)

    def _send(
        self, method: str, path: str, parameters: dict[str, str], body: str | None
    ) -> BaseHTTPResponse:
        """Send a request with the first form of the login that the server accepts."""
        self._session = session = self._session or self._connect()

        def call(login: str) -> BaseHTTPResponse:
            headers = {"Accept": "application/json", "Content-Type": "text/plain; charset=utf-8"}
            response: BaseHTTPResponse = session.transport.call_api(
                path,
                method,
                query_params=list(parameters.items()),
                header_params=headers | ({"Authorization": login} if login else {}),
                body=body.encode() if body else b"" if method == "POST" else None,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return response

        first, *others = session.logins
        try:
            return call(first)
        except ApiException as error:
            if error.status != 401 or not others:
                raise
        response = call(others[0])
        session.logins = [*others, first]
        return response

    def _connect(self) -> _Session:
        settings, logins = self._settings, _logins(self._settings)
        proxy, proxy_login = proxy_for(settings.url)
        client = InfluxDBClient(
            settings.url.rstrip("/"),
            timeout=int(settings.timeout.total_seconds() * 1000),
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
            connection_pool_maxsize=CONNECTIONS,
            retries=_InfluxRetry.create(),
            proxy=proxy,
            proxy_headers=proxy_login,
        )
        return _Session(client, client.api_client, logins)


def _logins(settings: StoreSettings) -> list[str]:
    """Return the values of the Authorization header to try, the likeliest first.

    InfluxDB 3.0 takes a token only as `Token`, and 1.x takes a password only as `Basic`.
    """
    try:
        secret = settings.secret()
    except UserError as error:
        raise StoreError(str(error), "denied") from None
    if not secret:
        return [""]
    basic = b64encode(f"{settings.username or 'morrowatt'}:{secret}".encode()).decode()
    remember_secret(basic.rstrip("="))
    is_token = (settings.token or settings.token_file) and secret.isascii() and secret.isprintable()
    return [f"Token {secret}", f"Basic {basic}"] if is_token else [f"Basic {basic}"]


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
