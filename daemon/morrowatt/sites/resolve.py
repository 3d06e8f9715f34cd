"""From the settings to tonight's sites: fleets are discovered, and totals find their members."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase

from morrowatt.errors import UserError
from morrowatt.inputs.diagnosis import suggest
from morrowatt.settings.root import Settings
from morrowatt.settings.site import Site
from morrowatt.sites.fleets import discover
from morrowatt.stores.protocol import Store


@dataclass(frozen=True)
class ResolvedSites:
    sites: dict[str, Site]
    fleets: dict[str, list[str]]
    """The names of each one's sites."""
    remarks: list[str]
    """What looks like a slip in the settings, but stops no forecast."""

    def choose(self, names: list[str] | None) -> dict[str, Site]:
        """The sites and fleets named on the command line, or all."""
        known = self.sites.keys() | self.fleets.keys()
        for name in names or ():
            if name not in known:
                raise UserError(f"there is no site {name!r}; {suggest(name, known)}")
        chosen = [site for name in names or self.sites for site in self._named(name)]
        return {name: self.sites[name] for name in chosen}

    def empty_fleets(self, names: list[str] | None) -> list[str]:
        """Of those named, or of all."""
        return [name for name in names or self.fleets if self.fleets.get(name) == []]

    def _named(self, name: str) -> list[str]:
        return [name] if name in self.sites else self.fleets[name]


def resolve_all(settings: Settings, store: Store, now: datetime) -> ResolvedSites:
    """A site that is written out goes before a discovered one of the same name."""
    fleets = {n: discover(store, n, site, now) for n, site in settings.sites.items() if site.each}
    written = {name: site for name, site in settings.sites.items() if not site.each}
    sites: dict[str, Site] = {}
    remarks: list[str] = []
    for name, fleet in fleets.items():
        remarks += [*fleet.remarks, *_clashes(name, fleet.sites, sites, written)]
        sites |= fleet.sites
    sites |= written
    names = {name: list(fleet.sites) for name, fleet in fleets.items()}
    for name, site in written.items():
        if site.sum_of:
            found = {wanted: _meant_by(wanted, sites, names) for wanted in site.sum_of}
            remarks += [
                f"{name}: {wanted!r} in its sum_of is no site tonight, and is left out"
                for wanted, members in found.items()
                if not members
            ]
            # What stands for no site stays in, so that the total can say what it lacks.
            members = [member for wanted in found for member in found[wanted] or [wanted]]
            sites[name] = site.model_copy(update={"sum_of": tuple(members)})
    return ResolvedSites(sites, names, remarks)


def resolve_sites(settings: Settings, store: Store, now: datetime) -> dict[str, Site]:
    return resolve_all(settings, store, now).sites


def members_of(sites: Mapping[str, Site], name: str) -> dict[str, Site]:
    """The metered sites that a total adds up, through any totals in between."""
    return {member: sites[member] for member in member_names(sites, name) if member in sites}


def member_names(sites: Mapping[str, Site], name: str) -> list[str]:
    """As `members_of`, with those that are no site tonight."""
    members, totals = [], [name]
    for total in totals:
        for wanted in sites[total].sum_of:
            if wanted not in sites or not sites[wanted].sum_of:
                members.append(wanted)
            elif wanted not in totals:
                totals.append(wanted)
    return list(dict.fromkeys(members))


def _clashes(
    fleet: str, found: Mapping[str, Site], earlier: Mapping[str, Site], written: Mapping[str, Site]
) -> Iterator[str]:
    for name in found:
        if name in earlier:
            yield f"{name}: two fleets give this name, and {fleet} has it; rename one"
        if name in written and not written[name].load:
            yield (
                f"{name}: this site has no `load`, and hides the fleet's meter of that name; "
                f"to change that meter's settings, use [sites.{fleet}.overrides]"
            )


def _meant_by(wanted: str, sites: Mapping[str, Site], fleets: Mapping[str, list[str]]) -> list[str]:
    if wanted in sites:
        return [wanted]
    if wanted in fleets:
        return fleets[wanted]
    return [name for name, site in sites.items() if fnmatchcase(name, wanted) and not site.sum_of]
