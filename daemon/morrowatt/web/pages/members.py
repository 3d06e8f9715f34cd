"""A total's members: which of them are at fault, and what each adds to the day."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime

from morrowatt.reports.formats import percent
from morrowatt.scheduler.state import SiteStatus
from morrowatt.sites.resolve import member_names
from morrowatt.web.health import Finding, health_of
from morrowatt.web.pages.site_list import Row, in_order

MAX_LISTED = 100
MAX_NAMED = 5


@dataclass(frozen=True)
class Members:
    count: int
    rows: list[Row]
    """Those at fault first, and then the largest."""
    shares: dict[str, str]
    """Of the day's energy, where that is known."""
    faults: list[tuple[str, list[Finding]]]
    """The first of those at fault. One without findings is no site tonight."""
    more_faults: int


def names_in(total: str, sites: Mapping[str, SiteStatus]) -> list[str]:
    """Return the names of the total's members, also of those that are no site tonight."""
    return member_names({name: status.site for name, status in sites.items()}, total)


def describe(
    total: str, sites: Mapping[str, SiteStatus], now: datetime, day: date | None
) -> Members:
    names = names_in(total, sites)
    rows = [Row(health_of(n, sites[n], now, len(sites)), now, day) for n in names if n in sites]
    rows = sorted(
        in_order(rows, "energy", descending=True),
        key=lambda row: [finding.level for finding in row.health.faults],
        reverse=True,
    )
    faults = [(row.health.name, row.health.faults) for row in rows if row.health.faults]
    faults = [*((name, []) for name in names if name not in sites), *faults]
    energies = {row.health.name: row.watt_hours for row in rows if row.watt_hours is not None}
    # Where some members feed in, shares of the net energy would mislead.
    whole = sum(energies.values()) if min(energies.values(), default=0) >= 0 else 0
    shares = {name: percent(energy / whole) for name, energy in energies.items() if whole}
    return Members(
        len(rows), rows[:MAX_LISTED], shares, faults[:MAX_NAMED], len(faults[MAX_NAMED:])
    )
