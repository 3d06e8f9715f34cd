"""A pool of worker processes on this machine, and how many of them it can carry."""

import asyncio
import gc
import logging
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from pebble import ProcessExpired, ProcessPool

from forecasters.compiling import announce_compiling
from forecasters.models.table import WORKER_BYTES
from morrowatt.executors.protocol import Result, WorkerLostError
from morrowatt.sources import refused_tokens

# Replacing a worker now and then bounds whatever a library may leak.
JOBS_PER_WORKER = 5000
# pebble's deadline begins once a worker has taken the job, which a stuck one never does.
SECONDS_TO_START = 120.0
# A worker takes more memory than the service, and a new one costs two seconds.
IDLE_SECONDS = 90.0
SECONDS_TO_RETIRE = 10.0
SERVICE_BYTES = 250 * 2**20


class LocalPool:
    """Runs jobs in up to `capacity` processes, which start on demand and end when idle.

    Each worker has its own pebble pool: in a shared one, a killed worker can cost another's job.
    """

    def __init__(self, capacity: int, niceness: int = 0) -> None:
        self.capacity = capacity
        self._niceness = niceness
        self._slots = asyncio.Semaphore(capacity)
        self._workers: set[ProcessPool] = set()
        self._idle: dict[ProcessPool, asyncio.TimerHandle] = {}
        """Each with the timer that will end it."""
        self._retiring: set[asyncio.Task[None]] = set()

    async def run(self, deadline: float, job: Callable[..., Result], *arguments: Any) -> Result:
        async with self._slots:
            worker = self._take_worker()
            try:
                with _interrupts_blocked():  # The first job starts the process.
                    scheduled = worker.schedule(job, list(arguments), timeout=deadline)
                future = asyncio.wrap_future(scheduled)
                result: Result = await asyncio.wait_for(future, deadline + SECONDS_TO_START)
            except TimeoutError:
                self._end(worker)
                raise WorkerLostError(f"it overran the deadline of {deadline:g} s") from None
            except (ProcessExpired, BrokenProcessPool) as error:
                self._end(worker)
                message = f"its worker died ({error}), perhaps for lack of memory"
                raise WorkerLostError(message) from None
            except asyncio.CancelledError:
                self._end(worker)
                raise
            finally:
                if worker in self._workers:
                    later = asyncio.get_running_loop().call_later
                    self._idle[worker] = later(IDLE_SECONDS, self._start_retiring, worker)
            return result

    def close(self) -> None:
        for timer in self._idle.values():
            timer.cancel()
        for task in self._retiring:
            task.cancel()
        self._idle.clear()
        self._end(*self._workers)

    def _take_worker(self) -> ProcessPool:
        while self._idle:
            worker, timer = self._idle.popitem()
            timer.cancel()
            if worker.active:
                return worker
            self._end(worker)
        # Spawned, since forking a process that has threads can deadlock the child.
        context: Any = multiprocessing.get_context("spawn")
        arguments = [self._niceness, refused_tokens.known(), _log_format()]
        worker = ProcessPool(1, JOBS_PER_WORKER, _start_worker, arguments, context)
        self._workers.add(worker)
        return worker

    def _start_retiring(self, worker: ProcessPool) -> None:
        del self._idle[worker]
        self._retiring.add(task := asyncio.create_task(self._retire(worker)))
        task.add_done_callback(self._retiring.discard)

    async def _retire(self, worker: ProcessPool) -> None:
        """End an idle worker, and keep for the next ones which tokens it found refused."""
        with suppress(Exception):  # It may have died meanwhile.
            asked = asyncio.wrap_future(worker.schedule(refused_tokens.known))
            refused_tokens.inherit(await asyncio.wait_for(asked, SECONDS_TO_RETIRE))
        self._end(worker)

    def _end(self, *workers: ProcessPool) -> None:
        self._workers -= set(workers)
        for worker in workers:
            worker.stop()
        for worker in workers:
            worker.join()


def collect_garbage_less_often() -> None:
    """Raise the threshold: a query's short-lived rows cost more to collect than to parse."""
    gc.set_threshold(20_000)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Block SIGINT, so that a process started meanwhile prints no traceback on an early Ctrl-C."""
    resource_tracker.ensure_running()  # Its first start would unblock the signal again.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _log_format() -> logging.Formatter | None:
    """Return the format of the service's log, if that shows routine lines."""
    is_shown = logging.getLogger("morrowatt").level in (logging.DEBUG, logging.INFO)
    handlers = logging.getLogger().handlers
    return handlers[0].formatter if is_shown and handlers else None


def _start_worker(
    niceness: int, refusals: refused_tokens.Refusals, log_format: logging.Formatter | None
) -> None:
    os.nice(niceness)
    refused_tokens.inherit(refusals)
    if log_format:
        announce_compiling(log_format)
    collect_garbage_less_often()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A reload may be sent to the whole group.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """End this worker when its parent ends, which after a kill -9 nobody else would do."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def affordable_workers(root: Path = Path("/"), worker_bytes: int = WORKER_BYTES) -> int:
    """Return how many workers fit the cores and memory of this machine or container."""
    cores: float = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    memory: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in _control_groups(root):
        # Version 2's files, then version 1's.
        cpu = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if cpu:
            cores = min(cores, math.ceil(cpu[0] / cpu[1]))
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            memory = min([memory, *_numbers(group, name)])
    return max(1, int(min(cores, (memory - SERVICE_BYTES) // worker_bytes)))


def _control_groups(root: Path) -> Iterator[Path]:
    """Yield this process's control groups and their ancestors, since any may set the limit."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / part for part in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Return the numbers in the files; none if a file is absent or sets no limit."""
    try:
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if numbers and min(numbers) > 0 else []
