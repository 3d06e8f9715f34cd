"""Runs a job for many items, in this process or in several, with one thread each.

The workers are joblib's. Unlike the service's pool they need no event loop, of which a notebook
already runs one, and they never import the caller's script, which may lack a `__main__` guard.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import cloudpickle
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from forecasters.models.table import MODELS
from morrowatt.errors import RunError, UserError

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Is called with the number of items that are done, and the number of all."""

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_all(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    jobs: int = 1,
    progress: Progress = lambda done, total: None,
    models: Iterable[str] = (),
) -> list[Result]:
    """Return the job's result for each item, in their order. `models` are those that it runs."""
    workers = min(jobs, len(items))
    results = []
    progress(0, len(items))
    with one_thread():
        for result in _in_workers(job, items, workers, models) if workers > 1 else map(job, items):
            results.append(result)
            progress(len(results), len(items))
    return results


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the numerical libraries to one thread, and afterwards give the caller's limits back.

    A fit is too small to gain from threads, and their number can change its last digits.
    """
    before = {name: os.environ[name] for name in THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # For libraries yet to be loaded.
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name in THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


def _in_workers(
    job: Callable[[Item], Result], items: Sequence[Item], workers: int, models: Iterable[str]
) -> Iterator[Result]:
    registered = {name: MODELS[name] for name in models if name in MODELS and MODELS[name].code}
    try:
        pickled = cloudpickle.dumps((job, registered))
    except (pickle.PicklingError, TypeError) as error:
        if not registered:
            raise
        raise UserError(
            f"the model {' or '.join(registered)} cannot be sent to other processes ({error}); "
            "create such objects inside its predict function, or use --jobs 1"
        ) from None
    try:
        with parallel_config("loky", inner_max_num_threads=1, initializer=_start_worker):
            parallel = Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
        yield from parallel(delayed(_run_pickled)(pickled, item) for item in items)
    except BrokenExecutor:
        raise RunError("a worker was killed, perhaps for lack of memory; lower --jobs") from None


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends its workers.
    threading.Thread(target=_exit_with, args=[os.getppid()], daemon=True).start()


def _exit_with(parent: int) -> None:
    """End this worker when its parent ends, which after a kill -9 nobody else would do."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _run_pickled(pickled: bytes, item: Any) -> Any:
    return _unpickle(pickled)(item)


@lru_cache(maxsize=1)
def _unpickle(pickled: bytes) -> Any:
    """Unpickle the job and its models once in each worker, not once for each item."""
    job, registered = pickle.loads(pickled)
    MODELS.update(registered)
    return job
