"""Takes values from their own intervals to others, finer or coarser."""

from datetime import timedelta

import numpy as np
import pandas as pd

from forecasters.contract import Floats


def places_of(edges: pd.DatetimeIndex, first: pd.Timestamp, step: timedelta) -> Floats:
    """Return how many intervals each of the `edges` lies after `first`."""
    return np.asarray((edges.as_unit("ns").asi8 - first.value) / pd.Timedelta(step).value)


def means_between(values: Floats, places: Floats) -> Floats:
    """Return the mean of `values` (..., intervals) from each of the `places` to the next.

    It is NaN where a value is, and after the last. Before the first, that one stands in.
    """
    count = values.shape[-1]
    inside = np.clip(places, 0, count)
    own = np.minimum(inside.astype(int), count - 1)

    def sums(terms: Floats) -> Floats:
        before = np.cumsum(terms, axis=-1) - terms
        return np.asarray(np.diff(before[..., own] + (inside - own) * terms[..., own]))

    means = values[..., own[:-1]]
    # Within one interval the value is copied, and so keeps its last digit.
    if (is_mixed := inside[1:] > own[:-1] + 1).any():
        mixed = sums(np.nan_to_num(values)) / np.where(is_mixed, np.diff(inside), 1)
        means = np.where(is_mixed, np.where(sums(np.isnan(values) * 1.0), np.nan, mixed), means)
    return np.where(places[1:] > count, np.nan, means)
