"""From the settings to tonight's sites: fleets are discovered, and totals find their members."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase

from morrowatt.errors import UserError
from morrowatt.inputs.diagnosis import suggest
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.sites.fleets import Fleet, belongs_to, discover, fleet_of
from morrowatt.sites.open_sources import open_sources
from morrowatt.sources.protocol import NO_SOURCES, Sources
from morrowatt.stores.protocol import Store


@dataclass(frozen=True)
class ResolvedSites:
    sites: dict[str, Site]
    fleets: dict[str, list[str]]
    """The names of each fleet's sites."""
    remarks: list[str]
    """Warnings about likely mistakes in the settings, which stop no forecast."""
    failures: dict[str, Exception] = field(default_factory=dict)
    """The fleets whose source could not be asked for their meters."""

    def choose(self, names: list[str] | None) -> dict[str, Site]:
        """Return the sites that the names of sites and fleets stand for, or all."""
        known = self.sites.keys() | self.fleets.keys()
        for name in names or ():
            if name not in known:
                for fleet, error in self.failures.items():
                    if belongs_to(name, fleet):
                        raise error
                raise UserError(f"there is no site {name!r}; {suggest(name, known)}")
        chosen = [site for name in names or self.sites for site in self._named(name)]
        return {name: self.sites[name] for name in chosen}

    def empty_fleets(self, names: list[str] | None) -> list[str]:
        """Return the fleets without a meter, among those named or among all."""
        return [name for name in names or self.fleets if self.fleets.get(name) == []]

    def _named(self, name: str) -> list[str]:
        return [name] if name in self.sites else self.fleets[name]


def resolve_all(
    settings: Settings,
    store: Store,
    now: datetime,
    sources: Sources = NO_SOURCES,
    known: Mapping[str, Fleet] | None = None,
    since: datetime | None = None,
) -> ResolvedSites:
    """Discover the fleets that are not `known`, and expand totals.

    A configured site wins over a discovered namesake.
    """
    fleets = {
        name: (known or {}).get(name) or discover(store, name, site, now, sources, since)
        for name, site in settings.sites.items()
        if site.each
    }
    configured = {name: site for name, site in settings.sites.items() if not site.each}
    sites: dict[str, Site] = {}
    remarks: list[str] = []
    for name, fleet in fleets.items():
        remarks += [*fleet.remarks, *_clashes(name, fleet.sites, sites, configured)]
        sites |= fleet.sites
    sites |= configured
    names = {name: list(fleet.sites) for name, fleet in fleets.items()}
    for name, site in configured.items():
        if site.sum_of:
            found = {wanted: _expand(wanted, sites, names) for wanted in site.sum_of}
            remarks += [
                f"{name}: {wanted!r} in its sum_of is no site tonight, and is left out"
                for wanted, members in found.items()
                if not members
            ]
            # A name that matches no site stays in, so that the total can report it as missing.
            members = [member for wanted in found for member in found[wanted] or [wanted]]
            sites[name] = site.model_copy(update={"sum_of": tuple(members)})
    for name in (name for name, site in configured.items() if site.sum_of):
        # A total's readings are as late as its slowest member's.
        every = sites[name], *members_of(sites, name).values()
        arrival = max(filter(None, (site.readings_arrive for site in every)), default=None)
        late = {"meter_delay": max(site.meter_delay for site in every), "readings_arrive": arrival}
        sites[name] = sites[name].model_copy(update=late)
    remarks += [
        f"{name}: its `like` {site.like!r} is no metered site tonight; name one that is"
        for name, site in sites.items()
        if site.like and (site.like not in sites or sites[site.like].sum_of)
    ]
    failures = {name: fleet.failure for name, fleet in fleets.items() if fleet.failure}
    return ResolvedSites(sites, names, remarks, failures)


def resolve_sites(settings: Settings, store: Store, now: datetime) -> dict[str, Site]:
    with open_sources(settings.sources_in_use, store) as sources:
        return resolve_all(settings, store, now, sources).sites


def members_of(sites: Mapping[str, Site], name: str) -> dict[str, Site]:
    """Return the metered sites that a total adds up, through any totals in between."""
    return {member: sites[member] for member in member_names(sites, name) if member in sites}


def member_names(sites: Mapping[str, Site], name: str) -> list[str]:
    """Return the names of a total's members, including those that are no site tonight."""
    members, totals = [], [name]
    for total in totals:
        for wanted in sites[total].sum_of:
            if wanted not in sites or not sites[wanted].sum_of:
                members.append(wanted)
            elif wanted not in totals:
                totals.append(wanted)
    return list(dict.fromkeys(members))


def is_chosen(name: str, patterns: Iterable[str], configured: Mapping[str, Site]) -> bool:
    """Return whether one of the patterns matches the site, or is its name or its fleet's."""
    own = name, fleet_of(name, configured)
    return any(pattern in own or fnmatchcase(name, pattern) for pattern in patterns)


def _clashes(
    fleet: str,
    found: Mapping[str, Site],
    earlier: Mapping[str, Site],
    configured: Mapping[str, Site],
) -> Iterator[str]:
    for name in found:
        if name in earlier:
            yield f"{name}: two fleets give this name, and {fleet} has it; rename one"
        if name in configured and not configured[name].load:
            yield (
                f"{name}: this site has no `load`, and hides the fleet's meter of that name; "
                f"to change that meter's settings, use [sites.{fleet}.overrides]"
            )


def _expand(wanted: str, sites: Mapping[str, Site], fleets: Mapping[str, list[str]]) -> list[str]:
    """Return the sites that an entry of `sum_of` names: a site, a fleet or a pattern."""
    if wanted in sites:
        return [wanted]
    if wanted in fleets:
        return fleets[wanted]
    return [name for name, site in sites.items() if fnmatchcase(name, wanted) and not site.sum_of]
