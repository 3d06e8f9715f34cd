"""Which store to use, and how to log in to it or to a source."""

from datetime import timedelta
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr, model_validator

from morrowatt.settings.fields import Duration, Name, Section
from morrowatt.settings.secrets import read_secret

SQLITE = "sqlite:///"


class ServerSettings(Section):
    url: str
    """The server's address, such as `http://localhost:8086` or
    `postgresql://reader@localhost:5432/energy`."""
    database: Name | None = None
    """Required for InfluxDB. On InfluxDB 2 it is the bucket, or the part of its name before a
    slash."""
    retention_policy: Name | None = None
    """InfluxDB's retention policy, for reading and writing alike. By default the database's own.
    InfluxDB 3 has none."""
    username: str | None = None
    """The user to log in as, such as on InfluxDB 1."""
    password: SecretStr | None = None
    """That user's password."""
    password_file: Path | None = None
    """A file that holds the password."""
    token: SecretStr | None = None
    """The token to log in with, such as on InfluxDB 2, 3 and Cloud, or Home Assistant."""
    token_file: Path | None = None
    """A file that holds the token."""
    ca_file: Path | None = None
    """The certificate of a private CA, in place of the system's."""
    timeout: Duration = timedelta(seconds=30)
    """How long the server may stay silent during a request."""

    def secret(self) -> str | None:
        """Return the token or password. It is read anew, so a corrected file needs no restart."""
        token = read_secret(self.token, self.token_file)
        return token or read_secret(self.password, self.password_file)

    @model_validator(mode="before")
    @classmethod
    def _take_login_out_of_url(cls, given: Any) -> Any:
        """Move a login from the URL into its own fields, so that the URL is safe to show."""
        if not isinstance(given, dict) or cls._has_path(given):
            return given
        scheme, mark, rest = str(given["url"]).partition("://")
        login, at, address = rest.rpartition("@")
        if not at:
            return given
        user, _, password = login.partition(":")
        found = {"username": unquote(user), "password": unquote(password)}
        return {**{k: v for k, v in found.items() if v}, **given, "url": scheme + mark + address}

    @classmethod
    def _has_path(cls, given: dict[str, Any]) -> bool:
        """Return whether the url is a path, in which an @ is no login."""
        return str(given.get("url", SQLITE)).startswith("sqlite:")

    def _check_database(self) -> None:
        if not self.database:
            raise ValueError(
                "InfluxDB needs `database`; on InfluxDB 2 give the bucket's name, "
                "or of a bucket named like energy/autogen the part before the slash"
            )

    def _check_login(self) -> None:
        secrets = ("password", "password_file", "token", "token_file")
        if len(given := [name for name in secrets if getattr(self, name)]) > 1:
            raise ValueError(f"both {given[0]} and {given[1]} are set; keep one")


class StoreSettings(ServerSettings):
    url: str = f"{SQLITE}morrowatt.db"
    """InfluxDB's address, or an SQLite file. A relative file lies in `$STATE_DIRECTORY` if that is
    set; an absolute one has four slashes."""

    @property
    def sqlite_path(self) -> Path | None:
        return Path(self.url.removeprefix(SQLITE)) if self.url.startswith(SQLITE) else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sqlite_path:
            if self.sqlite_path.name in ("", ":memory:"):
                raise ValueError(f'the url names no file; write it like "{SQLITE}morrowatt.db"')
            return self
        if not is_plain_http_url(self.url):
            raise ValueError(
                f'the url must look like "http://localhost:8086" or "{SQLITE}morrowatt.db", '
                "with nothing after a ?"
            )
        self._check_database()
        self._check_login()
        return self


def is_plain_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        addressed = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return False
    return bool(addressed) and not parts.query and not parts.fragment
