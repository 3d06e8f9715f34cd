"""The one task that Dask is given. It runs a job in a warm child of the Dask worker.

Dask cannot stop a task, but a child can be killed at its deadline. And since Dask logs the
arguments and errors of tasks, it is shown neither: both travel as bytes.
"""

import logging
import multiprocessing
import os
import pickle
import traceback
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from multiprocessing.util import Finalize

from morrowatt.errors import RunError
from morrowatt.executors.local import LocalPool
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.settings.secrets import without_secrets

VERSION = version("morrowatt")
# Dask keeps to the worker's --nthreads, and the pool starts only the children that it needs.
MAX_CHILDREN = 1024


class ClusterError(RunError):
    """The fault is the cluster's, so the job may well succeed elsewhere."""


@dataclass(frozen=True)
class Payload:
    content: bytes = field(repr=False)
    """Pickled: on the way there a job and its arguments, back a result, error and traceback."""
    version: str


async def run_parcel(parcel: Payload, deadline: float) -> Payload:
    if parcel.version != VERSION:
        return _failure(ClusterError(f"it runs morrowatt {VERSION}; install {parcel.version}"))
    try:
        return await _children().run(deadline, _unpack_and_run, parcel)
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


def _unpack_and_run(parcel: Payload) -> Payload:
    _log_without_secrets()
    try:
        job, arguments = pickle.loads(parcel.content)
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


class _Discreet(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return without_secrets(super().format(record))


@cache
def _log_without_secrets() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Discreet())
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
