"""A semaphore whose limit may change, as a cluster's size does."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager


class ConcurrencyLimit:
    def __init__(self, limit: Callable[[], int]) -> None:
        self._limit = limit
        self._inside = 0
        self._queue = asyncio.Lock()
        self._someone_left = asyncio.Event()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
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
