"""Gathers finished forecasts into batches, and writes them while the workers go on fitting."""

import asyncio
import random
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from morrowatt.clock import Clock
from morrowatt.errors import RunError
from morrowatt.executors.concurrency import in_thread
from morrowatt.records.issue import Issue
from morrowatt.records.publishing import Draft, publish
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.state import IssueCache, ServiceState
from morrowatt.stores.protocol import Store, StoreError

MAX_BATCH = 100
# Delay before a write, per additional site, so that fleets write in batches.
BATCH_DELAY_SECONDS_PER_SITE = 0.02
MAX_BATCH_DELAY_SECONDS = 2.0
LOOK_SECONDS = 0.1
# How often a revision is claimed while another instance keeps claiming the same one.
MAX_CLAIMS = 5


class PendingWrite(NamedTuple):
    draft: Draft
    revisions: asyncio.Future[list[Issue]]
    """What the issue log holds for the draft's issue after the write."""


class BatchWriter:
    def __init__(
        self,
        store: Store,
        issues: IssueCache,
        state: ServiceState,
        health: ConnectionHealth,
        clock: Clock,
        is_fitting: Callable[[], bool],
    ) -> None:
        self._clock, self._is_fitting = clock, is_fitting
        self._store, self._issues, self._state, self._health = store, issues, state, health
        self._queue: list[PendingWrite] = []
        self._task: asyncio.Task[None] | None = None

    async def write(self, draft: Draft) -> Issue | None:
        """Write the draft and return its issue, or None if another instance has done it first."""
        for _ in range(MAX_CLAIMS):
            found = await self._enqueue(draft)
            self._issues.add(found)
            complete = [i for i in found if i.complete and i.revision > draft.revises]
            if complete:
                return next((i for i in complete if i.token == draft.issue.token), None)
            await asyncio.sleep(random.uniform(0.1, 2.0))
            draft = replace(draft, issue=self._issues.numbered(draft.issue))
        raise RunError("another instance keeps claiming this issue; run only one per site")

    async def close(self, timeout: float) -> None:
        """Wait for the batch under way. If that times out, the next start completes it."""
        self._queue.clear()
        if self._task:
            await asyncio.wait([self._task], timeout=timeout)
            self._task.cancel()

    async def _enqueue(self, draft: Draft) -> list[Issue]:
        pending = PendingWrite(draft, asyncio.get_running_loop().create_future())
        self._queue.append(pending)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        return await pending.revisions

    async def _drain(self) -> None:
        while self._queue:
            await self._wait_for_more()
            batch, self._queue = self._queue[:MAX_BATCH], self._queue[MAX_BATCH:]
            await self._write_batch(batch)

    async def _wait_for_more(self) -> None:
        """Wait a little, unless the batch is full or no further forecast is on its way."""
        delay = BATCH_DELAY_SECONDS_PER_SITE * (len(self._state.sites) - 1)
        until = time.monotonic() + min(MAX_BATCH_DELAY_SECONDS, delay)
        while len(self._queue) < MAX_BATCH and self._is_fitting() and time.monotonic() < until:
            await asyncio.sleep(LOOK_SECONDS)

    async def _write_batch(self, batch: list[PendingWrite]) -> None:
        started = time.perf_counter()
        try:
            if self._health.error:
                raise self._health.error.with_traceback(None)
            now = self._clock().replace(microsecond=0)
            drafts = [replace(d, issue=replace(d.issue, written_at=now)) for d, _ in batch]
            results = await in_thread(publish, self._store, drafts)
        except Exception as error:
            hits_all = isinstance(error, StoreError) and error.cause not in ("rejected", "expired")
            for pending in batch:
                if len(batch) > 1 and not hits_all:
                    await self._write_batch([pending])  # One site's fault must not stop the others.
                elif not pending.revisions.done():
                    pending.revisions.set_exception(error)
            return
        self._state.add_stage_time("write", time.perf_counter() - started)
        self._health.write_succeeded()
        for pending, found in zip(batch, results, strict=True):
            if not pending.revisions.done():
                pending.revisions.set_result(found)
