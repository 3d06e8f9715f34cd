"""What asyncio lacks for running jobs: a limit that can change, and threads that may hang."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import Any

from morrowatt.executors.protocol import Result


class ConcurrencyLimit:
    """A semaphore whose limit may change, as a cluster's size does."""

    def __init__(self, limit: Callable[[], int]) -> None:
        self._limit = limit
        self._in_use = 0
        self._queue = asyncio.Lock()
        self._slot_freed = asyncio.Event()

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Wait for a free slot, first come first served, and hold it."""
        async with self._queue:
            while self._in_use >= self._limit():
                self._slot_freed.clear()
                await self._slot_freed.wait()
            self._in_use += 1
        try:
            yield
        finally:
            self._in_use -= 1
            self._slot_freed.set()


async def in_thread(call: Callable[..., Result], *arguments: Any) -> Result:
    """Run a blocking call in a thread, and return its result.

    Unlike with `asyncio.to_thread`, a call that hangs does not keep the process from exiting.
    """
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
