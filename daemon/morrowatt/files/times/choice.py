"""Chooses among a table's times: starts before ends, and UTC before a local clock."""

from dataclasses import replace

import numpy as np
import pandas as pd

from morrowatt.errors import UserError
from morrowatt.files import words
from morrowatt.files.notes import listed
from morrowatt.files.times.edges import usual_spacing
from morrowatt.files.times.numeric import DAY
from morrowatt.files.times.timeline import Timeline

PLAIN_NAMES = ("time", "timestamp", "datetime", "date time", "last changed")


def choose_timeline(found: list[Timeline]) -> Timeline:
    if len(found) == 1:
        return found[0]
    # The bounds of a query and the day of an export change too seldom to be the readings' times.
    found = [line for line in found if 0 < usual_spacing(line.wall) <= 3600] or found
    found = [line for line in found if not words.CLERICAL.occur_in(line.name)] or found
    found = [line for line in found if not any(_is_rounded(line, fine) for fine in found)]
    found = [line for line in found if line.period is None] or found
    ends = [line for line in found if line.edge == "end"]
    starts = [line for line in found if line.edge == "start"] or [
        line
        for line in found
        if line.edge is None and not any(_same_clock(line, end) for end in ends)
    ]
    rivals = sorted(starts or ends, key=lambda line: (not _in_utc(line), not line.is_absolute))
    best = rivals[0]
    if not all(_agree(best, other) for other in rivals[1:]):
        plain = [line for line in rivals if words.plain(line.name) in PLAIN_NAMES]
        if len(plain) != 1:
            raise UserError(
                f"the times in {listed(line.name for line in rivals)} differ; "
                "choose with --time-column"
            )
        best = plain[0]
    if starts and ends and (best.edge or best.is_absolute == ends[0].is_absolute):
        return replace(best, edge="start", has_both_edges=True, end=ends[0].clock)
    return best


def _is_rounded(line: Timeline, fine: Timeline) -> bool:
    """As a helper column with the hour alone is."""
    is_near = (np.abs(line.wall - fine.wall) <= 3600).mean() > 0.9
    return bool(is_near) and len(pd.unique(line.wall)) < 0.8 * len(pd.unique(fine.wall))


def _in_utc(line: Timeline) -> bool:
    return str(line.zone) == "UTC" or bool((line.offset == 0).mean() > 0.9)


def _same_clock(one: Timeline, other: Timeline) -> bool:
    return bool((one.wall == other.wall).mean() > 0.9)


def _agree(best: Timeline, other: Timeline) -> bool:
    """The same moments, if on another zone's clock."""
    if not best.is_absolute:
        return _same_clock(best, other)
    apart = best.wall - np.nan_to_num(best.offset) - other.wall + np.nan_to_num(other.offset)
    apart = apart[np.isfinite(apart)]
    if not np.isnan(best.offset).all() and not np.isnan(other.offset).all():
        return bool((np.abs(apart) < 1).sum() >= 0.9 * len(apart))
    shifts = pd.Series(np.round(apart)).value_counts().head(2)
    return bool(shifts.sum() >= 0.9 * len(apart) and (np.abs(shifts.index) < 0.6 * DAY).all())
