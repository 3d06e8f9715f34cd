"""A total's members: which of them are at fault, and how they add up to the day that is shown."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

from forecasters.portfolio.roster import counted, roster_of
from forecasters.total import MODEL
from morrowatt.records.daily import DayFigures, issued_days
from morrowatt.records.issue import Issue, read_issues
from morrowatt.reports import formats
from morrowatt.reports.formats import energy_unit, number_format, percent
from morrowatt.scheduler.state import SiteStatus
from morrowatt.settings.site import Site
from morrowatt.sites.resolve import member_names
from morrowatt.stores.protocol import Store
from morrowatt.units import WATTS
from morrowatt.web.health import Finding, health_of
from morrowatt.web.pages.forecast_days import Day
from morrowatt.web.pages.past_day import issues_for
from morrowatt.web.pages.site_list import Row, in_order

MAX_LISTED = 100
MAX_NAMED = 5


class Faults(NamedTuple):
    named: list[tuple[str, list[Finding]]]
    """The first members at fault. One without findings is no site tonight."""
    more: int


class Sum(NamedTuple):
    """A line below the members."""

    label: str
    energy: str


@dataclass(frozen=True)
class Members:
    rows: list[Row]
    """Those at fault first, and then the largest."""
    shares: dict[str, str]
    """Of the members' energy, where that is known."""
    sums: list[Sum]
    """What leads from the rows to the total's energy, which is the last."""
    remark: str


def names_in(total: str, sites: Mapping[str, SiteStatus]) -> list[str]:
    """Return the names of the total's members, including those that are no site tonight."""
    return member_names({name: status.site for name, status in sites.items()}, total)


def faults_of(total: str, sites: Mapping[str, SiteStatus], now: datetime) -> Faults:
    names = names_in(total, sites)
    found = [(n, health_of(n, sites[n], now, len(sites)).faults) for n in names if n in sites]
    found.sort(key=lambda member: [finding.level for finding in member[1]], reverse=True)
    every = [(name, list[Finding]()) for name in names if name not in sites]
    every += [(name, faults) for name, faults in found if faults]
    return Faults(every[:MAX_NAMED], len(every[MAX_NAMED:]))


def names_on(day: Day, sites: Mapping[str, SiteStatus]) -> list[str]:
    """Return the members that the total's issue counts on this day, if they are still sites."""
    issue = day.issue
    if issue.roster:
        return [n for n in counted(roster_of(issue.roster), day.start, day.end) if n in sites]
    return [name for name in names_in(issue.site, sites) if name in sites]


def read_past_figures(
    store: Store, members: Mapping[str, Site], day: Day
) -> dict[str, dict[date, DayFigures]]:
    """Return the figures that each member's own page gives for a past day, in its unit."""
    by_site = defaultdict[str, list[Issue]](list)
    reach = max((site.horizon_days for site in members.values()), default=0)
    span = day.start - timedelta(reach, hours=1), day.end  # A day may have 25 hours.
    for issue in read_issues(store, *span, tuple(members), state="complete") if members else ():
        by_site[issue.site].append(issue)
    return {
        name: {day.date: figures.in_unit(issue.scale.unit, site.unit)}
        for name, site in members.items()
        for issue in issues_for(by_site[name], site.place, day.date)[:1]
        if (figures := issued_days(issue).get(day.date))
    }


def describe(
    day: Day,
    names: Collection[str],
    sites: Mapping[str, SiteStatus],
    now: datetime,
    past: Mapping[str, Mapping[date, DayFigures]] | None = None,
) -> Members:
    """Return each member's figures of the day: those in `past` if given, or else the latest."""
    rows = [
        Row(health_of(n, sites[n], now, len(sites)), now, day.date, _own(past, n)) for n in names
    ]
    rows = sorted(
        in_order(rows, "energy", descending=True),
        key=lambda row: [finding.level for finding in row.health.faults],
        reverse=True,
    )
    site = sites[day.issue.site].site
    energies = {r.health.name: r.watt_hours / WATTS[site.unit] for r in rows if r.watt_hours}
    whole = sum(energies.values())
    # Where some members feed in, shares of the net energy would mislead.
    has_shares = min(energies.values(), default=0) > 0
    shares = {name: percent(energy / whole) for name, energy in energies.items() if has_shares}

    total, unit = day.figures.energy, energy_unit(site.unit)
    amount, signed = number_format([total]), number_format([total], sign="+")
    sums, remark = [], ""
    if more := rows[MAX_LISTED:]:
        energy = sum(energies.get(row.health.name, 0) for row in more)
        sums.append(Sum(formats.counted(len(more), "further member"), f"{amount(energy)} {unit}"))
    if float(signed(total - whole)):
        sums.append(Sum("Difference", f"{signed(total - whole)} {unit}"))
        cause = _cause(day, rows, sites[day.issue.site], now)
        remark = f"The total differs from the sum, since {cause}."
    sums.append(Sum("Total", f"{amount(total)} {unit}"))
    return Members(rows[:MAX_LISTED], shares, sums, remark)


def _own(
    past: Mapping[str, Mapping[date, DayFigures]] | None, name: str
) -> Mapping[date, DayFigures] | None:
    return None if past is None else past.get(name, {})


def _cause(day: Day, rows: list[Row], total: SiteStatus, now: datetime) -> str:
    """Return the reasons that can apply for which the total's energy is not its members' sum."""
    statuses = [row.health.status for row in rows]
    site, own, is_current = total.site, total.current_update, day.end > now
    updated_at = [update.updated_at for status in statuses if (update := status.current_update)]
    causes = {
        "it was forecast from the summed load": day.issue.model != MODEL,
        "some members have no figures for this day": not all(row.outlook for row in rows),
        "it has adjustments of its own": site.adjustments,
        "some members' days are those of another time zone": any(
            status.site.timezone != site.timezone for status in statuses
        ),
        "it has intraday updates and its members have none": is_current and own and not updated_at,
        "it has not followed its members' latest intraday updates": (
            is_current and updated_at and not (own and own.updated_at >= max(updated_at))
        ),
        "its readings so far lag behind those of some members": (
            is_current and len(day.readings) < (now - day.start) // day.step
        ),
    }
    found = " and ".join(cause for cause, holds in causes.items() if holds)
    return found or "it adds up other forecasts or members than those shown here"
