"""Recognises a meter that was swapped: one id falls silent, and a new one goes on with its load."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from forecasters.contract import Floats
from forecasters.portfolio.roster import ALWAYS, Spans

WEEK_HOURS = 168
MAX_GAP_HOURS = 72
MAX_OVERLAP_HOURS = 24
MIN_HOURS_ALONE = 4
"""The new meter must have gone on for this long after the old one's last reading."""
MAX_RATIO = 1.5
"""Between the new meter's first week and what the old one would have read then."""
MAX_DISTANCE = 0.5
"""How far a successor's readings may lie from the old meter's usual week, as a share of the load.
It is allowed on top of how far the old meter itself strayed from that week."""


class Edges(NamedTuple):
    """How a meter's readings begin and end. A large total's whole series would not fit."""

    first: float
    last: float
    """In hours from the start of the grid."""
    first_week: Floats
    """Its first readings by hour of the week, shaped (168,), and NaN where it had none."""
    usual_week: Floats
    """Its last four weeks likewise, without gaps."""
    scatter: float
    """The mean distance of those weeks' readings from `usual_week`."""
    spans: Spans

    @classmethod
    def of(cls, load: Floats, hours: np.ndarray, per_hour: float, spans: Spans) -> "Edges":
        """`hours` is the hour of the week of each interval of `load`, which has some reading."""
        known = np.flatnonzero(~np.isnan(load))
        early = known[: known.searchsorted(known[0] + WEEK_HOURS * per_hour)]
        late = known[known.searchsorted(known[-1] - 4 * WEEK_HOURS * per_hour) :]
        usual = usual_week(load[late], hours[late])
        return cls(
            known[0] / per_hour,
            (known[-1] + 1) / per_hour,
            _means_by(load[early], hours[early], WEEK_HOURS),
            usual,
            float(np.abs(load[late] - usual[hours[late]]).mean()),
            spans,
        )


def successors(meters: Mapping[str, Edges]) -> dict[str, str]:
    """Return the new meter of each that was swapped. The likeliest pairs are matched first."""
    names = list(meters)
    firsts, lasts = np.array([(each.first, each.last) for each in meters.values()]).reshape(-1, 2).T
    pairs = []
    for name, old in meters.items():
        follows = (firsts > old.first + MAX_OVERLAP_HOURS) & (lasts >= old.last + MIN_HOURS_ALONE)
        follows &= (old.last - MAX_OVERLAP_HOURS <= firsts) & (firsts <= old.last + MAX_GAP_HOURS)
        for other in (names[n] for n in np.flatnonzero(follows)):
            # A meter with a contract of its own is a customer of its own.
            if meters[other].spans in (ALWAYS, old.spans):
                pairs.append((_distance(old, meters[other]), name, other))
    found: dict[str, str] = {}
    for distance, name, other in sorted(pairs):
        if distance <= MAX_DISTANCE and name not in found and other not in found.values():
            found[name] = other
    return found


def _distance(old: Edges, new: Edges) -> float:
    is_known = ~np.isnan(new.first_week)
    expected, read = old.usual_week[is_known], new.first_week[is_known]
    size, new_size = np.abs(expected).mean(), np.abs(read).mean()
    # A few hours of an erratic load may lie far from their usual level.
    slack = old.scatter / np.sqrt(max(is_known.sum() / 24, 1))
    if not size or not size / MAX_RATIO - slack <= new_size <= size * MAX_RATIO + slack:
        return np.inf
    return float((np.abs(read - expected).mean() - old.scatter) / size)


def usual_week(load: Floats, hours: np.ndarray) -> Floats:
    """Return the mean by hour of the week, shaped (168,). The hour of the day fills its gaps."""
    week = _means_by(load, hours, WEEK_HOURS)
    day = np.nan_to_num(np.resize(_means_by(load, hours, 24), WEEK_HOURS), nan=load.mean())
    return np.where(np.isnan(week), day, week)


def _means_by(load: Floats, hours: np.ndarray, period: int) -> Floats:
    sums, counts = (np.bincount(hours % period, weights, period) for weights in (load, None))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
