"""Adds, lists and removes stored adjustments for `morrowatt adjust`."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import urllib3
from pydantic import ValidationError

from morrowatt.errors import UserError
from morrowatt.inputs.diagnosis import suggest
from morrowatt.inputs.selecting import listed
from morrowatt.records.adjustments import AdjustmentLog, StoredAdjustment
from morrowatt.settings.root import HttpSettings, Settings
from morrowatt.settings.site import Site
from morrowatt.settings.statements import Adjustment
from morrowatt.sites.fleets import fleet_of
from morrowatt.sites.resolve import resolve_sites
from morrowatt.stores.protocol import BillsQueries, Store
from morrowatt.stores.write_check import read_back

ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
SERVICE_TIMEOUT_SECONDS = 5.0


class StoredAdjustments:
    """Each method returns the lines to print."""

    def __init__(self, settings: Settings, store: Store, now: datetime) -> None:
        self._settings, self._store, self._now = settings, store, now
        self._log = AdjustmentLog(store)
        self._current = self._log.read()

    def add(self, name: str | None, given: Mapping[str, str]) -> list[str]:
        name, site = self._chosen(name)
        adjustment = _with_moments(given, site)
        for each in self._of(name):
            # So that a script that is run twice does not add twice as much.
            if each.site == name and each.in_unit(site.unit) == adjustment:
                return [f"Already stored: {self._line(each)}"]
        stored = self._log.add(name, adjustment, site.unit)
        read_back(self._log.read, lambda current: any(each.id == stored.id for each in current))
        return [f"Stored {self._line(stored)}", self._tell_service()]

    def listed(self, name: str | None) -> list[str]:
        if name and not self._of(name):
            self._chosen(name)  # A misspelt name is refused.
        return [self._line(each) for each in self._of(name)] or ["No adjustment is stored."]

    def remove(self, name: str | None, ids: Sequence[str]) -> list[str]:
        known = {each.id: each for each in self._of(name)}
        if unknown := [each for each in ids if each not in known]:
            raise UserError(
                f"no adjustment{f' of {name!r}' if name else ''} has the id {unknown[0]!r}; "
                "`morrowatt adjust --list` shows the ids"
            )
        self._log.remove(ids)
        read_back(self._log.read, lambda current: all(each.id not in ids for each in current))
        removed = [f"Removed {self._line(known[each])}" for each in dict.fromkeys(ids)]
        return [*removed, self._tell_service()]

    def _of(self, name: str | None) -> list[StoredAdjustment]:
        """Return those of a site with its fleet's, of a fleet with its meters', or all."""
        sites = self._settings.sites
        return [
            each
            for each in self._current
            if not name
            or name in (each.site, fleet_of(each.site, sites))
            or each.site == fleet_of(name, sites)
        ]

    def _chosen(self, name: str | None) -> tuple[str, Site]:
        sites = self._settings.sites
        if name is None and len(sites) > 1:
            raise UserError(f"there are several sites; give --site one of {listed(list(sites))}")
        name = name or next(iter(sites))
        if name not in sites and fleet_of(name, sites):
            sites = resolve_sites(self._settings, self._store, self._now)
        if name not in sites:
            raise UserError(f"there is no site {name!r}; {suggest(name, sites)}")
        return name, sites[name]

    def _line(self, stored: StoredAdjustment) -> str:
        sites = self._settings.sites
        if fleet := fleet_of(stored.site, sites):
            site = sites[fleet].overridden(stored.site.removeprefix(f"{fleet}-"))
        else:  # One that has left the settings is shown in the first site's zone.
            site = sites.get(stored.site) or next(iter(sites.values()))
        event = stored.adjustment.at(site.place).event
        words = event.describe(site.place, stored.unit).replace("; as stated", "", 1)
        return f"{stored.id}  {stored.site}  {site.place.date_of(event.start)}  {words}"

    def _tell_service(self) -> str:
        """Ask the service to look, if its store bills queries and so is not watched."""
        if not (isinstance(self._store, BillsQueries) and self._store.bills_queries()):
            return "A running service revises the forecast within a minute."
        if _ask_to_look(self._settings.http):
            return "The service revises the forecast within a minute."
        return (
            f"No service answers at {self._settings.http.listen}, and on InfluxDB Cloud one looks "
            "only before a run; to revise the forecast now, use `morrowatt run --once`."
        )


def _with_moments(given: Mapping[str, str], site: Site) -> Adjustment:
    try:
        adjustment = Adjustment.model_validate(given)
        span = adjustment.at(site.place)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = "".join(f"--{key}: " for key in fault["loc"][:1])
        raise UserError(flag + fault["msg"].removeprefix("Value error, ")) from None
    except ValueError as error:
        raise UserError(str(error)) from None
    return adjustment.model_copy(update={"start": span.start, "end": span.end})


def _ask_to_look(http: HttpSettings) -> bool:
    host, port = http.address
    host = ANY_ADDRESS.get(host, host)
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}/healthz?look=adjustments"
    try:
        answer = urllib3.request("GET", url, retries=False, timeout=SERVICE_TIMEOUT_SECONDS)
    except urllib3.exceptions.HTTPError:
        return False
    return answer.status == 200
