"""The interface of an output, and the messages that it is given."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Protocol, runtime_checkable

from morrowatt.errors import RunError
from morrowatt.settings.outputs import Event, WarningEvent
from morrowatt.settings.secrets import without_secrets
from morrowatt.web.health import Health
from morrowatt.web.shape import in_utc


class OutputError(RunError):
    """An output did not take a message. The text has the cause and the remedy, and no secret."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class SiteWarning(NamedTuple):
    site: str
    """Empty for a warning about the whole service."""
    event: WarningEvent
    title: str
    detail: str
    since: str = ""
    has_ended: bool = False


@dataclass(frozen=True)
class Message:
    """One site's forecast, or warnings about any number of sites."""

    id: str
    """A repeat has the same one."""
    event: Event
    site: str | None
    """None if it is about several."""
    forecast: Mapping[str, Any] | None
    """The forecast route's answer."""
    warnings: tuple[SiteWarning, ...] = ()

    def as_json(self) -> bytes:
        body = {"id": self.id, "event": self.event, "site": self.site, "forecast": self.forecast}
        warnings = [each._asdict() | {"site": each.site or None} for each in self.warnings]
        return to_json(body | {"warnings": warnings})


class Output(Protocol):
    """Somewhere to send to. It connects on first use, and is used by one thread at a time."""

    is_for_people: bool
    """People get all warnings in one message, and programs one message for each event."""

    def send(self, message: Message) -> None:
        """Return once the server has accepted the message, or raise an `OutputError`."""

    def check(self) -> str:
        """Try the connection and the login without sending a message, and say what was found."""

    def close(self) -> None: ...


@runtime_checkable
class Retains(Protocol):
    """An output that holds each site's latest forecast and state for whoever asks later."""

    def connect(self) -> bool:
        """Return whether the connection is new, in which case the server may have lost it all."""

    def show(self, sites: Mapping[str, Health], now: datetime) -> None:
        """Bring the state of these sites up to date."""

    def remove(self, site: str) -> None:
        """Take back all that is held for the site."""


def digest(*parts: object) -> str:
    """Return a short id that depends only on the parts."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:20]


def to_json(content: object) -> bytes:
    return json.dumps(content, default=in_utc, allow_nan=False, separators=(",", ":")).encode()
