"""Gathers finished issues and updates into batches, and writes them while the workers go on.

One batch is written at a time, so an update never crosses an issue of this process.
"""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from morrowatt.clock import Clock
from morrowatt.errors import RunError
from morrowatt.executors.concurrency import in_thread
from morrowatt.records.issue import Issue
from morrowatt.records.paths import drop_old_paths
from morrowatt.records.publishing import Draft, publish
from morrowatt.records.updates import SiteUpdate, write_updates
from morrowatt.scheduler.connection_health import ConnectionHealth
from morrowatt.scheduler.retry import Pause
from morrowatt.scheduler.state import IssueCache, ServiceState
from morrowatt.stores.protocol import Store, StoreError

MAX_BATCH = 100
# Delay before a write, per additional site, so that fleets write in batches.
BATCH_DELAY_SECONDS_PER_SITE = 0.02
MAX_BATCH_DELAY_SECONDS = 2.0
LOOK_SECONDS = 0.1
# How often a revision is claimed while another instance keeps claiming the same one.
MAX_CLAIMS = 5
DROP_PATHS_SECONDS = 12 * 3600.0


WriteBatch = Callable[[list[Any]], Awaitable[list[list[Issue]]]]
"""Writes items of one kind, and returns for each the issues that it met in the issue log."""


class PendingWrite(NamedTuple):
    write: WriteBatch
    item: Draft | SiteUpdate
    found: asyncio.Future[list[Issue]]


class BatchWriter:
    def __init__(
        self,
        store: Store,
        issues: IssueCache,
        state: ServiceState,
        health: ConnectionHealth,
        clock: Clock,
        is_forecasting: Callable[[], bool],
    ) -> None:
        self._clock, self._is_forecasting = clock, is_forecasting
        self._store, self._issues, self._state, self._health = store, issues, state, health
        self._queue: list[PendingWrite] = []
        self._task: asyncio.Task[None] | None = None
        self._paths_dropped: Pause | None = None

    async def write(self, draft: Draft) -> Issue | None:
        """Write the draft and return its issue, or None if another instance has done it first."""
        for _ in range(MAX_CLAIMS):
            found = await self._enqueue(self._write_issues, draft)
            complete = [i for i in found if i.complete and i.revision > draft.revises]
            if complete:
                return next((i for i in complete if i.token == draft.issue.token), None)
            await asyncio.sleep(random.uniform(0.1, 2.0))
            draft = replace(draft, issue=self._issues.numbered(draft.issue))
        raise RunError("another instance keeps claiming this issue; run only one per site")

    async def write_update(self, update: SiteUpdate) -> bool:
        """Write the update, unless its issue has been replaced. Return whether it still stands."""
        return not await self._enqueue(self._write_updates, update)

    async def close(self, timeout: float) -> None:
        """Wait for the batch under way. If that times out, the next start completes it."""
        self._queue.clear()
        if self._task:
            await asyncio.wait([self._task], timeout=timeout)
            self._task.cancel()

    async def _enqueue(self, write: WriteBatch, item: Draft | SiteUpdate) -> list[Issue]:
        pending = PendingWrite(write, item, asyncio.get_running_loop().create_future())
        self._queue.append(pending)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        return await pending.found

    async def _drain(self) -> None:
        while self._queue:
            await self._wait_for_more()
            # Issues go first, since they are awaited and may replace what an update corrects.
            self._queue.sort(key=lambda pending: not isinstance(pending.item, Draft))
            batch = [p for p in self._queue[:MAX_BATCH] if p.write == self._queue[0].write]
            del self._queue[: len(batch)]
            if batch:  # `close` may have emptied the queue.
                await self._write_batch(batch)

    async def _wait_for_more(self) -> None:
        """Wait a little, unless the batch is full or no further forecast is on its way."""
        delay = BATCH_DELAY_SECONDS_PER_SITE * (len(self._state.sites) - 1)
        until = time.monotonic() + min(MAX_BATCH_DELAY_SECONDS, delay)
        while len(self._queue) < MAX_BATCH and self._is_forecasting() and time.monotonic() < until:
            await asyncio.sleep(LOOK_SECONDS)

    async def _write_batch(self, batch: list[PendingWrite]) -> None:
        try:
            await self._health.require()
            results = await batch[0].write([pending.item for pending in batch])
        except Exception as error:
            hits_all = isinstance(error, StoreError) and error.cause not in ("rejected", "expired")
            for pending in batch:
                if len(batch) > 1 and not hits_all:
                    await self._write_batch([pending])  # One site's fault must not stop the others.
                elif not pending.found.done():
                    pending.found.set_exception(error)
            return
        for pending, found in zip(batch, results, strict=True):
            self._issues.add(found)
            if not pending.found.done():
                pending.found.set_result(found)

    async def _write_issues(self, drafts: list[Draft]) -> list[list[Issue]]:
        """Publish the drafts, and return for each the logged revisions of its issue."""
        started, now = time.perf_counter(), self._clock().replace(microsecond=0)
        drafts = [replace(draft, issue=replace(draft.issue, written_at=now)) for draft in drafts]
        revisions = await in_thread(publish, self._store, drafts)
        self._state.add_stage_time("write", time.perf_counter() - started)
        self._health.store.log_recovery("takes writes")
        if not (self._paths_dropped and self._paths_dropped.lasts(now)):
            self._paths_dropped = Pause(None, now, DROP_PATHS_SECONDS)
            with suppress(StoreError):  # The issues are out, and the next try drops these too.
                await in_thread(drop_old_paths, self._store, now)
        return revisions

    async def _write_updates(self, updates: list[SiteUpdate]) -> list[list[Issue]]:
        """Write the updates, and return for each the issue that has replaced its own, if any."""
        # What is known here counts too, since a store may not show a write at once.
        newer = {u.issue.site: self._successor(u.issue) for u in updates}
        standing = [update for update in updates if not newer[update.issue.site]]
        for issue in await in_thread(write_updates, self._store, standing):
            newer[issue.site] = [issue]
        return [newer[update.issue.site] for update in updates]

    def _successor(self, issue: Issue) -> list[Issue]:
        last = self._issues.last_published(issue.site, issue.slot, self._clock())
        return [last] if last and last.token != issue.token else []
