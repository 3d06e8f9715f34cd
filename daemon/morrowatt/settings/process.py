"""How the service itself runs: HTTP, logs, metrics and workers."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from morrowatt.settings.fields import Duration, OneOrMore, Section

Window = Literal["1d", "7d", "30d"]
ScoreName = Literal["wape", "mape", "mae", "rmse", "bias", "skill", "coverage"]


class HttpSettings(Section):
    listen: str = "127.0.0.1:9877"

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @field_validator("listen")
    @classmethod
    def _check(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError('give host and port, like "127.0.0.1:9877" or "0.0.0.0:9877"')
        return listen


class LogSettings(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class MetricsSettings(Section):
    windows: Annotated[tuple[Window, ...], OneOrMore] = ("1d", "7d", "30d")
    scores: Annotated[tuple[ScoreName, ...], OneOrMore] = (
        "wape", "mape", "mae", "rmse", "bias", "skill", "coverage",
    )  # fmt: skip
    per_model: bool = True
    """False leaves only model="published"."""


class ExecutionSettings(Section):
    workers: int | None = Field(None, ge=1, le=256)
    """By default as many as the cores and memory allow."""
    deadline: Duration = timedelta(minutes=10)
    """For one site's reading and fitting."""
    scheduler: str | None = None
    """The address of a Dask scheduler."""
    tls_ca_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None

    @field_validator("scheduler")
    @classmethod
    def _check(cls, address: str | None) -> str | None:
        if address and not _is_scheduler_address(address):
            raise ValueError('write it like "tcp://scheduler:8786" or "tls://scheduler:8786"')
        return address or None

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        files = self.tls_ca_file, self.tls_cert_file, self.tls_key_file
        if self.scheduler and self.scheduler.startswith("tls://") and not all(files[:2]):
            raise ValueError(
                "a tls:// scheduler needs tls_ca_file and tls_cert_file, "
                "and tls_key_file unless the key is in the certificate's file"
            )
        if self.scheduler and self.scheduler.startswith("tcp://") and any(files):
            raise ValueError("tcp:// is not encrypted; write tls://, or remove the TLS files")
        return self


def _is_scheduler_address(address: str) -> bool:
    try:
        parts = urlsplit(address)
        plain = address == f"{parts.scheme}://{parts.netloc}" and "@" not in address
        return plain and parts.scheme in ("tcp", "tls") and bool(parts.hostname and parts.port)
    except ValueError:
        return False
