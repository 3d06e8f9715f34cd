"""All that a worker needs to know about one site."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import pandas as pd

from forecasters import quality
from forecasters.portfolio.members import Terms
from morrowatt.inputs.open_meteo_weather import Fetched
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.sources import SourceSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sites.fleets import belongs_to
from morrowatt.sites.membership import terms_of
from morrowatt.sites.open_sources import open_source
from morrowatt.sites.resolve import member_names, members_of
from morrowatt.sites.statements import Statements
from morrowatt.sources.protocol import DataSource, Sources
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Store


@dataclass(frozen=True)
class SiteContext:
    name: str
    site: Site
    members: Mapping[str, Site]
    store_settings: StoreSettings
    absent: tuple[str, ...] = ()
    """What a total's `sum_of` names that is no site tonight, such as a retired meter."""
    source_settings: Mapping[str, SourceSettings] = field(default_factory=dict)
    """Only the sources that this site reads, so that a worker gets no other login."""
    load_sources: frozenset[str] = frozenset()
    """Those of them without which it cannot be forecast."""
    fetched: Fetched | None = None
    """What the service has just fetched from Open-Meteo for this job."""
    flags: frozenset[str] = frozenset()
    """The quality flags that only the maker of the context knows."""
    discovered: frozenset[str] = frozenset()
    """Those of the members that belong to a fleet."""
    peers: Mapping[str, Site] = field(default_factory=dict)
    """The sites that it borrows a history from, if it is young."""
    member_loads: Mapping[str, pd.Series] = field(default_factory=dict)
    """What members' own updates have just measured, each on its own step and in its own unit."""

    @classmethod
    def of(cls, settings: Settings, sites: Mapping[str, Site], name: str) -> "SiteContext":
        members = members_of(sites, name)
        absent = tuple(member for member in member_names(sites, name) if member not in members)
        # A total also depends on the source of a fleet whose meters are not known yet.
        fleets = [
            site
            for member in absent
            for fleet, site in settings.sites.items()
            if site.each and belongs_to(member, fleet)
        ]
        site = sites[name]
        parts = [part for metered in (site, *members.values(), *fleets) for part in metered.load]
        sources = {s.source: settings.sources[s.source] for s in (*parts, *site.series) if s.source}
        of_load = frozenset(part.source for part in parts if part.source)
        found = frozenset(members.keys() - settings.sites.keys())
        return cls(name, site, members, settings.store, absent, sources, of_load, discovered=found)

    def with_peers(self, settings: Settings, peers: Mapping[str, Site]) -> "SiteContext":
        """Return the context with these peers, and with the sources of their loads."""
        named = {part.source for peer in peers.values() for part in peer.load if part.source}
        sources = {name: settings.sources[name] for name in named} | dict(self.source_settings)
        return replace(self, peers=peers, source_settings=sources)

    def with_stated(self, statements: Statements) -> "SiteContext":
        """Return the context with the stored adjustments, and the calendars' days as closures."""
        return replace(
            self,
            site=statements.applied(self.name, self.site),
            members={name: statements.applied(name, site) for name, site in self.members.items()},
            flags=frozenset({quality.STALE_CALENDAR} if statements.problems(self.site) else ()),
        )

    def for_weather(self) -> "SiteContext":
        """Return the context without the load's sources, which other sites do not wait for."""
        site = self.site.model_copy(update={"load": (), "outside_forecasts": {}})
        sources = {s.source: self.source_settings[s.source] for s in site.series if s.source}
        return replace(self, site=site, source_settings=sources, load_sources=frozenset(), peers={})

    @property
    def terms(self) -> dict[str, Terms]:
        """Return when each of a total's members counts."""
        return {n: terms_of(member, n in self.discovered) for n, member in self.members.items()}

    @property
    def store(self) -> Store:
        """Return this process's own connection to the store."""
        return _connection(self.store_settings)

    @property
    def sources(self) -> Sources:
        """Return this process's own connections to the site's sources."""
        return {
            name: _source(name, settings, self.store_settings)
            for name, settings in self.source_settings.items()
        }


_connection = lru_cache(maxsize=4)(open_store)


@lru_cache(maxsize=64)
def _source(name: str, settings: SourceSettings, store: StoreSettings) -> DataSource:
    return open_source(name, settings, _connection(store))
