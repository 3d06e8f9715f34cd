"""Runs jobs on a Dask cluster, and on this machine whenever the cluster cannot be used."""

import asyncio
import logging
import re
import socket
import ssl
import threading
import time
from asyncio import FIRST_COMPLETED
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4

from distributed import Client, Security

from morrowatt.errors import UserError
from morrowatt.executors.cluster_worker import ClusterError, Payload, pack, run_payload, unpack
from morrowatt.executors.concurrency import ConcurrencyLimit, in_thread
from morrowatt.executors.local import SECONDS_TO_START
from morrowatt.executors.protocol import Executor, Result, WorkerLostError
from morrowatt.settings.root import ExecutionSettings, Settings
from morrowatt.settings.store import StoreSettings
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import StoreError

log = logging.getLogger(__name__)

DEFAULT_PORT = 8786
CHECK_SECONDS = 5.0
CONNECT_SECONDS = 5.0
ANSWER_SECONDS = 30.0
PROBE_DEADLINE = 60.0
NO_WORKERS = "it has no workers; start some with `dask worker`"
# With these causes, the store may be healthy and only the worker's access to it broken.
ACCESS_CAUSES = ("unreachable", "denied", "missing_database")


class DaskConnection:
    """Keeps a connection to the Dask scheduler, and knows whether the cluster can be used.

    It has a thread of its own, so that Dask's traffic never waits for the service.
    """

    def __init__(self, settings: Settings, on_status: Callable[[bool | None], None]) -> None:
        """`on_status` is told whether the cluster can be used, and None once this is closed."""
        self.threads = 0
        """How many jobs the cluster can run at once; 0 while it cannot be used."""
        self.first_check: Future[None] = Future()
        self.first_check.set_running_or_notify_cancel()
        self._address, self._store = settings.execution.scheduler, settings.store
        self._security, self._on_status = _security(settings.execution), on_status
        self._client: Any = None
        self._waiting: set[asyncio.Future[str]] = set()
        self._outage_logged = False
        for name in "distributed", "distributed.client":  # One outage, one line.
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._loop = asyncio.new_event_loop()
        self._monitoring = self._loop.create_task(self._monitor())
        self._thread = threading.Thread(target=self._run_loop, daemon=True)
        self._thread.start()

    async def send(self, name: str, payload: Payload, deadline: float, priority: int) -> Payload:
        """Run a packed job and return its answer. Raise `ClusterError` if none will come."""
        sending = self._send(name, payload, deadline, priority=priority)
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(sending, self._loop))

    def set_down(self, reason: str) -> None:
        """Stop using the cluster until all its workers have passed the probe again."""
        self.threads = 0
        self._on_status(False)
        if not self._outage_logged:
            self._outage_logged = True
            log.error("working without the Dask cluster at %s: %s", self._address, reason)

    def close(self) -> None:
        self.threads = 0
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._monitoring.cancel)
            self._thread.join(2)
        self._on_status(None)

    def _run_loop(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._monitoring)

    async def _monitor(self) -> None:
        try:
            while True:
                try:
                    await self._check()
                except Exception as error:
                    self.set_down(str(error))
                if not self.first_check.done():
                    self.first_check.set_result(None)
                await asyncio.sleep(CHECK_SECONDS)
        finally:
            await self._disconnect()

    async def _check(self) -> None:
        """Count the threads of the cluster, probing its workers first if it was down."""
        try:
            workers = await asyncio.wait_for(self._workers(), ANSWER_SECONDS)
        except Exception as error:
            self.threads = 0
            await self._disconnect()
            # Dask puts its connector's repr before the cause.
            cause = re.sub(r"^in <.*?>: ", "", str(error.__cause__ or error))
            # It reports only its last try, which its own timeout may have cut short.
            cause = cause or await in_thread(_connection_failure, self._address) or "no answer"
            remedy = "check that it runs, its address and the TLS files"
            raise ClusterError(f"the scheduler cannot be reached ({cause}); {remedy}") from None
        if not workers:
            self.threads = 0
            self._abandon_jobs(NO_WORKERS)
            raise ClusterError(NO_WORKERS)
        if not self.threads:
            await asyncio.gather(*map(self._probe_worker, workers))
            log.info("using the Dask cluster at %s: %d workers", self._address, len(workers))
        self.threads, self._outage_logged = sum(workers.values()), False
        self._on_status(True)

    async def _workers(self) -> dict[str, int]:
        """Connect if need be, and return each worker's number of threads."""
        if self._client and self._client.status != "running":
            await self._disconnect()
        if not self._client:
            self._client = Client(
                self._address, timeout=CONNECT_SECONDS, security=self._security,
                asynchronous=True, set_as_default=False, name="morrowatt",
            )  # fmt: skip
            await self._client
        return dict(await self._client.nthreads())

    async def _probe_worker(self, worker: str) -> None:
        payload = pack(_probe_store, self._store)
        where = {"workers": [worker], "allow_other_workers": True, "priority": 1}
        try:
            unpack(await self._send("probe", payload, PROBE_DEADLINE, **where))
        except Exception as error:
            raise ClusterError(f"the worker {worker} failed its test: {error}") from None

    async def _send(self, name: str, payload: Payload, deadline: float, **options: Any) -> Payload:
        request = asyncio.create_task(self._submit(name, payload, deadline, **options))
        abandoned: asyncio.Future[str] = self._loop.create_future()
        self._waiting.add(abandoned)
        try:
            # It may queue behind one other job. Beyond that, its machine has frozen.
            timeout = 2 * deadline + SECONDS_TO_START
            either: list[asyncio.Future[Any]] = [request, abandoned]
            await asyncio.wait(either, timeout=timeout, return_when=FIRST_COMPLETED)
            if request.done() and not request.cancelled():
                return request.result()
            silent = "a job got no answer; see the scheduler's log"
            raise ClusterError(abandoned.result() if abandoned.done() else silent)
        finally:
            self._waiting.discard(abandoned)
            request.cancel()

    async def _submit(
        self, name: str, payload: Payload, deadline: float, **options: Any
    ) -> Payload:
        try:
            key = f"{name}-{uuid4().hex}"
            task = self._client.submit(run_payload, payload, deadline, key=key, **options)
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

    def _abandon_jobs(self, reason: str) -> None:
        """Fail the jobs that are waiting, which Dask would keep for ever."""
        while self._waiting:
            self._waiting.pop().set_result(reason)

    async def _disconnect(self) -> None:
        self._abandon_jobs("the scheduler was lost; check that it runs")
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), 1)


