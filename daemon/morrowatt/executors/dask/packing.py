"""Packs a job for a machine that has none of this one's files."""

import io
import pickle
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO, Any

from pydantic import SecretStr

from morrowatt.executors.dask.worker import VERSION, ClusterError, Payload
from morrowatt.settings.secrets import read_secret
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.settings.text import read_text

SECRETS = ("token", "password", "api_key")


class WorkerTraceback(Exception):
    """Where on the worker the error arose."""


def pack(job: Callable[..., Any], *arguments: Any) -> Payload:
    _Packer(buffer := io.BytesIO()).dump((job, arguments))
    return Payload(buffer.getvalue(), VERSION)


def unpack(answer: Payload) -> Any:
    """The job's result, or raises its error."""
    result, error, trace = pickle.loads(answer.content)
    if error is not None:
        raise error from WorkerTraceback(trace)
    return result


class _Packer(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Settings take along what their files hold now, so a renewed secret needs no restart."""
        if not isinstance(thing, StoreSettings | OpenMeteoSettings):
            return NotImplemented
        values = dict(thing)
        for name in values.keys() & SECRETS:
            secret = read_secret(values[name], values.pop(f"{name}_file"))
            values[name] = SecretStr(secret) if secret else None
        if isinstance(thing, OpenMeteoSettings):
            return _open_meteo_settings, (values,)
        authority = read_text(thing.ca_file) if thing.ca_file else None
        return _store_settings, (values, authority, _identity(thing.sqlite_path))


def _open_meteo_settings(values: dict[str, Any]) -> OpenMeteoSettings:
    return OpenMeteoSettings.model_construct(**values)


def _store_settings(
    values: dict[str, Any], authority: str | None, database: tuple[int, int] | None
) -> StoreSettings:
    values["ca_file"] = Path(_file_with(authority).name) if authority else None
    settings = StoreSettings.model_construct(**values)
    if settings.sqlite_path and (database is None or _identity(settings.sqlite_path) != database):
        raise ClusterError(
            f"it does not see the SQLite file {settings.sqlite_path}; a cluster needs InfluxDB"
        )
    return settings


def _identity(file: Path | None) -> tuple[int, int] | None:
    """Tells the very file from another of its name."""
    return (file.stat().st_dev, file.stat().st_ino) if file and file.exists() else None


@cache
def _file_with(text: str) -> IO[str]:
    file = tempfile.NamedTemporaryFile("w", suffix=".pem")  # noqa: SIM115 (kept while we live)
    file.write(text)
    file.flush()
    return file
