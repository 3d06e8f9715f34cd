"""Finds the intervals that rest on readings which their source marks as estimates."""

from datetime import datetime

import numpy as np
import pandas as pd

from morrowatt.inputs.selecting import selection_of
from morrowatt.inputs.spans import Flags
from morrowatt.settings.sources import LoadSource
from morrowatt.sources.protocol import MarksEstimates
from morrowatt.stores.protocol import Readable

# A daily reading bears on intervals this far from it.
REACH = pd.Timedelta(days=2)


def estimated_intervals(
    server: Readable, source: LoadSource, grid: pd.DatetimeIndex, step: pd.Timedelta, end: datetime
) -> Flags:
    """Flag the intervals that an estimate up to `end` bears on, shaped like `grid`."""
    if not isinstance(server, MarksEstimates):
        return np.zeros(len(grid), bool)
    span = source.within(grid[0] - REACH, pd.Timestamp(end) + pd.Timedelta(1))
    before, own, after = server.estimates(selection_of(source), *span).T
    is_counter, ends_interval = source.kind == "counter", source.label == "end"
    starts = before if is_counter or ends_interval else own
    stops = after if is_counter or not ends_interval else own
    edges = np.zeros(len(grid) + 1, int)
    np.add.at(edges, grid.asi8.searchsorted(starts - step.value, "right"), 1)
    np.add.at(edges, grid.asi8.searchsorted(stops), -1)
    return np.cumsum(edges[:-1]) > 0
