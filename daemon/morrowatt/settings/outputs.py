"""The settings that say where forecasts and warnings are sent."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, model_validator

from morrowatt.errors import UserError
from morrowatt.settings.fields import Duration, OneOrMore, Section
from morrowatt.settings.secrets import read_secret, remember_secret
from morrowatt.settings.text import read_text

OutputType = Literal["mqtt", "webhook", "apprise"]
ForecastEvent = Literal["published", "updated"]
WarningEvent = Literal["failure", "limit", "abnormal", "degraded"]
Event = Literal[ForecastEvent, WarningEvent]

EXAMPLE_URLS = {
    "mqtt": "mqtt://localhost:1883",
    "webhook": "https://example.org/hook",
    "apprise": "mailtos://user:password@example.org",
}
SCHEMES = {"mqtt": ("mqtt", "mqtts"), "webhook": ("http", "https")}
UNUSED_KEYS = {
    "mqtt": {"secret", "secret_file"},
    "webhook": {"topic", "discovery"},
    "apprise": {"topic", "discovery", "secret", "secret_file", "token", "token_file", "ca_file"},
}
ALTERNATIVES = (
    ("url", "url_file"),
    ("password", "password_file", "token", "token_file"),
    ("secret", "secret_file"),
)
TOPIC = re.compile(r"[\w-]+(/[\w-]+)*", re.ASCII)


class OutputSettings(Section):
    """An `[outputs.NAME]` table."""

    type: OutputType
    """`mqtt`, `webhook`, or `apprise` for mail, chat and push."""
    url: SecretStr | None = None
    """Where to send, such as `mqtt://localhost:1883`. It counts as a secret."""
    url_file: Path | None = None
    """A file that holds the url."""
    on: Annotated[tuple[Event, ...], OneOrMore, Field(min_length=1)] | None = None
    """What to send. By default `published` and `updated`, but for Apprise `limit`, `abnormal`,
    `degraded` and `failure`."""
    sites: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)] = ("*",)
    """The sites, fleets or patterns to send it for."""
    username: str | None = None
    """The user to log in as."""
    password: SecretStr | None = None
    """That user's password."""
    password_file: Path | None = None
    """A file that holds the password."""
    token: SecretStr | None = None
    """A webhook's bearer token. MQTT sends it as the password."""
    token_file: Path | None = None
    """A file that holds the token."""
    secret: SecretStr | None = None
    """The key with which a webhook's requests are signed. It is never sent."""
    secret_file: Path | None = None
    """A file that holds that key."""
    ca_file: Path | None = None
    """The certificate of a private CA, in place of the system's. Apprise takes none."""
    timeout: Duration = timedelta(seconds=30)
    """How long the server may stay silent."""
    topic: str = "morrowatt"
    """The start of every MQTT topic. Each service on one broker needs its own."""
    discovery: str = "homeassistant"
    """The prefix of Home Assistant's MQTT discovery, or `""` for no discovery."""

    @property
    def events(self) -> frozenset[Event]:
        if self.on:
            return frozenset(self.on)
        if self.type == "apprise":
            return frozenset(("limit", "abnormal", "degraded", "failure"))
        return frozenset(("published", "updated"))

    @property
    def shown_url(self) -> str:
        """The url without what may be a key: its login, its path, and for Apprise its host."""
        if self.type == "apprise":
            return f"{self.address().partition('://')[0]}://"
        parts = urlsplit(self.address())
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    def address(self) -> str:
        """Return the whole url."""
        url = self.url.get_secret_value() if self.url else ""
        url = read_text(self.url_file).strip() if self.url_file else url
        if not self._is_usable(url):
            raise UserError(f'{self.url_file} must hold a url like "{EXAMPLE_URLS[self.type]}"')
        return url

    def login(self) -> tuple[str | None, str | None]:
        """Return the user, and the password or token. A corrected file needs no restart."""
        parts = urlsplit("" if self.type == "apprise" else self.address())
        if in_url := unquote(parts.password or ""):
            remember_secret(in_url)
        key = read_secret(self.token, self.token_file)
        key = key or read_secret(self.password, self.password_file) or in_url
        return self.username or unquote(parts.username or "") or None, key or None

    def signing_key(self) -> str | None:
        key = read_secret(self.secret, self.secret_file)
        if self.secret_file and not key:
            raise UserError(f"{self.secret_file} is empty; write the webhook's secret into it")
        return key

    def _is_usable(self, url: str) -> bool:
        if self.type == "apprise":
            return bool(re.fullmatch(r"\w+://.*", url))
        try:
            parts = urlsplit(url)
            is_addressed = parts.scheme in SCHEMES[self.type] and parts.hostname and parts.port != 0
        except ValueError:
            return False
        has_rest = parts.path.strip("/") or parts.query or parts.fragment
        return bool(is_addressed) and not (self.type == "mqtt" and has_rest)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for keys in ALTERNATIVES:
            if len(given := [key for key in keys if getattr(self, key)]) > 1:
                raise ValueError(f"both {given[0]} and {given[1]} are set; keep one")
        if not self.url_file and not (self.url and self._is_usable(self.url.get_secret_value())):
            raise ValueError(f'the url must look like "{EXAMPLE_URLS[self.type]}"')
        if unused := sorted(UNUSED_KEYS[self.type] & self.model_fields_set):
            raise ValueError(f"an output of type {self.type} has no `{unused[0]}`; remove it")
        if self.ca_file and self.url and not self.shown_url.startswith(("mqtts:", "https:")):
            raise ValueError("the url is not encrypted; use mqtts or https, or remove ca_file")
        if not (TOPIC.fullmatch(self.topic) and TOPIC.fullmatch(self.discovery or "none")):
            raise ValueError("`topic` and `discovery` take letters, digits, -, _ and inner /")
        return self
