"""All that a worker needs to know about one site."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.settings.sources import OpenMeteoSettings
from morrowatt.settings.store import StoreSettings
from morrowatt.sites.resolve import member_names, members_of
from morrowatt.stores.factory import open_store
from morrowatt.stores.protocol import Store


@dataclass(frozen=True)
class SiteContext:
    name: str
    site: Site
    members: Mapping[str, Site]
    store_settings: StoreSettings
    open_meteo: OpenMeteoSettings
    absent: tuple[str, ...] = ()
    """What a total's `sum_of` names that is no site tonight, such as a retired meter."""

    @classmethod
    def of(cls, settings: Settings, sites: Mapping[str, Site], name: str) -> "SiteContext":
        members = members_of(sites, name)
        absent = tuple(member for member in member_names(sites, name) if member not in members)
        return cls(name, sites[name], members, settings.store, settings.open_meteo, absent)

    @property
    def store(self) -> Store:
        """Return this process's own connection to the store."""
        return _connection(self.store_settings)


_connection = lru_cache(maxsize=4)(open_store)
