"""Keeps a connection to the Dask scheduler, and knows whether the cluster can be used."""

import asyncio
import logging
import re
import ssl
import threading
from asyncio import FIRST_COMPLETED
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from uuid import uuid4

from distributed import Client, Security

from morrowatt.errors import UserError
from morrowatt.executors.dask.packing import pack, unpack
from morrowatt.executors.dask.worker import ClusterError, Payload, run_parcel
from morrowatt.executors.local import SECONDS_TO_START
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import ExecutionSettings, Settings
from morrowatt.settings.store import StoreSettings
from morrowatt.stores.factory import open_store

log = logging.getLogger(__name__)

CHECK_SECONDS = 5.0
CONNECT_SECONDS = 5.0
ANSWER_SECONDS = 30.0
PROBE_DEADLINE = 60.0
NO_WORKERS = "it has no workers; start some with `dask worker`"


class DaskConnection:
    """Has a thread of its own, so that Dask's traffic never waits for the service."""

    def __init__(self, settings: Settings, state: ServiceState) -> None:
        self.threads = 0
        """How many jobs the cluster can run at once; 0 while it cannot be used."""
        self.first_look: Future[None] = Future()
        self.first_look.set_running_or_notify_cancel()
        self._address, self._store = settings.execution.scheduler, settings.store
        self._security, self._board = _security(settings.execution), state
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
        self.threads, self._board.cluster_up = 0, False
        if not self._told_down:
            self._told_down = True
            log.error("working without the Dask cluster at %s: %s", self._address, reason)

    def close(self) -> None:
        self.threads = 0
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._watching.cancel)
            self._thread.join(2)
        self._board.cluster_up = None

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
        self.threads, self._board.cluster_up, self._told_down = sum(workers.values()), True, False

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
