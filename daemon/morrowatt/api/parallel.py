"""Runs a job for many items, in this process or in the local pool, with one thread each."""

import asyncio
import math
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from forecasters.models.table import MODELS
from morrowatt.errors import RunError, UserError
from morrowatt.executors.local import LocalPool
from morrowatt.executors.protocol import WorkerLostError
from morrowatt.spelling import option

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
            f"create such objects inside its predict function, or use {option('jobs', '1')}"
        ) from None
    try:
        with _main_hidden(), _loop_in_thread() as loop:
            pool = LocalPool(workers)
            runs = (pool.run(math.inf, _run_pickled, pickled, item) for item in items)
            futures = [asyncio.run_coroutine_threadsafe(run, loop) for run in runs]
            try:
                yield from (future.result() for future in futures)
            finally:
                asyncio.run_coroutine_threadsafe(_close(pool), loop).result()
    except WorkerLostError:
        raise RunError(
            f"a worker was killed, perhaps for lack of memory; lower {option('jobs')}"
        ) from None


async def _close(pool: LocalPool) -> None:
    """Cancel the jobs that are left, so that none starts another worker, and end the pool."""
    left = asyncio.all_tasks() - {asyncio.current_task()}
    for task in left:
        task.cancel()
    await asyncio.gather(*left, return_exceptions=True)
    pool.close()


@contextmanager
def _loop_in_thread() -> Iterator[asyncio.AbstractEventLoop]:
    """Run an event loop beside the caller's thread, in which a notebook already runs one."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script again, which may lack a guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _run_pickled(pickled: bytes, item: Any) -> Any:
    return _unpickle(pickled)(item)


@lru_cache(maxsize=1)
def _unpickle(pickled: bytes) -> Any:
    """Unpickle the job and its models once in each worker, not once for each item."""
    job, registered = pickle.loads(pickled)
    MODELS.update(registered)
    return job
