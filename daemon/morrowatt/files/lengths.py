"""Evens out intervals whose lengths the file states, and which differ."""

from dataclasses import replace

import numpy as np

from morrowatt.files import limits
from morrowatt.files.notes import Notes, counted
from morrowatt.files.points import Points
from morrowatt.files.shapes import Floats
from morrowatt.files.spacing import HOUR, STEPS


def with_even_lengths(points: Points, stated: Floats, notes: Notes) -> Points:
    """Splits the longer ones. Whole hours of `stated` are ignored: clock changes spoil them."""
    minutes = stated % HOUR // 60
    minutes += minutes % 5 == 4  # 06:00 to 06:14 is a quarter of an hour
    lengths = np.where(minutes == 0, HOUR, minutes * 60)
    room = np.diff(points.times, append=np.inf)
    shortest = next((s for s in STEPS if ((lengths == s) & (room == s)).mean() > 0.01), HOUR)
    is_long = (lengths > shortest) & (lengths <= room) & (lengths % shortest == 0)
    if not is_long.any():
        return points
    shares = np.where(is_long, lengths // shortest, 1).astype(int)
    limits.check_shape(rows=shares.sum())
    notes.cautions.append(
        f"Split {counted(is_long.sum(), 'longer interval')} evenly into {shortest // 60} minutes."
    )
    within = np.arange(shares.sum()) - np.repeat(np.cumsum(shares) - shares, shares)
    values = points.values / shares if points.kind == "energy" else points.values
    times = np.repeat(points.times, shares) + within * shortest
    return replace(points, times=times, values=np.repeat(values, shares))
