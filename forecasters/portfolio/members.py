"""Decides who counts in a total at an issue time, and gives their summed load to learn from.

That load is never an actual. A member without a reading stands in with its usual week, scaled by
how far the others were from theirs on that day, so that a young one does not cut the history short.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.durations import HOUR, HOUR_NS
from forecasters.place import Place
from forecasters.portfolio.roster import ALWAYS, Entry, Roster, Spans, within
from forecasters.portfolio.successors import WEEK_HOURS, Edges, successors, usual_week

MIN_MEASURED_SHARE = 0.2
"""With less than this share of the load measured, the estimate says too little to learn from."""


class Terms(NamedTuple):
    """What the settings say of a member."""

    spans: Spans = ALWAYS
    is_announced: bool = False
    """Whether it is forecast even before its first reading."""
    retire_after: timedelta | None = None
    """For a meter that is only known from its readings: it leaves after this long a silence."""


@dataclass(frozen=True)
class Portfolio:
    """A total's members, as far as the readings before an issue time tell."""

    roster: Roster
    """The members that have readings, each load once."""
    unread: Mapping[str, Terms]
    """Those that have none."""
    history: pd.Series
    """The load of those that count on the next day, with estimates for what they lack."""


class _Gaps(NamedTuple):
    week: Floats
    """The member's mean by hour of the week, shaped (168,)."""
    packed: np.ndarray
    """A bit for each interval, set where it has a reading."""


def portfolio_of(
    members: Mapping[str, Terms],
    read: Callable[[str], Floats],
    times: pd.DatetimeIndex,
    place: Place,
    issued_at: datetime,
) -> Portfolio:
    """Return the portfolio. `read` gives a member's readings at the `times`, before `issued_at`."""
    day = place.date_of(issued_at)
    next_day = place.moment(day + timedelta(1)), place.moment(day + timedelta(2))
    staying = {name for name, terms in members.items() if within(terms.spans, *next_day)}
    found = _summed(members, staying, read, times, place)
    if not found.history.count() and len(staying) < len(members):  # Any history serves as a grid.
        return replace(found, history=_summed(members, set(members), read, times, place).history)
    return found


def _summed(
    members: Mapping[str, Terms],
    staying: set[str],
    read: Callable[[str], Floats],
    times: pd.DatetimeIndex,
    place: Place,
) -> Portfolio:
    if len(times) < 2:
        return Portfolio({}, members, pd.Series(np.nan, times))
    clock = times.tz_convert(place.timezone).tz_localize(None).as_unit("ns").asi8 // HOUR_NS
    hours, days = clock % WEEK_HOURS, np.unique(clock // 24, return_inverse=True)[1]
    per_hour = HOUR / (times[1] - times[0])

    total, reporting, magnitude, usual = np.zeros((4, len(times)))
    roster, unread, edges, gaps = {}, {}, {}, {}
    for name, terms in members.items():
        if not (known := ~np.isnan(load := read(name))).any():
            unread[name] = terms
            continue
        own = Edges.of(load, hours, per_hour, terms.spans)
        if terms.retire_after and len(times) / per_hour - own.last > terms.retire_after / HOUR:
            continue
        # A meter that only ever read zero still counts as reporting.
        roster[name] = Entry(max(float(np.abs(own.usual_week).mean()), 1e-100), terms.spans)
        if name not in staying:
            continue
        week, load = usual_week(load[known], hours[known]), np.nan_to_num(load)
        total += load
        reporting += roster[name].size * known
        # A young member is always near its own means, so it says little about the level.
        weight = known.mean() ** 2
        magnitude += weight * np.abs(load)
        usual += weight * np.abs(week[hours]) * known
        edges[name], gaps[name] = own, _Gaps(week, np.packbits(known))
    level = _ratio(*(np.bincount(days, x).astype(float) for x in (magnitude, usual)))[days]

    swaps, expected = successors(edges), np.zeros(len(times))
    heirs = {new: old for old, new in swaps.items()}
    for name, (week, packed) in gaps.items():
        known = np.unpackbits(packed, count=len(times)).astype(bool)
        since = round(edges[heirs[name]].last * per_hour) if name in heirs else 0
        until = round(edges[name].last * per_hour) if name in swaps else len(times)
        guess = week[hours] * _ratio(level, level[known].mean()) * ~known
        total[since:until] += guess[since:until]
        expected[known.argmax() : until] += roster[name].size
    is_enough = (reporting > 0) & (reporting >= MIN_MEASURED_SHARE * expected)
    for old in sorted(swaps, key=lambda name: edges[name].first):
        before = roster.pop(old)
        roster[swaps[old]] = before._replace(replaces=(*before.replaces, old))
    return Portfolio(roster, unread, pd.Series(total, times, name="load").where(is_enough))


def _ratio(above: Floats, below: Floats | float) -> Floats:
    """Return the ratio, or 1 where it is not defined."""
    ratio: Floats = np.divide(above, below, out=np.ones(len(above)), where=np.greater(below, 0))
    return ratio
