"""Keeps a connection to the Dask scheduler, and knows whether the cluster can be used."""

import asyncio
import logging
import re
import ssl
import threading
import time
from asyncio import FIRST_COMPLETED
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from uuid import uuid4

from distributed import Client, Security

from morrowatt.errors import UserError
from morrowatt.executors.cluster_worker import ClusterError, Payload, pack, run_parcel, unpack
from morrowatt.executors.concurrency import ConcurrencyLimit
from morrowatt.executors.local import SECONDS_TO_START
from morrowatt.executors.protocol import Executor, Result, WorkerLostError
from morrowatt.settings.root import ExecutionSettings, Settings
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import StoreError

log = logging.getLogger(__name__)

CHECK_SECONDS = 5.0
CONNECT_SECONDS = 5.0
ANSWER_SECONDS = 30.0
PROBE_DEADLINE = 60.0
NO_WORKERS = "it has no workers; start some with `dask worker`"
# With these causes, the store may be well and only the worker's way to it broken.
WAY_TO_STORE = ("unreachable", "denied", "missing_database")


class DaskConnection:
    """Has a thread of its own, so that Dask's traffic never waits for the service."""

    def __init__(self, settings: Settings, on_status: Callable[[bool | None], None]) -> None:
        """`on_status` is told whether the cluster can be used, and None once this is closed."""
        self.threads = 0
        """How many jobs the cluster can run at once; 0 while it cannot be used."""
        self.first_look: Future[None] = Future()
        self.first_look.set_running_or_notify_cancel()
        self._address, self._store = settings.execution.scheduler, settings.store
        self._security, self._on_status = _security(settings.execution), on_status
        self._client: Any = None
        self._waiting: set[asyncio.Future[str]] = set()
        self._told_down = False
        for name in "distributed", "distributed.client":  # One outage, one line.
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._loop = asyncio.new_event_loop()
        self._watching = self._loop.create_task(self._watch())
        self._thread = threading.Thread(target=self._run_loop, daemon=True)
        self._thread.start()

    async def send(self, name: str, parcel: Payload, deadline: float, priority: int) -> Payload:
        """Raises `ClusterError` if no answer is to be expected."""
        sending = self._send(name, parcel, deadline, priority=priority)
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(sending, self._loop))

    def set_down(self, reason: str) -> None:
        """Until all its workers have passed the test again."""
        self.threads = 0
        self._on_status(False)
        if not self._told_down:
            self._told_down = True
            log.error("working without the Dask cluster at %s: %s", self._address, reason)

    def close(self) -> None:
        self.threads = 0
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._watching.cancel)
            self._thread.join(2)
        self._on_status(None)

    def _run_loop(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._watching)

    async def _watch(self) -> None:
        try:
            while True:
                try:
                    await self._look()
                except Exception as error:
                    self.set_down(str(error))
                if not self.first_look.done():
                    self.first_look.set_result(None)
                await asyncio.sleep(CHECK_SECONDS)
        finally:
            await self._disconnect()

    async def _look(self) -> None:
        try:
            workers = await asyncio.wait_for(self._workers(), ANSWER_SECONDS)
        except Exception as error:
            self.threads = 0
            await self._disconnect()
            # Dask puts its connector's repr before the cause.
            cause = re.sub(r"^in <.*?>: ", "", str(error.__cause__ or error)) or "no answer"
            remedy = "check that it runs, its address and the TLS files"
            raise ClusterError(f"the scheduler cannot be reached ({cause}); {remedy}") from None
        if not workers:
            self.threads = 0
            self._take_back(NO_WORKERS)
            raise ClusterError(NO_WORKERS)
        if not self.threads:
            await asyncio.gather(*map(self._test, workers))
            log.info("using the Dask cluster at %s: %d workers", self._address, len(workers))
        self.threads, self._told_down = sum(workers.values()), False
        self._on_status(True)

    async def _workers(self) -> dict[str, int]:
        if self._client and self._client.status != "running":
            await self._disconnect()
        if not self._client:
            self._client = Client(
                self._address, timeout=CONNECT_SECONDS, security=self._security,
                asynchronous=True, set_as_default=False, name="morrowatt",
            )  # fmt: skip
            await self._client
        return dict(await self._client.nthreads())

    async def _test(self, worker: str) -> None:
        parcel = pack(_probe_store, self._store)
        where = {"workers": [worker], "allow_other_workers": True, "priority": 1}
        try:
            unpack(await self._send("probe", parcel, PROBE_DEADLINE, **where))
        except Exception as error:
            raise ClusterError(f"the worker {worker} failed its test: {error}") from None

    async def _send(self, name: str, parcel: Payload, deadline: float, **options: Any) -> Payload:
        asking = asyncio.create_task(self._ask(name, parcel, deadline, **options))
        taken_back: asyncio.Future[str] = self._loop.create_future()
        self._waiting.add(taken_back)
        try:
            # It may queue behind one other job. Beyond that, its machine has frozen.
            patience = 2 * deadline + SECONDS_TO_START
            either: list[asyncio.Future[Any]] = [asking, taken_back]
            await asyncio.wait(either, timeout=patience, return_when=FIRST_COMPLETED)
            if asking.done() and not asking.cancelled():
                return asking.result()
            silent = "a job got no answer; see the scheduler's log"
            raise ClusterError(taken_back.result() if taken_back.done() else silent)
        finally:
            self._waiting.discard(taken_back)
            asking.cancel()

    async def _ask(self, name: str, parcel: Payload, deadline: float, **options: Any) -> Payload:
        try:
            key = f"{name}-{uuid4().hex}"
            task = self._client.submit(run_parcel, parcel, deadline, key=key, **options)
            try:
                answer: Payload = await task
            finally:
                task.release()
        except Exception as error:
            raise ClusterError(
                f"it lost a job ({error!r}); check that the scheduler runs, "
                "and that it and the workers have this release of morrowatt[dask]"
            ) from None
        return answer

    def _take_back(self, reason: str) -> None:
        """Dask would keep these jobs waiting for ever."""
        while self._waiting:
            self._waiting.pop().set_result(reason)

    async def _disconnect(self) -> None:
        self._take_back("the scheduler was lost; check that it runs")
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), 1)


def _probe_store(settings: StoreSettings) -> None:
    store = open_store(settings)
    try:
        store.probe()
    finally:
        store.close()


def _security(settings: ExecutionSettings) -> Security | None:
    if not settings.tls_ca_file:
        return None
    security = Security(
        require_encryption=True,
        tls_ca_file=str(settings.tls_ca_file),
        tls_client_cert=str(settings.tls_cert_file),
        tls_client_key=str(settings.tls_key_file) if settings.tls_key_file else None,
    )
    try:
        security.get_connection_args("client")
    except (OSError, ssl.SSLError) as error:
        raise UserError(
            f"the TLS files under [execution] cannot be used ({error}); tls_ca_file, "
            "tls_cert_file and tls_key_file must name readable PEM files"
        ) from None
    return security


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
        async with self._gate.slot():
            return await super().run(deadline, job, *arguments)

    def close(self) -> None:
        self._local.close()
