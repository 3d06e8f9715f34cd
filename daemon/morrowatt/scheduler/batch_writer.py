"""Gathers finished forecasts into batches, and writes them while the workers go on fitting."""

import asyncio
import time

from morrowatt.executors.concurrency import in_thread
from morrowatt.records.issue import Issue
from morrowatt.records.publishing import Draft, publish
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.state import ServiceState
from morrowatt.stores.protocol import Store, StoreError

MAX_BATCH = 100
# A batch waits for company for this long per site, so that a single site does not wait at all.
LINGER_PER_SITE = 0.02
MAX_LINGER = 2.0

PendingWrite = tuple[Draft, asyncio.Future[list[Issue]]]


class BatchWriter:
    def __init__(self, store: Store, state: ServiceState, watch: ConnectionHealth) -> None:
        self._store, self._board, self._watch = store, state, watch
        self._waiting: list[PendingWrite] = []
        self._writer: asyncio.Task[None] | None = None

    async def send(self, draft: Draft) -> list[Issue]:
        """What the ledger has on this issue afterwards."""
        reply: asyncio.Future[list[Issue]] = asyncio.get_running_loop().create_future()
        self._waiting.append((draft, reply))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._empty())
        return await reply

    async def close(self, patience: float) -> None:
        """Lets the batch under way finish. If it cannot, the next start completes it."""
        self._waiting.clear()
        if self._writer:
            await asyncio.wait([self._writer], timeout=patience)
            self._writer.cancel()

    async def _empty(self) -> None:
        while self._waiting:
            if len(self._waiting) < MAX_BATCH:
                await asyncio.sleep(min(MAX_LINGER, LINGER_PER_SITE * (len(self._board.sites) - 1)))
            batch, self._waiting = self._waiting[:MAX_BATCH], self._waiting[MAX_BATCH:]
            await self._write(batch)

    async def _write(self, batch: list[PendingWrite]) -> None:
        started = time.perf_counter()
        try:
            if self._watch.error:
                raise self._watch.error.with_traceback(None)
            results = await in_thread(publish, self._store, [draft for draft, _ in batch])
        except Exception as error:
            general = isinstance(error, StoreError) and error.cause not in ("rejected", "expired")
            for letter in batch:
                if len(batch) > 1 and not general:
                    await self._write([letter])  # One site's fault must not hold up the others.
                elif not letter[1].done():
                    letter[1].set_exception(error)
            return
        self._board.spent("write", time.perf_counter() - started)
        self._watch.published()
        for (_, reply), found in zip(batch, results, strict=True):
            if not reply.done():
                reply.set_result(found)
