"""Keeps the copy's finer points where a source has since reduced them to one an hour.

Where an hour's energy no longer agrees, it was corrected, and is spread evenly over the times of
the finer points. A single hourly point among those would be read as a gap.
"""

import numpy as np

from forecasters.durations import DAY_NS, HOUR_NS
from morrowatt.sources.copy.blocks import Block, joined

# As a share of the hour's energy. It allows for a source's rounding.
TOLERANCE = 1e-4


def with_finer_means(fresh: Block, kept: Block) -> Block:
    """Return the source's means, with the copy's in each hour that has only one, at its start."""
    is_hourly = (fresh.times % HOUR_NS == 0) & (np.diff(fresh.times, append=2**62) >= HOUR_NS)
    hours = fresh.where(is_hourly)
    fine = kept.where(np.isin(kept.times // HOUR_NS * HOUR_NS, hours.times))
    own = hours.times.searchsorted(fine.times, "right") - 1
    counts = np.bincount(own)[own]
    means, stated = np.bincount(own, fine.values)[own] / counts, hours.values[own]
    agrees = (counts > 1) & np.isclose(means, stated, rtol=TOLERANCE, atol=0)
    finer = Block(fine.times, np.where(agrees, fine.values, stated))
    return joined([fresh.where(~np.isin(fresh.times, hours.times[own])), finer])


def with_finer_sums(fresh: Block, kept: Block) -> Block:
    """Return the source's running sums, with the copy's in each hour that has only one, at its end.

    Adjusting one sum shifts all later ones, so it is the rises that must agree.
    """
    if len(fresh.times) < 2 or not len(kept.times):
        return fresh
    inner = kept.between(fresh.times[0], fresh.times[-1])
    inner = inner.where(~np.isin(inner.times, fresh.times))
    after = fresh.times.searchsorted(inner.times)
    start, end = fresh.times[after - 1], fresh.times[after]
    is_hourly = (end % HOUR_NS == 0) & (end - start >= HOUR_NS) & (end - inner.times < HOUR_NS)

    shifts = fresh.values - kept.values[(kept.times.searchsorted(fresh.times, "right") - 1).clip(0)]
    rise = fresh.values[after] - fresh.values[after - 1]
    allowed = TOLERANCE * np.abs(rise) + 1e-12 * np.abs(fresh.values[after])
    agrees = np.abs(shifts[after] - shifts[after - 1]) <= allowed
    # A shorter read may have shifted the next day's block already, which holds the sum at midnight.
    last = kept.values[kept.times.searchsorted(end) - 1] + shifts[after - 1]
    agrees |= (end % DAY_NS == 0) & (shifts[after] == 0) & (last <= fresh.values[after])
    spread = fresh.values[after - 1] + rise * (inner.times - start) / (end - start)
    finer = Block(inner.times, np.where(agrees, inner.values + shifts[after - 1], spread))
    return joined([fresh, finer.where(is_hourly & (agrees | (end - start == HOUR_NS)))])
