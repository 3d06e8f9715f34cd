"""InfluxDB's v1 endpoints, which every version has, over influxdb-client's transport."""

import json
import time
from base64 import b64encode
from collections.abc import Generator, Iterator
from typing import Any

from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import HTTPError
from urllib3.exceptions import TimeoutError as NetworkTimeout

from morrowatt.errors import UserError
from morrowatt.settings.secrets import remember_secret
from morrowatt.settings.store import StoreSettings
from morrowatt.stores import influx_errors
from morrowatt.stores.protocol import StoreError

RETRY_PAUSES = (0.2, 1.0)
MAX_PAUSE = 15.0
CONNECTIONS = 8


class InfluxHttp:
    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._client: InfluxDBClient | None = None
        self._target = {"db": settings.database}
        if settings.retention_policy:
            self._target["rp"] = settings.retention_policy

    def query(self, statement: str, method: str = "GET") -> Iterator[dict[str, Any]]:
        """The series of the answer, as they arrive."""
        parameters = {"q": statement, "epoch": "ns"}
        answered = yield from self._series(method, parameters | {"chunked": "true"})
        # Some releases of InfluxDB 3 send no chunk at all for no rows, as would a broken proxy.
        if not answered and not (yield from self._series(method, parameters)):
            raise influx_errors.cut_short(self._settings)

    def _series(
        self, method: str, parameters: dict[str, str]
    ) -> Generator[dict[str, Any], None, bool]:
        """Returns False if the body was empty."""
        response = self._request(method, "/query", parameters)
        whole: bool | None = None
        try:
            for document in _documents(response):
                whole = False
                for result in document["results"] if "error" not in document else [document]:
                    if "error" in result:
                        raise influx_errors.from_answer(self._settings, 200, str(result["error"]))
                    series = result.get("series") or []
                    # Every chunk but the last is marked partial.
                    whole = not any(part.get("partial") for part in [result, *series])
                    yield from series
        except HTTPError as error:
            raise influx_errors.from_network(self._settings, error) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            whole = False
        finally:
            if not response.closed:
                response.close()
            response.release_conn()
        if whole is False:
            raise influx_errors.cut_short(self._settings)
        return bool(whole)

    def write(self, lines: list[str]) -> None:
        response = self._request("POST", "/write", {}, "\n".join(lines))
        # A proxy's login page, say, answers 200 and stores nothing.
        try:
            body = response.read(100_000) if response.status != 204 else b""
        except HTTPError as error:
            raise influx_errors.from_network(self._settings, error) from None
        response.drain_conn()
        if body:
            raise influx_errors.from_answer(self._settings, response.status, body)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.api_client.rest_client.pool_manager.clear()

    def _request(
        self, method: str, path: str, parameters: dict[str, str], body: str | None = None
    ) -> BaseHTTPResponse:
        pauses = iter(RETRY_PAUSES)
        while True:
            try:
                return self._send(method, path, parameters, body)
            except ApiException as error:
                wait = (error.headers or {}).get("Retry-After")
                failure = (
                    influx_errors.from_answer(self._settings, error.status, error.body or "", wait)
                    if error.status
                    else influx_errors.from_network(self._settings, error.__context__ or error)
                )
                again = failure.cause == "busy" and failure.retry_after <= MAX_PAUSE
            except (HTTPError, OSError) as error:
                failure = influx_errors.from_network(self._settings, error)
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
        self._client = client = self._client or self._connect()
        response: BaseHTTPResponse = client.api_client.call_api(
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

    def _connect(self) -> InfluxDBClient:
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
        # There is no session to end, and at the interpreter's exit the try prints a traceback.
        client.api_client._signout = lambda: None
        return client


def _documents(response: BaseHTTPResponse) -> Iterator[Any]:
    """Some releases of InfluxDB 3 put no line break between them."""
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
