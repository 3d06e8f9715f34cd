"""Running means and medians that look only backwards and pass over gaps."""

import numpy as np

from forecasters.compiling import compiled
from forecasters.contract import Floats
from forecasters.features.layout import Ints


def running_mean(values: Floats, memory: float) -> Floats:
    """Average down the first axis, forgetting 1/`memory` with each value; NaN until the first."""
    columns = np.array(values, float, order="C").reshape(len(values), -1)
    _to_running_mean(columns, 1 - 1 / memory, np.zeros((2, columns.shape[1])))
    return columns.reshape(values.shape)


def running_median(values: Floats, count: int) -> Floats:
    """Return the median of the last `count` present values down the first axis."""
    columns = np.array(values, float, order="C").reshape(len(values), -1)
    width = columns.shape[1]
    arrivals, ranked, scratch = (np.full((rows, width), np.inf) for rows in (count, count + 1, 3))
    _to_running_median(columns, arrivals, ranked, scratch, np.zeros((2, width), np.int64))
    return columns.reshape(values.shape)


def across_leads(table: Floats, width: float) -> Floats:
    """Smooth over neighbouring rows with a Gaussian kernel, `width` rows wide."""
    rows = np.arange(len(table))
    kernel = np.exp(-0.5 * ((rows[:, None] - rows) / width) ** 2)
    kernel[kernel < 1e-30] = 0  # Products that underflow are many times slower.
    kernel /= kernel.sum(axis=1, keepdims=True)
    return np.asarray(kernel @ table.reshape(len(table), -1)).reshape(table.shape)


def fill(values: Floats, default: float | Floats) -> Floats:
    """Replace NaN with `default`."""
    filled = np.empty(np.broadcast(values, default).shape, np.result_type(values, default))
    filled[...] = values
    np.copyto(filled, default, where=np.isnan(values))  # Quicker than `np.where`, with few gaps.
    return filled


@compiled
def _to_running_mean(values: Floats, keep: float, zeros: Floats) -> None:
    sums, weights = zeros[0], zeros[1]
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            value, total, weight = values[row, column], sums[column], weights[column]
            if not np.isnan(value):
                total, weight = keep * total + value, keep * weight + 1
            values[row, column], sums[column], weights[column] = total / weight, total, weight


@compiled
def _to_running_median(
    values: Floats, arrivals: Floats, ranked: Floats, scratch: Floats, zeros: Ints
) -> None:
    """Keep each column's last values in the order of their arrival, and ranked.

    Infinity marks an empty place. The ranks move without a branch, for many columns at once.
    """
    (count, width), oldest, sizes = arrivals.shape, zeros[0], zeros[1]
    leaving, coming, below = scratch[0], scratch[1], scratch[2]
    for row in range(len(values)):
        for column in range(width):
            leaving[column] = coming[column] = np.inf
            below[column], value, at = -np.inf, values[row, column], oldest[column]
            if not np.isnan(value):
                leaving[column], coming[column] = arrivals[at, column], value
                arrivals[at, column] = value
                oldest[column] = at + 1 if at + 1 < count else 0
                sizes[column] += sizes[column] < count
        for rank in range(count):
            for column in range(width):
                own, above = ranked[rank, column], ranked[rank + 1, column]
                kept = own if own < leaving[column] else above
                value = kept if kept < coming[column] else coming[column]
                ranked[rank, column] = value if value > below[column] else below[column]
                below[column] = kept
        for column in range(width):
            size = sizes[column]
            middle = ranked[(size - 1) // 2, column] + ranked[size // 2, column]
            values[row, column] = 0.5 * middle if size else np.nan
