"""Packs a job for a Dask worker, and runs it there in a warm child process.

Dask cannot stop a task, but a child can be killed at its deadline. And since Dask logs the
arguments and errors of tasks, it is shown neither: both travel as bytes.
"""

import io
import logging
import multiprocessing
import os
import pickle
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from multiprocessing.util import Finalize
from pathlib import Path
from typing import IO, Any

from pydantic import SecretStr

from morrowatt.errors import RunError
from morrowatt.executors.local import LocalPool
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.settings.secrets import read_secret, without_secrets
from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.settings.text import read_text

VERSION = version("morrowatt")
# Dask keeps to the worker's --nthreads, and the pool starts only the children that it needs.
MAX_CHILDREN = 1024
SECRETS = ("token", "password")


class ClusterError(RunError):
    """The fault is the cluster's, so the job may well succeed elsewhere."""


@dataclass(frozen=True)
class Payload:
    content: bytes = field(repr=False)
    """Pickled: a job and its arguments, or in an answer the result, error and traceback."""
    version: str


async def run_payload(payload: Payload, deadline: float) -> Payload:
    """Run a packed job in a child process. This is the only task that Dask is given."""
    if payload.version != VERSION:
        return _failure(ClusterError(f"it runs morrowatt {VERSION}; install {payload.version}"))
    try:
        return await _children().run(deadline, _unpack_and_run, payload)
    except WorkerLostError as lost:
        return _failure(lost)


@cache
def _children() -> LocalPool:
    multiprocessing.current_process().daemon = False  # Else it may have no children.
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ.setdefault(name, "1")
    pool = LocalPool(MAX_CHILDREN)
    Finalize(None, pool.close, exitpriority=0)  # Under a nanny, `atexit` does not run.
    return pool


def _unpack_and_run(payload: Payload) -> Payload:
    _log_without_secrets()
    try:
        job, arguments = pickle.loads(payload.content)
    except Exception as error:
        return _failure(ClusterError(str(error)))
    try:
        return Payload(pickle.dumps((job(*arguments), None, "")), VERSION)
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Payload:
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    return Payload(pickle.dumps((None, error, trace)), VERSION)


class _RedactingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return without_secrets(super().format(record))


@cache
def _log_without_secrets() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_RedactingFormatter())
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)


class WorkerTraceback(Exception):
    """Where on the worker the error arose."""


def pack(job: Callable[..., Any], *arguments: Any) -> Payload:
    """Pickle a job for a machine that has none of this one's files."""
    _Packer(buffer := io.BytesIO()).dump((job, arguments))
    return Payload(buffer.getvalue(), VERSION)


def unpack(answer: Payload) -> Any:
    """Return the job's result, or raise its error."""
    result, error, trace = pickle.loads(answer.content)
    if error is not None:
        raise error from WorkerTraceback(trace)
    return result


class _Packer(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """Pickle settings with what their files hold now, so a renewed secret needs no restart."""
        if not isinstance(obj, StoreSettings | SourceSettings):
            return NotImplemented
        values = dict(obj)
        for name in values.keys() & SECRETS:
            secret = read_secret(values[name], values.pop(f"{name}_file"))
            values[name] = SecretStr(secret) if secret else None
        authority = read_text(obj.ca_file) if obj.ca_file else None
        if isinstance(obj, SourceSettings):
            return _source_settings, (values, authority)
        return _store_settings, (values, authority, _identity(obj.sqlite_path))


def _source_settings(values: dict[str, Any], authority: str | None) -> SourceSettings:
    values["ca_file"] = Path(_file_with(authority).name) if authority else None
    return SourceSettings.model_construct(**values)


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
    """Return the device and inode, which tell a file from another of the same name."""
    return (file.stat().st_dev, file.stat().st_ino) if file and file.exists() else None


@cache
def _file_with(text: str) -> IO[str]:
    """Return a temporary file with the text, which lasts as long as the process."""
    file = tempfile.NamedTemporaryFile("w", suffix=".pem")  # noqa: SIM115 (the cache keeps it open)
    file.write(text)
    file.flush()
    return file
