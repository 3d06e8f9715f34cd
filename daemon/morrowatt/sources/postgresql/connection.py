"""Gives read-only transactions on PostgreSQL, and explains what fails."""

import math
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from morrowatt.addresses import is_loopback
from morrowatt.settings.sources import SourceSettings
from morrowatt.sources.protocol import SourceError, secret_of, shortened
from morrowatt.stores.protocol import Cause

# A connection costs more than most queries, and reading a meter takes several transactions.
IDLE_SECONDS = 2.0
CLEAR_TEXT_REMEDY = (
    "it was not sent, as others might read it. Set {0}.ca_file, or add ?sslmode=require to the "
    "url, or have the server ask for scram-sha-256"
)
# Patterns in the message, since a failed connection has no SQLSTATE.
KNOWN_MESSAGES: tuple[tuple[str, Cause, str], ...] = (
    ("requested a cleartext password", "denied", CLEAR_TEXT_REMEDY),
    ("password|role .* does not exist", "denied", "check {0}.username and the password"),
    ("authentication failed|no such user", "denied", "check {0}.username and the password"),
    ("pg_hba.conf", "denied", "allow this user and machine in the server's pg_hba.conf"),
    ("certificate|server does not support SSL", "denied", "check {0}.ca_file, and sslmode"),
    ("database .* does not exist", "missing_database", "correct its name at the end of {0}.url"),
    ("no such database", "missing_database", "correct its name at the end of {0}.url"),
    ("permission denied for database", "denied", "GRANT CONNECT on it to this user"),
    ("permission denied for schema", "denied", "GRANT USAGE on it to this user"),
    ("permission denied", "denied", "GRANT SELECT on it to this user"),
    ("statement timeout", "busy", "give the time column an index, or raise {0}.timeout"),
    ("timeout expired", "unreachable", "if it is merely slow, raise {0}.timeout"),
    ("invalid input|out of range|operator does not", "format", "fit `tags` to the columns' types"),
    ("invalid URI|invalid connection option|invalid .* value", "format", "correct {0}.url"),
)


class Connections:
    """The connections to one server. One is kept for a moment, in case another call follows."""

    def __init__(self, name: str, settings: SourceSettings) -> None:
        self._name, self._settings = name, settings
        self._idle: tuple[psycopg.Connection[Any], threading.Timer] | None = None
        self._lock = threading.Lock()

    @contextmanager
    def transaction(self) -> Iterator[psycopg.Connection[Any]]:
        """Give a transaction, and turn whatever fails into a `SourceError`."""
        try:
            if idle := self._swap(None):
                with suppress(psycopg.Error):  # The server may have ended it meanwhile.
                    self._begin(idle)
            connection = idle if idle and not idle.closed else self._connect()
            try:
                yield connection
                connection.rollback()
            except BaseException:
                connection.close()
                raise
            self.close(keeping=connection)
        except psycopg.Error as error:
            raise _failure(self._name, self._settings, error) from None

    def close(self, keeping: psycopg.Connection[Any] | None = None) -> None:
        """Close the idle connection, and perhaps keep another in its place."""
        if idle := self._swap(keeping):
            idle.close()

    def _swap(self, new: psycopg.Connection[Any] | None) -> psycopg.Connection[Any] | None:
        """Make this the idle connection, and return the one that was."""
        with self._lock:
            old, self._idle = self._idle, None
            if new:
                self._idle = new, (timer := threading.Timer(IDLE_SECONDS, self.close))
                timer.daemon = True
                timer.start()
        if old:
            old[1].cancel()
        return old[0] if old else None

    def _connect(self) -> psycopg.Connection[Any]:
        connection = psycopg.connect(**_parameters(self._name, self._settings))
        connection.read_only, connection.prepare_threshold = True, None
        self._begin(connection)
        return connection

    def _begin(self, connection: psycopg.Connection[Any]) -> None:
        """Begin a transaction, or else close the connection."""
        milliseconds = str(math.ceil(self._settings.timeout.total_seconds() * 1000))
        try:
            # Only for this transaction, as a pooler may pass the session on to others.
            connection.execute(
                "SELECT set_config('statement_timeout', %s, true), "
                "set_config('cursor_tuple_fraction', '1', true)",
                [milliseconds],
            )
        except psycopg.Error:
            connection.close()
            raise


def _parameters(name: str, settings: SourceSettings) -> dict[str, Any]:
    """Return libpq's parameters. Those in the url win over the defaults here."""
    seconds = math.ceil(settings.timeout.total_seconds())
    defaults = {
        "application_name": "morrowatt",
        "client_encoding": "UTF8",
        "connect_timeout": seconds,
        # The server enforces the statement's timeout, so a lost one must be noticed here.
        "keepalives_idle": seconds,
        "tcp_user_timeout": 2000 * seconds,
        "sslmode": settings.ca_file and "verify-full",
        "sslrootcert": settings.ca_file and str(settings.ca_file),
    }
    login = {"user": settings.username, "password": secret_of(name, settings)}
    given = {key: value for key, value in (login | {"dbname": settings.database}).items() if value}
    parameters = defaults | conninfo_to_dict(settings.url) | given
    if _may_expose_password(parameters):
        parameters["require_auth"] = "!password"
    return parameters


def _may_expose_password(parameters: dict[str, Any]) -> bool:
    """Tell whether the server may be on another machine, with its protection left to chance.

    By default libpq falls back to no encryption, and sends the password in whatever way is asked.
    """

    def chosen(key: str) -> str:
        return str(parameters.get(key) or os.environ.get(f"PG{key.replace('_', '').upper()}", ""))

    if chosen("sslmode") or chosen("require_auth"):
        return False
    hosts = filter(None, [*chosen("host").split(","), *chosen("hostaddr").split(",")])
    is_local = all(host.startswith(("/", "@")) or is_loopback(host) for host in hosts)
    return not is_local or bool(chosen("service"))


def _failure(name: str, settings: SourceSettings, error: psycopg.Error) -> SourceError:
    said = shortened(error.diag.message_primary or str(error).partition("\n")[0])
    said = said.rpartition("failed: ")[2].removeprefix("FATAL: ")
    what, setting = f"PostgreSQL at {settings.url}", f"sources.{name}"
    for pattern, cause, remedy in KNOWN_MESSAGES:
        if re.search(pattern, said):
            return SourceError(name, f"{what}: {said}; {remedy.format(setting)}", cause)
    if isinstance(error, psycopg.OperationalError):
        remedy = f"check {setting}.url and that it is running"
        return SourceError(name, f"cannot reach {what} ({said}); {remedy}", "unreachable")
    return SourceError(name, f"{what}: {said}; see its log")
