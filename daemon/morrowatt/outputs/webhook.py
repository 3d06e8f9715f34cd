"""Posts each message as JSON."""

import hmac
from urllib.parse import urlsplit

import urllib3

from morrowatt.outputs.protocol import Message, OutputError
from morrowatt.settings.outputs import OutputSettings
from morrowatt.stores.http import connection_fault, login_headers, open_pool

# Only the status counts, so a longer answer is not read.
MAX_ANSWER_BYTES = 65_536
NO_SUCH_METHOD = 405, 501


class WebhookOutput:
    is_for_people = False

    def __init__(self, name: str, settings: OutputSettings) -> None:
        self._settings, self._table, self._where = settings, f"outputs.{name}", settings.shown_url
        parts = urlsplit(settings.address())
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._pool = open_pool(self._url, settings.timeout.total_seconds(), settings.ca_file)

    def send(self, message: Message) -> None:
        body = message.as_json()
        headers = {"Content-Type": "application/json", "X-Morrowatt-Id": message.id}
        if key := self._settings.signing_key():
            signature = hmac.new(key.encode(), body, "sha256").hexdigest()
            headers["X-Morrowatt-Signature"] = f"sha256={signature}"
        if (status := self._request("POST", body, headers)) >= 300:
            raise self._refusal(status)

    def check(self) -> str:
        """Ask with HEAD, since any POST may set off the receiver's automation."""
        status = self._request("HEAD", None, {})
        if status < 300:
            return "answers"
        if status in (400, 404, *NO_SUCH_METHOD):
            return f"answers HEAD with {status}, so only a POST will prove its path and login"
        raise self._refusal(status)

    def close(self) -> None:
        self._pool.clear()

    def _request(self, method: str, body: bytes | None, headers: dict[str, str]) -> int:
        """Return the status. There is one try, since the delivery makes the further ones."""
        headers |= login_headers(*self._settings.login()) | {"User-Agent": "morrowatt"}
        try:
            response = self._pool.urlopen(
                method, self._url, body=body, headers=headers,
                retries=False, redirect=False, preload_content=False,
            )  # fmt: skip
        except urllib3.exceptions.HTTPError as error:
            raise OutputError(connection_fault(error, self._where, self._table)[0]) from None
        try:
            response.read(MAX_ANSWER_BYTES, decode_content=False)
        except urllib3.exceptions.HTTPError:
            pass  # The status has been given.
        finally:
            response.close()  # If it was read to its end, the connection is already in the pool.
            response.release_conn()
        return response.status

    def _refusal(self, status: int) -> OutputError:
        if status in (401, 403):
            remedy = f"check the login and the secret in {self._table}"
        elif status < 400:
            remedy = f"no redirect is followed, so set {self._table}.url to the final address"
        elif status in (404, 410, *NO_SUCH_METHOD):
            remedy = f"check the path in {self._table}.url"
        else:
            remedy = "look at its log"
        return OutputError(f"{self._where} answered {status}; {remedy}")
