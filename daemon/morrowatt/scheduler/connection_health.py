"""Knows whether the store and the sources answer, and keeps one outage to one log line."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from morrowatt.executors.concurrency import in_thread
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.sites.open_sources import open_source
from morrowatt.sources.protocol import DataSource, SourceError
from morrowatt.stores.protocol import Store, StoreError

log = logging.getLogger(__name__)

STORE_PING_SECONDS, SOURCE_PING_SECONDS = 10.0, 30.0
STORE_TIMEOUT_SECONDS = 20.0
# While a server is down, the pause between two probes doubles up to this.
MAX_PAUSE_SECONDS = 20.0
# A source may belong to others, whose server logs each failed login, or bans the address.
DENIED_SOURCE_SECONDS = 300.0
REMINDER_SECONDS = 3600.0
NO_ANSWER = "does not answer; check its load and log"

ServerError = StoreError | SourceError


class SourceDownError(SourceError):
    """The source is known to be down, which has been logged once for all its sites."""


@dataclass
class ServerHealth:
    """Probes one server, and knows whether it is down."""

    title: str
    server: Store | DataSource
    ping_seconds: float
    timeout_seconds: float
    timeout_error: ServerError
    on_result: Callable[[ServerError | None], None]
    """Called with each reason why the server counts as down, or None when it has answered."""
    quiet: bool
    error: ServerError | None = None
    """Why the server counts as down."""
    probe: asyncio.Task[None] | None = None
    """The one under way."""
    is_known: bool = False
    """Whether it has been probed at all."""
    _next_probe: float = 0.0
    _retry_after: float = 0.0
    _pause: float = 1.0
    _probe_failed: bool = False
    _logged: dict[str, float] = field(default_factory=dict)
    """When each cause was last logged."""

    def start_if_due(self) -> None:
        """Start a probe if it is time to. While all is well it is a ping, which no server bills."""
        if time.monotonic() >= self._next_probe:
            self._start(is_routine=self.is_known and not self.error)

    async def wait(self) -> None:
        """Wait for the probe under way, if there is one."""
        if self.probe:
            await asyncio.shield(self.probe)

    async def probe_now(self) -> None:
        """Run a real query, unless the server is known to be down."""
        if self.is_known and not self.error:
            await self.wait()  # It may be a mere ping, or have begun before the failure.
        if not self.error:
            self._start(is_routine=False)
            await self.wait()

    def set_down(self, error: ServerError) -> None:
        now, pause = time.monotonic(), self._pause
        if isinstance(error, StoreError):
            self._retry_after = max(self._retry_after, now + error.retry_after)
        elif error.cause == "denied":
            pause = DENIED_SOURCE_SECONDS
        self._next_probe = max(self._retry_after, now + pause)
        self._pause = min(2 * self._pause, MAX_PAUSE_SECONDS)
        self.error = error
        self.on_result(error)
        self.log_once(error)

    def log_once(self, error: ServerError) -> None:
        """Log the error, unless one of the same cause was logged within the hour."""
        last = self._logged.get(error.cause)
        if not self.quiet and (last is None or time.monotonic() - last > REMINDER_SECONDS):
            self._logged[error.cause] = time.monotonic()
            log.error("%s", error)

    def log_recovery(self, what: str) -> None:
        """Log that what was logged is over."""
        if self._logged and not self.error:
            log.info("%s %s again", self.title, what)
            self._logged.clear()

    def _start(self, is_routine: bool) -> None:
        self.probe = self.probe or asyncio.create_task(self._probe(is_routine))

    def _ask(self, is_routine: bool) -> None:
        if is_routine:
            with suppress(StoreError, SourceError):
                self.server.ping()
                return
        self.server.probe()

    async def _probe(self, is_routine: bool) -> None:
        try:
            await asyncio.wait_for(in_thread(self._ask, is_routine), self.timeout_seconds)
        except (StoreError, SourceError, TimeoutError) as error:
            self._probe_failed = True
            self.set_down(self.timeout_error if isinstance(error, TimeoutError) else error)
        else:
            if time.monotonic() >= self._retry_after:
                self._set_up()
        finally:
            self.probe, self.is_known = None, True

    def _set_up(self) -> None:
        # A server that answers probes but fails its real work keeps its longer pause, and its log.
        if not self.error:
            self._pause = 1.0
        self.error, self._next_probe = None, time.monotonic() + self.ping_seconds
        self.on_result(None)
        if self._probe_failed:
            self._probe_failed = False
            self.log_recovery("answers")


class ConnectionHealth:
    """The health of the store and of each source.

    A tick waits for the store's probe, since nothing can be done without the store. A source's
    probe runs beside the ticks, so that a silent source delays no other.
    """

    def __init__(self, settings: Settings, store: Store, state: ServiceState, once: bool) -> None:
        """With `once`, only the sources that some job needs are probed, and nothing is logged."""
        self._state, self._once = state, once
        self.store = ServerHealth(
            "the store",
            store,
            STORE_PING_SECONDS,
            STORE_TIMEOUT_SECONDS,
            StoreError(f"the store {NO_ANSWER}", "unreachable"),
            self._show_store,
            quiet=once,
        )
        in_use = settings.sources_in_use
        self.sources = {name: open_source(name, source, store) for name, source in in_use.items()}
        self._of_source = {
            name: ServerHealth(
                f"source {name!r}",
                self.sources[name],
                SOURCE_PING_SECONDS,
                # The source's own timeout comes first, unless it answers drop by drop.
                3 * source.timeout.total_seconds(),
                SourceError(name, f"it {NO_ANSWER}", "unreachable"),
                partial(self._show_source, name),
                quiet=once,
            )
            for name, source in in_use.items()
        }

    @property
    def probes(self) -> list[asyncio.Task[None]]:
        """Those under way."""
        return [server.probe for server in (self.store, *self._of_source.values()) if server.probe]

    async def check(self) -> bool:
        """Start the probes that are due, and return whether the store answers."""
        for name in self._state.sources.keys() - self.sources.keys():
            del self._state.sources[name]
        for server in self.store, *(() if self._once else self._of_source.values()):
            server.start_if_due()
        await self.store.wait()
        return self.store.error is None

    async def require(self, sources: Iterable[str] = ()) -> None:
        """Raise if the store or one of these sources is down. Wait only for a first probe."""
        if self.store.error:
            raise self.store.error.with_traceback(None)
        for server in (self._of_source[name] for name in sources):
            if not server.is_known:
                await server.probe_now()
            if server.error:
                raise SourceDownError(*server.error.args)

    async def report(self, error: ServerError, serious: bool = False) -> None:
        """Find out whether the server of a failed request is down, since one can fail alone.

        If it is `serious`, the store counts as down without a probe.
        """
        if isinstance(error, SourceError):
            await self._of_source[error.source].probe_now()
        elif error is self.store.error:
            return
        elif serious or error.retry_after:
            self.store.set_down(error)
        else:
            self._state.store_errors[error.cause] += 1
            self.store.log_once(error)
            await self.store.probe_now()

    def close(self) -> None:
        for source in self.sources.values():
            source.close()

    def _show_store(self, error: ServerError | None) -> None:
        self._state.store_up = error is None
        if error:
            self._state.store_errors[error.cause] += 1

    def _show_source(self, name: str, error: ServerError | None) -> None:
        self._state.sources[name] = str(error) if error else None
