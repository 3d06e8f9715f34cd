"""What every HTTP client here shares: when to try again, which proxy to use, and how to word a
failed connection."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import (
    MaxRetryError,
    NewConnectionError,
    ProxyError,
    ReadTimeoutError,
    SSLError,
)
from urllib3.exceptions import TimeoutError as NetworkTimeout

from morrowatt.settings.secrets import remember_secret
from morrowatt.stores.protocol import Cause

RETRY_PAUSES = (0.2, 1.0)
"""The seconds before each further try."""
MAX_RETRY_AFTER = 15.0
"""A server that asks for a longer pause is not waited for; its answer goes to the caller."""
CONNECTIONS = 8


class BriefRetry(urllib3.Retry):
    """Tries again while a server is busy or unreachable, and then gives its answer or the error.

    It follows no redirect, which could take a login elsewhere.
    """

    @classmethod
    def create(cls) -> Self:
        return cls(total=None, redirect=False, allowed_methods=None, raise_on_status=False)

    def pauses_after(self, response: BaseHTTPResponse) -> Sequence[float]:
        """Return the pauses between tries after this refusal, or none if it will not pass."""
        return RETRY_PAUSES

    def is_retry(self, method: str, status_code: int, has_retry_after: bool = False) -> bool:
        return status_code == 429 or status_code >= 500

    def increment(
        self,
        method: str | None = None,
        url: str | None = None,
        response: BaseHTTPResponse | None = None,
        error: Exception | None = None,
        *others: Any,
        **named: Any,
    ) -> Self:
        tries = len(self.history)
        if error and (_has_timed_out(error) or tries >= len(RETRY_PAUSES)):
            raise error
        if response and (
            not self.is_retry(method or "", response.status)
            or seconds_to_wait(response.headers.get("Retry-After")) > MAX_RETRY_AFTER
            or tries >= len(self.pauses_after(response))
        ):
            raise MaxRetryError(named["_pool"], url)  # urllib3 then returns the response.
        pauses = self.pauses_after(response) if response else RETRY_PAUSES
        following = super().increment(method, url, response, error, *others, **named)
        return following.new(backoff_factor=pauses[tries])

    def get_backoff_time(self) -> float:
        return self.backoff_factor

    def parse_retry_after(self, retry_after: str) -> float:
        return seconds_to_wait(retry_after)


def _has_timed_out(error: Exception) -> bool:
    """Return whether the caller has waited long enough. urllib3 counts a refusal as a time-out."""
    error = error.original_error if isinstance(error, ProxyError) else error
    return isinstance(error, NetworkTimeout) and not isinstance(error.__cause__, ConnectionError)


def seconds_to_wait(header: str | None) -> float:
    """Return the seconds that a Retry-After header asks for, or 0 if it gives none."""
    return float(header) if header and header.isdecimal() else 0.0


def open_pool(
    url: str,
    timeout: float | urllib3.Timeout,
    ca_file: Path | None = None,
    retry: type[BriefRetry] = BriefRetry,
) -> urllib3.PoolManager:
    """Return the connections to the server at this address."""
    options: dict[str, Any] = {"maxsize": CONNECTIONS, "timeout": timeout}
    options |= {"retries": retry.create(), "ca_certs": ca_file and str(ca_file)}
    proxy, login = proxy_for(url)
    if proxy:
        return urllib3.ProxyManager(proxy, proxy_headers=login, **options)
    return urllib3.PoolManager(**options)


def login_headers(username: str | None, secret: str | None) -> dict[str, str]:
    """Return a basic login, or without a user a bearer token."""
    if not secret:
        return {}
    if not username and secret.isascii() and secret.isprintable():
        return {"Authorization": f"Bearer {secret}"}
    login = f"{username or ''}:{secret}"
    headers = urllib3.make_headers(basic_auth=login, basic_auth_encoding="utf-8")
    remember_secret(headers["authorization"].removeprefix("Basic ").rstrip("="))
    return headers


def proxy_for(url: str) -> tuple[str | None, dict[str, str]]:
    """Return the address and login headers of HTTPS_PROXY. Plain HTTP and localhost go direct."""
    parts, proxy = urlsplit(url), getproxies().get("https")
    is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
    if not proxy or parts.scheme != "https" or is_local or proxy_bypass(parts.netloc):
        return None, {}
    address = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
    login, _, host = address.netloc.rpartition("@")
    if address.password:
        remember_secret(unquote(address.password))
    headers = urllib3.make_headers(proxy_basic_auth=unquote(login) or None)
    return f"{address.scheme}://{host}", headers


def connection_fault(error: Exception, where: str, table: str) -> tuple[str, Cause]:
    """Return the message and the cause. `table` is where the settings describe the server."""
    if isinstance(error, SSLError):
        remedy = f"for a private CA set {table}.ca_file"
        return f"no trusted TLS connection to {where} ({error}); {remedy}", "denied"
    if isinstance(error, ReadTimeoutError):
        message = f"{where} did not answer in time; if it is merely slow, raise {table}.timeout"
    elif isinstance(error, ProxyError):
        message = f"cannot reach {where} through HTTPS_PROXY; check that, or name it in NO_PROXY"
    elif isinstance(error, NewConnectionError):
        reason = getattr(error.__cause__, "strerror", None) or "no connection"
        message = f"cannot reach {where} ({reason}); check {table}.url and that it is running"
    else:
        message = f"the connection to {where} failed; check the network and that it is running"
    return message, "unreachable"
