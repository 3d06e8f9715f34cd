"""Gives each job to the cluster if that can be used, and else to local workers."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from morrowatt.errors import UserError
from morrowatt.executors.dask.link import DaskConnection
from morrowatt.executors.dask.packing import pack, unpack
from morrowatt.executors.dask.worker import ClusterError
from morrowatt.executors.gate import ConcurrencyLimit
from morrowatt.executors.protocol import Executor, Result, WorkerLostError
from morrowatt.stores.protocol import StoreError

# With these causes, the store may be well and only the worker's way to it broken.
WAY_TO_STORE = ("unreachable", "denied", "missing_database")


class ClusterExecutor:
    priority = 0

    def __init__(self, link: DaskConnection, local: Executor) -> None:
        self._link, self._local = link, local
        self._running_here = 0

    @property
    def capacity(self) -> int:
        return self._link.threads or self._local.capacity

    async def run(self, deadline: float, job: Callable[..., Result], *arguments: Any) -> Result:
        link, fault = self._link, None
        if not link.first_look.done():
            await asyncio.wrap_future(link.first_look)
        if link.threads:
            sent = time.monotonic()
            try:
                return await self._run_there(deadline, job, arguments)
            except ClusterError as error:
                link.set_down(str(error))
            except WorkerLostError:
                if time.monotonic() - sent >= deadline:
                    raise  # Else its machine may just be shutting down.
            except StoreError as error:
                if error.cause not in WAY_TO_STORE:
                    raise
                fault = f"a worker cannot use the store: {error}"
        self._running_here += 1
        try:
            result = await self._local.run(deadline, job, *arguments)
        finally:
            self._running_here -= 1
        if fault:
            link.set_down(fault)
        return result

    def close(self) -> None:
        self._local.close()
        self._link.close()

    async def _run_there(
        self, deadline: float, job: Callable[..., Result], arguments: tuple[Any, ...]
    ) -> Result:
        try:
            parcel = pack(job, *arguments)
        except UserError as error:  # The file of a secret has gone.
            raise ClusterError(str(error)) from None
        result: Result = unpack(
            await self._link.send(job.__name__, parcel, deadline, self.priority)
        )
        if not self._running_here:
            self._local.close()  # Their memory is not needed while the cluster works.
        return result


class ChallengersShare(ClusterExecutor):
    """Half of the same cluster at most, so that an issue falling due finds a free worker."""

    priority = -1

    def __init__(self, link: DaskConnection, local: Executor) -> None:
        super().__init__(link, local)
        self._gate = ConcurrencyLimit(lambda: self.capacity)

    @property
    def capacity(self) -> int:
        return max(1, self._link.threads // 2) if self._link.threads else self._local.capacity

    async def run(self, deadline: float, job: Callable[..., Result], *arguments: Any) -> Result:
        async with self._gate.turn():
            return await super().run(deadline, job, *arguments)

    def close(self) -> None:
        self._local.close()
