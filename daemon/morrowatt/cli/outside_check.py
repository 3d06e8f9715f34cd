"""What `morrowatt check` says of a site's outside forecasts."""

from datetime import datetime, timedelta

import pandas as pd

from morrowatt.inputs.diagnosis import explain_source
from morrowatt.inputs.selecting import server_of
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.outside import Outside, read_present
from morrowatt.records.schedule import day_start
from morrowatt.reports.formats import counted, percent

RECENT = timedelta(days=30)
MAX_RATIO = 1.8
"""A forecast that is so many times larger or smaller than the load probably has another unit."""


def check_outside(
    context: SiteContext, outside: Outside, load: pd.Series, now: datetime
) -> tuple[list[tuple[str, str]], list[str]]:
    """Return the labelled lines, and the faults."""
    site, lines, faults = context.site, [], list(outside.notes)
    load, since, until = load[now - RECENT :], day_start(site, now, 1), day_start(site, now, 2)
    for name, source in site.outside_forecasts.items():
        if name in outside.faults:
            continue
        past = read_present(context, source, load.index).where(load.notna()).dropna()
        covered = outside.values[name][since : until - site.step].notna().mean()
        if past.empty and not covered:
            server = server_of(source, context.store, context.sources)
            if cause := explain_source(server, source, now - RECENT, until, site.timezone):
                faults.append(f"the outside forecast {name}: {cause}")
                continue
        days = counted(round(len(past) * site.step / timedelta(days=1)), "day")
        role = "is an input" if source.use else "is only scored"
        cover = f"it covers {percent(covered, 0)} of tomorrow, and {days} of the last {RECENT.days}"
        lines.append(("outside", f"{name} {role}; {cover}"))
        size, actual = past.abs().sum(), load[past.index].abs().sum()
        if actual and not 1 / MAX_RATIO < size / actual < MAX_RATIO:
            lines.append(
                ("note", f"{name} is {size / actual:.3g} times the load; check its `unit`")
            )
        if name in outside.overwritten:
            lines.append(
                ("note", f"{name} overwrites its past values, so only archived ones count")
            )
    return lines, faults