def _connection_failure(address: str | None) -> str:
    """Return why no TCP connection to the address can be opened; empty if it can, or times out."""
    url = urlsplit(address or "")
    try:
        socket.create_connection((url.hostname, url.port or DEFAULT_PORT), CONNECT_SECONDS).close()
    except TimeoutError:
        pass
    except OSError as error:
        return f"{type(error).__name__}: {error}"
    return ""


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
    """Gives each job to the cluster if that can be used, and else to local workers."""

    priority = 0

    def __init__(self, connection: DaskConnection, local: Executor) -> None:
        self._connection, self._local = connection, local
        self._local_jobs = 0

    @property
    def capacity(self) -> int:
        return self._connection.threads or self._local.capacity

    async def run(self, deadline: float, job: Callable[..., Result], *arguments: Any) -> Result:
        connection, fault = self._connection, None
        if not connection.first_check.done():
            await asyncio.wrap_future(connection.first_check)
        if connection.threads:
            sent = time.monotonic()
            try:
                return await self._run_on_cluster(deadline, job, arguments)
            except ClusterError as error:
                connection.set_down(str(error))
            except WorkerLostError:
                if time.monotonic() - sent >= deadline:
                    raise  # Else its machine may just be shutting down.
            except (StoreError, SourceError) as error:
                if error.cause not in ACCESS_CAUSES:
                    raise
                what = "the store: " if isinstance(error, StoreError) else ""
                fault = f"a worker cannot use {what}{error}"
        self._local_jobs += 1
        try:
            result = await self._local.run(deadline, job, *arguments)
        finally:
            self._local_jobs -= 1
        if fault:
            connection.set_down(fault)
        return result

    def close(self) -> None:
        self._local.close()
        self._connection.close()

    async def _run_on_cluster(
        self, deadline: float, job: Callable[..., Result], arguments: tuple[Any, ...]
    ) -> Result:
        try:
            payload = pack(job, *arguments)
        except UserError as error:  # The file of a secret has gone.
            raise ClusterError(str(error)) from None
        result: Result = unpack(
            await self._connection.send(job.__name__, payload, deadline, self.priority)
        )
        if not self._local_jobs:
            self._local.close()  # Their memory is not needed while the cluster works.
        return result


class ChallengerExecutor(ClusterExecutor):
    """Uses half of the cluster at most, so that an issue falling due finds a free worker."""

    priority = -1

    def __init__(self, connection: DaskConnection, local: Executor) -> None:
        super().__init__(connection, local)
        self._limit = ConcurrencyLimit(lambda: self.capacity)

    @property
    def capacity(self) -> int:
        return (
            max(1, self._connection.threads // 2)
            if self._connection.threads
            else self._local.capacity
        )

    async def run(self, deadline: float, job: Callable[..., Result], *arguments: Any) -> Result:
        async with self._limit.slot():
            return await super().run(deadline, job, *arguments)

    def close(self) -> None:
        self._local.close()
