"""Running means and medians that look only backwards and pass over gaps."""

import numpy as np

from forecasters.compiling import compiled
from forecasters.contract import Floats


def running_mean(values: Floats, memory: float) -> Floats:
    """Average down the first axis, forgetting 1/`memory` with each value; NaN until the first."""
    columns = np.array(values, float, order="C").reshape(len(values), -1)
    _to_running_mean(columns, 1 - 1 / memory, np.zeros((2, columns.shape[1])))
    return columns.reshape(values.shape)


def running_median(values: Floats, count: int) -> Floats:
    """Return the median of the last `count` present values down the first axis."""
    columns = np.array(values, float, order="C").reshape(len(values), -1)
    _to_running_median(columns, np.empty(count), np.empty(count))
    return columns.reshape(values.shape)


def across_leads(table: Floats, width: float) -> Floats:
    """Smooth over neighbouring rows with a Gaussian kernel, `width` rows wide."""
    rows = np.arange(len(table))
    kernel = np.exp(-0.5 * ((rows[:, None] - rows) / width) ** 2)
    return np.tensordot(kernel / kernel.sum(axis=1, keepdims=True), table, 1)


def fill(values: Floats, default: float | Floats) -> Floats:
    """Replace NaN with `default`."""
    return np.where(np.isnan(values), default, values)


@compiled
def _to_running_mean(values: Floats, keep: float, zeros: Floats) -> None:
    sums, weights = zeros[0], zeros[1]
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            if not np.isnan(values[row, column]):
                sums[column] = keep * sums[column] + values[row, column]
                weights[column] = keep * weights[column] + 1
            values[row, column] = sums[column] / weights[column]


@compiled
def _to_running_median(values: Floats, arrivals: Floats, ranked: Floats) -> None:
    count = len(arrivals)
    for column in range(values.shape[1]):
        seen, median = 0, np.nan
        for row in range(values.shape[0]):
            value = values[row, column]
            if not np.isnan(value):
                # The new value takes the place of the oldest value, then moves to its rank.
                size, at = min(seen + 1, count), seen
                if seen >= count:
                    at = 0
                    while ranked[at] != arrivals[seen % count]:
                        at += 1
                while at > 0 and ranked[at - 1] > value:
                    ranked[at] = ranked[at - 1]
                    at -= 1
                while at < size - 1 and ranked[at + 1] < value:
                    ranked[at] = ranked[at + 1]
                    at += 1
                ranked[at] = arrivals[seen % count] = value
                seen += 1
                median = 0.5 * (ranked[(size - 1) // 2] + ranked[size // 2])
            values[row, column] = median
