"""Sends one output whatever its cursor lacks.

There is no queue of forecasts. Each turn compares the sites' status with the cursor, so a forecast
that has been superseded is never sent, and an output that is down costs no memory.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import count
from typing import Any

from morrowatt.outputs.cursor import Cursor, Noted, Position
from morrowatt.outputs.factory import open_output
from morrowatt.outputs.protocol import Message, Retains, digest
from morrowatt.outputs.warnings import WORST_FIRST, ChangeFinder
from morrowatt.scheduler.state import OutputStatus, SiteStatus
from morrowatt.settings.outputs import ForecastEvent, OutputSettings
from morrowatt.settings.root import Settings
from morrowatt.sites.resolve import is_chosen
from morrowatt.stores.protocol import StoreError
from morrowatt.web.forecast_answers import whole_answer
from morrowatt.web.health import Health, health_of
from morrowatt.web.shape import Shape
from morrowatt.web.today import TodayReader
from morrowatt.web.view import StoreReads, UnavailableError, View

log = logging.getLogger(__name__)

Send = Callable[[], None]

# A turn then ends, so that a fleet's forecasts hold up neither its warnings nor the cursor.
TURN_SECONDS, TURN_SECONDS_PER_SITE = 5.0, 0.002
SECONDS_TO_CLOSE = 2.0
# A mail that fails for one recipient reaches the others at each try, so the tries grow rarer.
PEOPLES_PAUSE_SHARE, MAX_PEOPLES_PAUSE = 0.2, timedelta(hours=1)
NOTHING_SENT = Position()


class Delivery:
    def __init__(self, name: str, settings: Settings, view: View, once: bool = False) -> None:
        self.status = OutputStatus()
        self._name, self._view = name, view
        self._reads = StoreReads(view)  # Its own, so that it takes no room from HTTP's requests.
        self._todays = TodayReader(view, self._reads)
        self._configured = settings.sites
        self._settings: OutputSettings = settings.outputs[name]
        self._events = self._settings.events
        self._output = open_output(name, self._settings, once)
        self._retaining = self._output if isinstance(self._output, Retains) else None
        self._cursor = Cursor(name, self._settings)
        self._finder = ChangeFinder(self._events, once)
        self._is_chosen = {name: self._chooses(name) for name in list(view.state.sites)}
        """For each site that has been seen, and has not left since."""
        self._lost: set[str] = set()
        """The sites whose forecast a retaining output has not had since it connected."""
        self._due_since: dict[str, datetime] = {}
        self._last_try: dict[str, int] = {}
        self._tries = count(1)
        self._failed_at: datetime | None = None
        self._lock, self._is_closed = threading.Lock(), False

    def is_resting(self, now: datetime) -> bool:
        """Return whether an output for people that keeps failing is to wait longer."""
        failed_at, since = self._failed_at, self.status.waiting_since
        if not (self._output.is_for_people and failed_at and since):
            return False
        pause = min((failed_at - since) * PEOPLES_PAUSE_SHARE, MAX_PEOPLES_PAUSE)
        return failed_at <= now < failed_at + pause

    def turn(self) -> bool:
        """Send what is due for a few seconds, and return whether more is left. It blocks."""
        with self._lock:
            if self._is_closed:
                return False
            try:
                is_cut_short = self._send_due(self._view.clock())
            except Exception:
                self.status.is_up, self._failed_at = False, self._view.clock()
                raise
            finally:
                self._save()
            if not self.status.is_up:
                log.info("output %s works again", self._name)
            self.status.is_up, self._failed_at = True, None
            return is_cut_short

    def close(self) -> None:
        """Wait briefly for the message under way. If that hangs, it is sent again later."""
        self._is_closed = True
        if self._lock.acquire(timeout=SECONDS_TO_CLOSE):
            try:
                self._output.close()
            finally:
                self._lock.release()

    def _send_due(self, now: datetime) -> bool:
        state, cursor = self._view.state, self._cursor
        if state.store_up and not cursor.is_read:
            with suppress(StoreError):  # The scheduler meets the same fault, and reports it.
                cursor.read(self._view.store, now)
        is_usable = state.store_up and cursor.is_read
        sites = self._chosen_sites(now)
        if state.store_up or state.store_errors.total():  # Else it has yet to be probed.
            self._note_warnings(sites if is_usable else None, now)
        due = self._due(sites if is_usable else {}, now)
        if self._retaining and self._retaining.connect():
            self._lost = set(sites) if self._events & {"published", "updated"} else set()
            due = self._due(sites if is_usable else {}, now)
        elif not due and not self.status.is_up and not self._retaining:
            self._output.check()  # What failed is no longer due, so nothing else would tell.

        until = time.monotonic() + max(TURN_SECONDS, TURN_SECONDS_PER_SITE * len(sites))
        is_cut_short = False
        # Whatever was tried longest ago comes first, so a refused message holds up no other.
        for key in sorted(due, key=lambda key: self._last_try.get(key, 0)):
            if is_cut_short := self._is_closed or time.monotonic() > until:
                break
            self._last_try[key] = next(self._tries)
            with suppress(UnavailableError):  # It stays due, and the store's health says why.
                due[key]()
                del self._due_since[key]
        self.status.waiting_since = min(self._due_since.values(), default=None)
        if is_usable:
            self._show(sites, now)
        return is_cut_short

    def _chooses(self, name: str) -> bool:
        return is_chosen(name, self._settings.sites, self._configured)

    def _chosen_sites(self, now: datetime) -> dict[str, Health]:
        every, chosen = dict(self._view.state.sites), self._is_chosen
        if joined := every.keys() - chosen.keys():
            chosen |= {name: self._chooses(name) for name in joined}
            self._lost |= joined if self._retaining else set()
        return {
            name: health_of(name, status, now, len(every))
            for name, status in every.items()
            if chosen[name]
        }

    def _due(self, sites: Mapping[str, Health], now: datetime) -> dict[str, Send]:
        """Return what is to be sent, the warnings first, each under a key that lasts."""
        unsent: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for name, position in self._cursor.positions.items():
            for key, noted in position.warnings.items():
                if noted.unsent:
                    unsent[noted.unsent].append((name, key))
        due: dict[str, Send] = {
            id: partial(self._send_warnings, id, keys) for id, keys in unsent.items()
        }
        for name, health in sites.items():
            if self._event_due(name, health.status, now):
                due[name] = partial(self._send_forecast, name)
        self._due_since = {key: self._due_since.get(key, now) for key in due}
        self.status.waiting_since = min(self._due_since.values(), default=None)
        return due

    def _event_due(self, name: str, status: SiteStatus, now: datetime) -> ForecastEvent | None:
        if status.issue is None or status.issue.end <= now:
            return None
        sent, (issue, update) = self._cursor.positions.get(name, NOTHING_SENT), _ids(status)
        if "published" in self._events and (issue != sent.issue or name in self._lost):
            return "published"
        if "updated" in self._events and update and (update != sent.update or name in self._lost):
            return "updated"
        return None

    def _send_forecast(self, name: str) -> None:
        """Send the forecast that stands now, which may be newer than when the turn began."""
        status = self._view.state.sites.get(name)
        if status and (event := self._event_due(name, status, self._view.clock())):
            issue, update = _ids(status)
            own_id = issue if event == "published" else update
            self._output.send(Message(own_id, event, name, self._answer(status)))
            position = self._cursor.edit(name)
            position.issue, position.update = issue, update
            self._lost.discard(name)

    def _answer(self, status: SiteStatus) -> Mapping[str, Any] | None:
        if status.issue is None:
            return None
        latest, shape = self._reads.forecast(status.issue), Shape(status.site, status.site.unit)
        status, today = self._todays.of(status, latest, self._view.clock())
        return whole_answer(status, latest, today, shape, (None, None), self._view.simulated)

    def _note_warnings(self, sites: Mapping[str, Health] | None, now: datetime) -> None:
        """Put the changes into the cursor before they are sent, so a repeat has the same id."""
        messages = defaultdict(list)
        for change in self._finder.changes(sites, self._cursor.positions, now):
            messages[self._output.is_for_people or change.warning.event].append(change)
        for changes in messages.values():
            message_id = digest(changes)
            for key, warning in changes:
                self._cursor.edit(warning.site).warnings[key] = Noted(warning, message_id)
        if messages:
            self._save()

    def _send_warnings(self, message_id: str, keys: list[tuple[str, str]]) -> None:
        warnings = sorted(
            (self._cursor.positions[name].warnings[key].warning for name, key in keys),
            key=lambda warning: (WORST_FIRST.index(warning.event), warning),
        )
        names, site, forecast = {name for name, _ in keys}, None, None
        if len(names) == 1 and (site := names.pop() or None) and not self._output.is_for_people:
            with suppress(UnavailableError):
                status = self._view.state.sites.get(site)
                forecast = self._answer(status) if status else None
        self._output.send(Message(message_id, warnings[0].event, site, forecast, tuple(warnings)))
        del self._last_try[message_id]
        for name, key in keys:
            told = self._cursor.edit(name).warnings
            if not (warning := told.pop(key).warning).has_ended:
                told[key] = Noted(warning)

    def _show(self, sites: Mapping[str, Health], now: datetime) -> None:
        """Bring a retaining output's states up to date, and forget the sites that have left."""
        for name in self._is_chosen.keys() - self._view.state.sites.keys() - sites.keys():
            if self._is_chosen[name] and self._retaining:
                self._retaining.remove(name)
            if name in self._cursor.positions:
                self._cursor.clear(name)
            del self._is_chosen[name]
        if self._retaining:
            # A site's state has figures of its forecast, and so waits for that.
            waiting = self._lost & self._due_since.keys()
            self._retaining.show({n: site for n, site in sites.items() if n not in waiting}, now)

    def _save(self) -> None:
        if self._view.state.store_up and self._cursor.is_read:
            with suppress(StoreError):  # The next turn tries again.
                self._cursor.save(self._view.store, self._view.clock())


def _ids(status: SiteStatus) -> tuple[str, str]:
    """Return the id of the standing issue, and of its update if that follows a reading."""
    issue, update = status.issue, status.current_update
    assert issue
    own = digest(issue.site, issue.issued_at.timestamp(), issue.revision, issue.token)
    reading = update and update.last_reading
    return own, digest(own, reading.timestamp()) if reading else ""
