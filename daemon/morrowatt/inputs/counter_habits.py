"""What is usual for a counter on the days around each reading."""

import numpy as np
import pandas as pd

from morrowatt.inputs.spans import DAY, HOUR, MINUTE, Flags, Times, Values

# No fault makes a counter sink step by step for this long; export through a net meter does.
MIN_FALLS = 4
MIN_EXPORT = 30 * MINUTE


def habits(times: Times, values: Values) -> tuple[Values, Flags]:
    """Per reading, the usual peak power (NaN if it never moves) and whether it counts both ways.

    The peak is the 90th percentile of the moving counter's power, on the busiest of three UTC days.
    """
    change = np.diff(values)
    exports = _exports(times, change) & (values[1:] != 0)
    taken_back = np.r_[np.abs(change[:-1] + change[1:]) < change[:-1] / 2, False]
    after_fall = np.r_[False, (change < 0)[:-1] & ~exports[:-1]]
    sound = ((change > 0) & ~taken_back & ~after_fall | exports) & (values[:-1] != 0)

    days = times // DAY
    power = pd.Series(np.abs(change[sound]) * HOUR / np.diff(times)[sound])
    daily = power.groupby(days[1:][sound]).quantile(0.9, interpolation="lower")
    known, day_of = np.unique(days, return_inverse=True)
    around = known + np.array([[-1], [0], [1]])
    peak = np.fmax.reduce([daily.reindex(row).to_numpy() for row in around])
    is_net = np.logical_or.reduce(np.isin(around, days[1:][exports]))
    return peak[day_of], is_net[day_of]


def _exports(times: Times, change: Values) -> Flags:
    moves = np.flatnonzero(change)
    falls = change[moves] < 0
    edges = np.flatnonzero(np.diff(falls, prepend=False, append=False))
    first, stop = edges[::2], edges[1::2]
    lasted = times[moves[stop - 1] + 1] - times[moves[first]]
    exports = np.zeros(len(change), bool)
    exports[moves[falls]] = np.repeat(
        (stop - first >= MIN_FALLS) & (lasted >= MIN_EXPORT), stop - first
    )
    return exports
