"""Runs a job for many items, in this process or in joblib's workers, with one thread each."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from forecasters.models.table import MODELS
from morrowatt.errors import RunError, UserError
from morrowatt.executors.local import collect_garbage_less_often
from morrowatt.spelling import AS_KEYWORDS, as_keywords, option

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Is called with the number of items that are done, and the number of all."""

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A call that follows within this time finds the workers warm. Then their memory is given back.
IDLE_WORKER_SECONDS = 30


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
    import joblib

    registered = {name: MODELS[name] for name in models if name in MODELS and MODELS[name].code}
    try:
        pickled = cloudpickle.dumps((job, registered, AS_KEYWORDS.get()))
    except (pickle.PicklingError, TypeError) as error:
        if not registered:
            raise
        raise UserError(
            f"the model {' or '.join(registered)} cannot be sent to other processes ({error}); "
            f"create such objects inside its predict function, or use {option('jobs', 1)}"
        ) from None
    parallel = joblib.Parallel(
        workers,
        "loky",
        return_as="generator",
        max_nbytes=None,  # Else large arrays would pass through files, and arrive read-only.
        idle_worker_timeout=IDLE_WORKER_SECONDS,
        initializer=_start_worker,
        initargs=(os.getpid(),),
    )
    try:
        yield from parallel(joblib.delayed(_run_pickled)(pickled, item) for item in items)
    except BrokenProcessPool:
        raise RunError(
            f"a worker was killed, perhaps for lack of memory; lower {option('jobs')}"
        ) from None


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it, which after a kill -9 joblib would not."""

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    collect_garbage_less_often()


def _run_pickled(pickled: bytes, item: Any) -> Any:
    job, from_python = _unpickle(pickled)
    with as_keywords(from_python):
        return job(item)


@lru_cache(maxsize=1)
def _unpickle(pickled: bytes) -> tuple[Callable[[Any], Any], bool]:
    """Unpickle the job and its models once in each worker, not once for each item."""
    job, registered, from_python = pickle.loads(pickled)
    MODELS.update(registered)
    return job, from_python
