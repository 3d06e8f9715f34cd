"""Reads other sites' loads for a job: a total's members, and the peers of a young site."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd

from forecasters.evaluation.backtest import without_ignored
from forecasters.portfolio.members import Portfolio, Terms, portfolio_of
from forecasters.portfolio.peers import BORROWED, Peers, is_young
from morrowatt.errors import UserError
from morrowatt.inputs.resample import site_grid
from morrowatt.inputs.selecting import selection_of, server_of
from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.spans import Values
from morrowatt.jobs.context import SiteContext
from morrowatt.settings.site import Site
from morrowatt.sources.protocol import SourceError
from morrowatt.units import WATTS, convert_power

# If this many peers are all young, so is the fleet, and the others are not read.
MAX_YOUNG_PEERS = 8


def read_portfolio(
    context: SiteContext, start: datetime, end: datetime, issued_at: datetime
) -> Portfolio:
    """Return who counts in the total at `issued_at`, by the readings from `start` to `end`."""
    times = intervals(context.site, start, end)
    read = partial(read_member, context, times, end)
    members = context.terms | dict.fromkeys(context.absent, Terms())
    found = portfolio_of(members, read, times, context.site.place, issued_at)
    # A replay knows the meters that came later, but the service would not have missed them.
    unread = {
        name: terms
        for name, terms in found.unread.items()
        if not terms.retire_after or _has_points(context, name, end - terms.retire_after, end)
    }
    return replace(found, unread=unread)


def _has_points(context: SiteContext, name: str, start: datetime, end: datetime) -> bool:
    try:
        return any(
            server_of(part, context.store, context.sources).latest(selection, start, end)
            for part in context.members[name].load
            for selection in (selection_of(part), replace(selection_of(part), as_text=True))
        )
    except UserError:
        return True


def read_member(
    context: SiteContext, times: pd.DatetimeIndex, end: datetime, name: str, brief: bool = False
) -> Values:
    """Return a member's measured load at the total's `times`, as it was known at `end`."""
    if name in context.members and len(times):
        member = context.members[name]
        if (known := _known_load(context, name, times)) is not None:
            return known
        member = member.model_copy(update={"exclude": member.exclude + context.site.exclude})
        with suppress(UserError):  # The member's own forecast tells what is wrong with it.
            load = _read_other(context, name, member, times[0], end, brief)
            return np.asarray(load.reindex(times), float)
    return np.full(len(times), np.nan)


def _known_load(context: SiteContext, name: str, times: pd.DatetimeIndex) -> Values | None:
    """Return what the member's own update has read, if that is all that the total needs."""
    site, member, load = context.site, context.members[name], context.member_loads.get(name)
    if load is None or member.step != site.step or site.exclude:
        return None
    values = np.asarray(without_ignored(load, member.ignore_above).reindex(times), float)
    return None if np.isnan(values).any() else values * WATTS[member.unit] / WATTS[site.unit]


def read_peers(context: SiteContext, own: pd.Series, end: datetime) -> Peers | None:
    """Return what a site with these readings borrows from; None if it has no need or no claim."""
    site, loads = context.site, dict[str, pd.Series]()
    if not is_young(own, site.step) or not (own.count() or site.is_announced):
        return None
    for tried, (name, peer) in enumerate(context.peers.items(), 1):
        with suppress(UserError, SourceError):
            load = _read_other(context, name, peer, end - BORROWED, end)
            if name == site.like or not is_young(load, site.step):
                loads[name] = load
        if tried == MAX_YOUNG_PEERS and not loads:
            break
    return Peers(loads, site.like, site.annual_mean) if loads else None


def intervals(site: Site, start: datetime, end: datetime) -> pd.DatetimeIndex:
    """Return the site's intervals from `start` that have ended by `end`."""
    grid = site_grid(start, end, site.step, site.timezone)
    return grid[: grid.searchsorted(pd.Timestamp(end) - site.step, "right")]


def _read_other(
    context: SiteContext,
    name: str,
    other: Site,
    start: datetime,
    end: datetime,
    brief: bool = False,
) -> pd.Series:
    """Return the load that another site's forecast is of, on this site's step and in its unit."""
    site, store, sources = context.site, context.store, context.sources
    changes = {"step": site.step, "unit": site.unit, "timezone": site.timezone}
    # The spans of its parts are on its own clock.
    adapted = other.model_copy(update=changes | {"load": other.parts})
    readings = read_load(store, name, adapted, start, end, sources=sources, brief=brief)
    most = other.ignore_above and convert_power(other.ignore_above, other.unit, site.unit)
    return without_ignored(readings.measured, most)
