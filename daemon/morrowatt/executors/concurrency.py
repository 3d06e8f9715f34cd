"""A semaphore whose limit may change, as a cluster's size does."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import Any

from morrowatt.executors.protocol import Result


class ConcurrencyLimit:
    def __init__(self, limit: Callable[[], int]) -> None:
        self._limit = limit
        self._inside = 0
        self._queue = asyncio.Lock()
        self._someone_left = asyncio.Event()

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """First come, first served."""
        async with self._queue:
            while self._inside >= self._limit():
                self._someone_left.clear()
                await self._someone_left.wait()
            self._inside += 1
        try:
            yield
        finally:
            self._inside -= 1
            self._someone_left.set()


async def in_thread(call: Callable[..., Result], *arguments: Any) -> Result:
    """Unlike `asyncio.to_thread`, a call that hangs does not keep the process from exiting."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
