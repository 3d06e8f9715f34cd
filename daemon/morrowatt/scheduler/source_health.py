"""Knows which sources answer. Probes run beside the ticks, so a silent source delays no other."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

from morrowatt.clock import Clock
from morrowatt.executors.concurrency import in_thread
from morrowatt.scheduler.state import ServiceState
from morrowatt.settings.root import Settings
from morrowatt.sources.factory import open_source
from morrowatt.sources.protocol import SourceError
from morrowatt.stores.protocol import Store

log = logging.getLogger(__name__)

PROBE_EVERY = timedelta(seconds=30)
# Servers log each failed login, and some ban the address.
PROBE_EVERY_IF_DENIED = timedelta(minutes=5)
REMIND_EVERY = timedelta(hours=1)


class SourceDownError(SourceError):
    """The source is known to be down, which has been logged once for all its sites."""


class SourceHealth:
    def __init__(
        self, settings: Settings, store: Store, state: ServiceState, clock: Clock, once: bool
    ) -> None:
        """With `once`, only the sources that some job needs are probed, and nothing is logged."""
        self._settings = settings.sources_in_use
        self.sources = {name: open_source(name, s, store) for name, s in self._settings.items()}
        self.probes: dict[str, asyncio.Task[None]] = {}
        """Those under way."""
        self._state, self._clock, self._once = state, clock, once
        self._errors: dict[str, SourceError] = {}
        self._probed: dict[str, datetime] = {}
        self._logged: dict[str, tuple[str, datetime]] = {}

    def check(self) -> None:
        """Start the probes that are due, without waiting for them."""
        for name in self._state.sources.keys() - self.sources.keys():
            del self._state.sources[name]
        now = self._clock()
        for name in () if self._once else self.sources:
            error, last = self._errors.get(name), self._probed.get(name)
            pause = PROBE_EVERY_IF_DENIED if error and error.cause == "denied" else PROBE_EVERY
            if last is None or abs(now - last) >= pause:
                self._start(name, is_routine=last is not None and not error)

    async def require(self, names: Iterable[str]) -> None:
        """Raise if one of these sources is down. Wait only if it has never been probed."""
        for name in names:
            if name not in self._probed:
                await asyncio.shield(self._start(name))
            if error := self._errors.get(name):
                raise SourceDownError(*error.args)

    async def report(self, error: SourceError) -> None:
        """Probe the source of a failed job, and raise if it is down. One query can fail alone."""
        if error.source not in self._errors:
            await asyncio.shield(self._start(error.source))
        await self.require([error.source])

    def close(self) -> None:
        for source in self.sources.values():
            source.close()

    def _start(self, name: str, is_routine: bool = False) -> asyncio.Task[None]:
        if name not in self.probes:
            self.probes[name] = asyncio.create_task(self._probe(name, is_routine))
        return self.probes[name]

    def _ask(self, name: str, is_routine: bool) -> None:
        if is_routine:
            with suppress(SourceError):
                self.sources[name].ping()
                return
        self.sources[name].probe()

    async def _probe(self, name: str, is_routine: bool) -> None:
        # The source's own timeout comes first, unless it answers drop by drop.
        seconds = 3 * self._settings[name].timeout.total_seconds()
        try:
            await asyncio.wait_for(in_thread(self._ask, name, is_routine), seconds)
        except SourceError as error:
            self._set_down(error)
        except TimeoutError:
            reason = "it does not answer; check its load and log"
            self._set_down(SourceError(name, reason, "unreachable"))
        else:
            self._errors.pop(name, None)
            self._state.sources[name] = None
            if self._logged.pop(name, None):
                log.info("source %r answers again", name)
        finally:
            self._probed[name] = self._clock()
            del self.probes[name]

    def _set_down(self, error: SourceError) -> None:
        name, now = error.source, self._clock()
        self._errors[name], self._state.sources[name] = error, str(error)
        cause, since = self._logged.get(name, ("", now))
        if not self._once and (cause != error.cause or abs(now - since) > REMIND_EVERY):
            self._logged[name] = error.cause, now
            log.error("%s", error)
