"""A total's load: the sum of its members' readings, with an estimate where some lack theirs.

A member without a reading stands in with its own mean for that hour of the week, scaled by how far
the members that did report were from their means on that day. So a young member does not cut the
total's history short, and a silent one does not stop its scoring.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.evaluation.backtest import without_ignored
from morrowatt.errors import UserError
from morrowatt.inputs.selecting import listed
from morrowatt.inputs.series import Readings
from morrowatt.inputs.site_load import read_load
from morrowatt.inputs.spans import DAY, HOUR, Flags, Times, Values
from morrowatt.jobs.context import SiteContext
from morrowatt.units import convert_power

# In a large portfolio some meter is always silent. Up to this share of the usual load,
# its estimate stands in and the total still counts as measured.
NEGLIGIBLE_SHARE = 0.01
# With less than this share measured, the estimate says too little to learn from or to score by.
MIN_MEASURED_SHARE = 0.2
# A note names the members that lack readings for longer than this.
NOTED_GAP = timedelta(days=1)
WEEK_HOURS = 168


@dataclass(frozen=True, kw_only=True)
class TotalReadings(Readings):
    """Its `load` is measured: it has only the intervals for which next to all members reported."""

    estimate: pd.Series
    """The load with estimates for the members that lack a reading, also before their first."""
    since_joining: pd.Series
    """The same, but a member counts only from its first reading, as it did in past forecasts."""
    members: Mapping[str, float] = field(default_factory=dict)
    """The members that have readings, and so are in the sum, each with its mean absolute load."""
    left_out: tuple[str, ...] = ()

    @property
    def to_learn_from(self) -> pd.Series:
        return self.estimate

    @property
    def to_score_by(self) -> pd.Series:
        return self.since_joining


class Gaps(NamedTuple):
    """What is kept of a member that lacks readings; a large total's series would not fit."""

    name: str
    size: float
    profile: Values
    """Its mean by hour of the week, shaped (168,)."""
    packed: np.ndarray
    """A bit for each interval, set where it has a reading."""


def read_total_load(
    context: SiteContext, start: datetime, end: datetime, brief: bool = False
) -> TotalReadings:
    """Return the sum of the members' readings, on the total's step and unit."""
    site = context.site
    empty = read_load(context.store, context.name, site, start, end)
    grid = empty.load.index
    clock = grid.tz_convert(site.timezone).tz_localize(None).asi8
    hours, days = clock // HOUR % WEEK_HOURS, np.unique(clock // DAY, return_inverse=True)[1]

    total, reporting, magnitude, usual = np.zeros((4, len(grid)))
    sizes, gaps = {}, []
    for name, load in _member_loads(context, start, end, brief):
        if (known := ~np.isnan(load)).any():
            # A meter that only ever read zero still counts as reporting.
            sizes[name] = size = max(float(np.abs(load[known]).mean()), 1e-100)
            profile, load = _profile(load, known, hours), np.nan_to_num(load)
            total += load
            reporting += size * known
            # A young member is always near its own means, so it says little about the level.
            weight = known.mean() ** 2
            magnitude += weight * np.abs(load)
            usual += weight * np.abs(profile[hours]) * known
            gaps += [] if known.all() else [Gaps(name, size, profile, np.packbits(known))]
    level = _ratio(*(np.bincount(days, x).astype(float) for x in (magnitude, usual)))[days]

    missing, backcast, not_joined = np.zeros((3, len(grid)))
    young, silent = [], []
    for name, size, profile, packed in gaps:
        known = np.unpackbits(packed, count=len(grid)).astype(bool)
        guess = profile[hours] * _ratio(level, level[known].mean()) * ~known
        first, last = known.argmax(), len(grid) - 1 - known[::-1].argmax()
        backcast[:first] += guess[:first]
        missing[first:] += guess[first:]
        not_joined[:first] += size
        young += [name] * bool(np.count_nonzero(reporting[:first]) > NOTED_GAP / site.step)
        silent += [name] * bool(np.count_nonzero(reporting[last + 1 :]) > NOTED_GAP / site.step)

    whole = sum(sizes.values())
    is_enough = (reporting > 0) & (reporting >= MIN_MEASURED_SHARE * (whole - not_joined))
    is_measured = is_enough & (reporting >= (1 - NEGLIGIBLE_SHARE) * whole)
    estimate = pd.Series(total + missing + backcast, grid).where(is_enough)
    left_out = tuple(name for name in (*context.members, *context.absent) if name not in sizes)
    noted = {
        "members without readings, left out": left_out,
        "members that have gone silent, for which an estimate stands in": silent,
        "members that began later, whose earlier load is estimated for the band": young,
    }
    return TotalReadings(
        estimate.where(is_measured),
        empty.filled & False,
        empty.step,
        site.unit,
        [f"{what}: {listed(names)}" for what, names in noted.items() if names],
        estimate=estimate,
        since_joining=pd.Series(total + missing, grid).where(is_enough),
        members=sizes,
        left_out=left_out,
    )


def lacks_much(
    context: SiteContext, readings: TotalReadings, since: datetime, end: datetime
) -> bool:
    """Return whether the members that the readings leave out make up more than a negligible share.

    Each counts with its mean load from `since` on. One that had no reading then is not forecast.
    """
    silent = {name: site for name, site in context.members.items() if name in readings.left_out}
    reporting, lacking = sum(readings.members.values()), 0.0
    for _, load in _member_loads(replace(context, members=silent), since, end, brief=False):
        if (known := ~np.isnan(load)).any():
            lacking += float(np.abs(load[known]).mean())
        if lacking > NEGLIGIBLE_SHARE * (reporting + lacking):
            return True  # At once, so that an outage of all members does not read them all.
    return False


def _member_loads(
    context: SiteContext, start: datetime, end: datetime, brief: bool
) -> Iterator[tuple[str, Values]]:
    """Yield each member's measured load on the total's grid, one at a time."""
    site, store, sources = context.site, context.store, context.sources
    for name, member in context.members.items():
        changes = {"step": site.step, "unit": site.unit, "timezone": site.timezone}
        changes["load"] = member.parts  # Their spans are on the member's own clock.
        changes["exclude"] = member.exclude + site.exclude
        adapted = member.model_copy(update=changes)
        try:
            readings = read_load(store, name, adapted, start, end, sources=sources, brief=brief)
        except UserError:  # The member's own forecast tells what is wrong with it.
            continue
        # What a member's forecast leaves out is estimated, so that the sum matches the forecasts.
        most = member.ignore_above and convert_power(member.ignore_above, member.unit, site.unit)
        yield name, without_ignored(readings.measured, most).to_numpy()


def _profile(load: Values, known: Flags, hours: Times) -> Values:
    """Return the mean by hour of the week, shaped (168,). The hour of the day fills its gaps."""
    load, hours = load[known], hours[known]
    profile = np.full(WEEK_HOURS, load.mean())
    for period in 24, WEEK_HOURS:
        sums, counts = (
            np.resize(np.bincount(hours % period, weights, period), WEEK_HOURS)
            for weights in (load, None)
        )
        profile = np.where(counts > 0, sums / np.maximum(counts, 1), profile)
    return profile


def _ratio(above: Values, below: Values | float) -> Values:
    """Return the ratio, or 1 where it is not defined."""
    ratio: Values = np.divide(above, below, out=np.ones(len(above)), where=np.greater(below, 0))
    return ratio
