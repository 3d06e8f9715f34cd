"""Reads the forecasts of a total's members, which `forecasters.total` adds up.

Its load is read in total_load.py.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from forecasters import quality
from forecasters.total import PARTS, Member, Sum, sum_forecasts
from morrowatt.inputs.resample import site_grid
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.total_adjustments import with_own_adjustments
from morrowatt.jobs.total_load import TotalReadings
from morrowatt.records.forecasts import PART
from morrowatt.records.issue import Issue, Slot
from morrowatt.records.paths import read_archived
from morrowatt.records.schedule import cutoff, due_slot, horizon_end, next_run
from morrowatt.settings.site import Site
from morrowatt.units import WATTS

# A total takes on a quality flag if the members that have it make up this share of its load.
FLAGGED_SHARE = 0.1


def _add_up(
    context: SiteContext, issues: Sequence[Issue], start: datetime, end: datetime
) -> tuple[Sum, dict[str, float]] | None:
    """Return the sum of the members' forecasts, and the mean absolute value of each.

    None means that a member's forecast is missing.
    """
    site, sizes = context.site, {}
    columns = ("value", *(PART + name for name in PARTS))

    def members() -> Iterator[Member]:  # One at a time, since a large total's would not fit.
        for issue in issues:
            found = read_archived(context.store, [issue], columns).get(issue)
            if found is None or (issue.end < end and _is_awaited(context, issue, start)):
                return
            rows = found.fields.rename(columns=lambda name: name.removeprefix(PART))
            factor = WATTS[issue.scale.unit] / WATTS[site.unit]
            sizes[issue.site] = factor * float(rows["value"].abs().mean())
            yield Member(rows, issue.scale.step, found.stored_paths, factor)

    grid = site_grid(start - site.step, end, site.step, site.timezone)
    summed = sum_forecasts(members(), grid[grid > start - site.step], site.step)
    return (summed, sizes) if issues and len(sizes) == len(issues) else None


def _is_awaited(context: SiteContext, issue: Issue, now: datetime) -> bool:
    """Return whether the member owes a newer issue, or makes a longer one before the cutoff."""
    member = context.members[issue.site]
    coming = next_run(member, now)
    in_time = coming < cutoff(context.site.place, due_slot(context.site, now).day + timedelta(1))
    is_owed = issue.slot < due_slot(member, now)
    return is_owed or (in_time and horizon_end(member, coming) > issue.end)


def sum_members(
    context: SiteContext,
    readings: TotalReadings,
    member_issues: Sequence[Issue],
    start: datetime,
    end: datetime,
) -> tuple[Sum | None, set[str]]:
    """Return the sum of the members' forecasts, and the quality flags that the total gets.

    The sum is None unless every member with readings has its forecast.
    """
    issues = [issue for issue in member_issues if issue.site in readings.members]
    complete = len(issues) == len(readings.members)
    added = _add_up(context, issues, start, end) if complete else None
    if added is None:
        return None, {quality.MISSING_MEMBER}
    summed, forecast_sizes = added
    # A large member that is forecast at nothing matters, and so does a small one that has grown.
    sizes = {name: max(size, readings.members[name]) for name, size in forecast_sizes.items()}
    flagged: dict[str, float] = defaultdict(float)
    for issue in issues:
        for flag in quality.flags_of(issue.quality):
            flagged[flag] += sizes[issue.site]
    enough = FLAGGED_SHARE * sum(sizes.values())
    flags = {flag for flag, size in flagged.items() if size >= enough}
    summed = with_own_adjustments(summed, context.site)
    return summed, flags | ({quality.MISSING_MEMBER} if readings.left_out else set())


def total_end(site: Site, slot: Slot, now: datetime, member_issues: Sequence[Issue]) -> datetime:
    """Return the end of a total's horizon. Issued late, it reaches no further than its members."""
    on_time = horizon_end(site, site.place.moment(*slot))
    return min(horizon_end(site, now), max(on_time, min(issue.end for issue in member_issues)))


def members_fingerprint(member_issues: Sequence[Issue]) -> str:
    """Return a hash that changes when a member publishes a revision; empty without members."""
    tokens = sorted((issue.site, issue.token) for issue in member_issues)
    return hashlib.sha256(repr(tokens).encode()).hexdigest()[:16] if tokens else ""
