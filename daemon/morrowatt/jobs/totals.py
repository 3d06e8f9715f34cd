"""Gives `forecasters.total` the forecasts of a total's members, from the archive."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from forecasters import quality
from forecasters.portfolio.members import Portfolio
from forecasters.total import PARTS, Addition, Member, add_up
from morrowatt.inputs.resample import site_grid
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.total_adjustments import with_own_adjustments
from morrowatt.records.forecasts import PART
from morrowatt.records.issue import Issue, Slot
from morrowatt.records.paths import read_archived
from morrowatt.records.schedule import cutoff, due_slot, horizon_end, next_run
from morrowatt.settings.site import Site
from morrowatt.units import WATTS


def sum_members(
    site: Site,
    portfolio: Portfolio,
    forecast_of: Callable[[str], Member | None],
    start: datetime,
    end: datetime,
) -> Addition:
    """Add up the members on the total's intervals, and apply its own adjustments."""
    grid = site_grid(start - site.step, end, site.step, site.timezone)
    added = add_up(portfolio, forecast_of, grid[grid > start - site.step], site.step)
    return added._replace(summed=added.summed and with_own_adjustments(added.summed, site))


def archived_members(
    context: SiteContext, issues: Sequence[Issue], start: datetime, end: datetime
) -> Callable[[str], Member | None]:
    """Return a reader of the members' forecasts. It gives None for one that is still to come."""
    by_name = {issue.site: issue for issue in issues}
    columns = ("value", *(PART + name for name in PARTS))

    def forecast_of(name: str) -> Member | None:
        issue = by_name.get(name)
        if issue is None or (issue.end < end and _is_awaited(context, issue, start)):
            return None
        if (found := read_archived(context.store, [issue], columns).get(issue)) is None:
            return None
        rows = found.fields.rename(columns=lambda column: column.removeprefix(PART))
        factor = WATTS[issue.scale.unit] / WATTS[context.site.unit]
        flags = quality.flags_of(issue.quality)
        return Member(rows, issue.scale.step, found.stored_paths, factor, flags)

    return forecast_of


def _is_awaited(context: SiteContext, issue: Issue, now: datetime) -> bool:
    """Return whether the member owes a newer issue, or makes a longer one before the cutoff."""
    member = context.members[issue.site]
    coming = next_run(member, now)
    in_time = coming < cutoff(context.site.place, due_slot(context.site, now).day + timedelta(1))
    is_owed = issue.slot < due_slot(member, now)
    return is_owed or (in_time and horizon_end(member, coming) > issue.end)


def total_end(site: Site, slot: Slot, now: datetime, member_issues: Sequence[Issue]) -> datetime:
    """Return the end of a total's horizon. Issued late, it reaches no further than its members."""
    on_time = horizon_end(site, site.place.moment(*slot))
    return min(horizon_end(site, now), max(on_time, min(issue.end for issue in member_issues)))


def members_fingerprint(member_issues: Sequence[Issue]) -> str:
    """Return a hash that changes when a member publishes a revision; empty without members."""
    tokens = sorted((issue.site, issue.token) for issue in member_issues)
    return hashlib.sha256(repr(tokens).encode()).hexdigest()[:16] if tokens else ""
