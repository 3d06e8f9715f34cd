"""The modes of a load, as a table: of all its readings at once, or day by day."""

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.emd.engines import Engine, decompose

RESIDUE = "residue"


def mode_names(count: int) -> list[str]:
    """Name the rows of a decomposition into `count` modes."""
    return [*(f"mode_{number + 1}" for number in range(count)), RESIDUE]


def most_modes(readings: float) -> int:
    """Return how many modes so many readings can hold, since each about doubles the period."""
    return max(int(np.log2(max(readings, 1))) - 1, 1)


def whole_modes(load: pd.Series, engine: Engine, max_modes: int, seed: int) -> pd.DataFrame:
    """Return the modes that an evenly spaced load has, and its residue. Gaps stay NaN."""
    modes = _with_gaps(load.to_numpy(float), engine, max_modes, seed)
    table = pd.DataFrame(modes.T, load.index, mode_names(max_modes))
    return table.loc[:, table.any() | (table.columns == RESIDUE)]


def rolling_modes(
    load: pd.Series, window_days: int, engine: Engine, max_modes: int, seed: int
) -> pd.DataFrame:
    """Return each day's rows from a window that ends with that day, on the clock of the index.

    The columns do not depend on the readings, so a mode that a window lacks is zero. The first
    days have shorter windows.
    """
    values, modes = load.to_numpy(float), np.empty((max_modes + 1, len(load)))
    days = load.index.tz_localize(None).to_numpy().astype("datetime64[D]")
    starts = np.flatnonzero(np.append(True, days[1:] > np.maximum.accumulate(days)[:-1]))
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(load)], strict=True)):
        first = starts[max(number + 1 - window_days, 0)]
        window = _with_gaps(values[first:end], engine, max_modes, seed)
        modes[:, start:end] = window[:, start - first :]
    return pd.DataFrame(modes.T, load.index, mode_names(max_modes))


def _with_gaps(values: Floats, engine: Engine, max_modes: int, seed: int) -> Floats:
    """Return (max_modes + 1, values), with NaN in the gaps. For sifting, lines bridge them."""
    modes, read = np.full((max_modes + 1, len(values)), np.nan), np.flatnonzero(~np.isnan(values))
    if len(read):
        bridged = np.interp(np.arange(read[0], read[-1] + 1), read, values[read])
        modes[:, read] = decompose(bridged, engine, max_modes, seed)[:, read - read[0]]
    return modes
