"""Runs a backtest's origins in this process, or in several."""

import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from forecasters.evaluation.backtest import Origin
from morrowatt.errors import RunError

Work = Callable[[Origin], pd.DataFrame]

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_pickled_work = b""


@contextmanager
def running(
    work: Work, origins: Sequence[Origin], jobs: int, may_fork: bool
) -> Iterator[Iterator[pd.DataFrame]]:
    """Gives the result for each origin, in their order.

    Forked workers save their imports, but must inherit no connection, thread or fitted model.
    """
    use_one_thread()
    workers = min(jobs, len(origins))
    if workers <= 1:
        yield map(work, origins)
        return

    from pebble import ProcessExpired, ProcessPool

    method = "fork" if may_fork and sys.platform == "linux" else "spawn"
    context: Any = multiprocessing.get_context(method)
    # The data travel once, as bytes: unpickling them at start-up would make each spawned
    # worker wait for the imports of the one before.
    pool = ProcessPool(workers, initializer=_keep, initargs=[pickle.dumps(work)], context=context)
    try:
        futures = [pool.schedule(_run, [origin]) for origin in origins]
        yield (future.result() for future in futures)
    except ProcessExpired:
        raise RunError("a worker was killed, perhaps for lack of memory; lower --jobs") from None
    finally:
        pool.stop()
        pool.join()


def use_one_thread() -> None:
    """A fit is too small to gain from threads, and their number can change its last digits."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # For libraries yet to be loaded.
    threadpool_limits(1)


def _keep(pickled_work: bytes) -> None:
    global _pickled_work
    _pickled_work = pickled_work


@cache
def _work() -> Work:
    work: Work = pickle.loads(_pickled_work)
    return work


def _run(origin: Origin) -> pd.DataFrame:
    return _work()(origin)
