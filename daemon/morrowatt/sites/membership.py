"""What the settings say of a site among others: when it counts, and whom it borrows from."""

from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta

from forecasters.portfolio.members import Terms
from forecasters.portfolio.peers import MAX_PEERS, spread
from forecasters.portfolio.roster import EVER, NEVER
from morrowatt.settings.contracts import Contract
from morrowatt.settings.site import Site
from morrowatt.sites.fleets import fleet_of
from morrowatt.sites.resolve import members_of


def terms_of(site: Site, is_discovered: bool) -> Terms:
    """Return a member's terms. It counts on its contract's days, and until its `load` ends."""
    place = site.place

    def midnight(day: date | None, days_later: int, otherwise: int) -> int:
        return int(place.moment(day + timedelta(days_later)).timestamp()) if day else otherwise

    ends = (int(p.end.timestamp()) if isinstance(p.end, datetime) else NEVER for p in site.parts)
    last, spans = max(ends, default=NEVER), list[tuple[int, int]]()
    for contract in sorted(site.contract or [Contract()], key=lambda each: each.start or date.min):
        start, end = midnight(contract.start, 0, EVER), min(midnight(contract.end, 1, NEVER), last)
        if spans and start <= spans[-1][1]:  # A renewal.
            start, end = spans[-1][0], max(end, spans.pop()[1])
        spans += [(start, end)] * (start < end)
    if is_discovered and not site.contract:
        return Terms(tuple(spans), retire_after=max(part.retire_after for part in site.load))
    return Terms(tuple(spans), site.is_announced)


def peers_of(
    name: str,
    sites: Mapping[str, Site],
    configured: Mapping[str, Site],
    is_young: Callable[[str], bool | None] = lambda name: None,
) -> dict[str, Site]:
    """Return the sites that this one borrows a history from while it is young, its `like` first.

    They are spread over its fleet. An announced site outside a fleet has those of its totals.
    """
    site, others = sites[name], list[str]()
    if fleet := fleet_of(name, configured):
        others = [other for other in sites if other.startswith(f"{fleet}-")]
    elif site.is_announced:
        totals = (members_of(sites, total) for total in configured if total in sites)
        others = list({other: 0 for members in totals if name in members for other in members})
    looked_at = others[:: 1 + len(others) // (10 * MAX_PEERS)]
    others = [
        other
        for other in looked_at
        if other != name and fleet in (None, fleet_of(other, configured)) and not is_young(other)
    ]
    chosen = [site.like, *spread(others)]
    return {other: sites[other] for other in chosen if other and other != name and other in sites}
