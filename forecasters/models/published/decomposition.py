"""Splits a load into EMD modes: all at once as the papers do, or day by day."""

from functools import lru_cache

import numpy as np

from forecasters.contract import Floats
from forecasters.emd.engines import Engine, decompose
from forecasters.models.published.history import History

WINDOW_DAYS = 14
CACHED_DAYS = 4096


def modes(signal: Floats, engine: Engine, max_imfs: int, seed: int) -> Floats:
    """Return modes and residue, shaped (parts, slots), sifted until a pass changes little.

    That is the papers' stopping rule. The engine `numba` makes a fixed number of passes.
    """
    return decompose(signal, engine, max_imfs, seed, sifts=None)


def daily_modes(history: History, engine: Engine, max_imfs: int, seed: int) -> Floats:
    """Return modes and residue, shaped (parts, known slots), each day as seen when it ended.

    In one decomposition of everything, a mode's past gives away its future, except at the
    distorted last edge, which is where a forecast starts. Here every day is such an edge.
    """
    load, per_day = history.load, history.per_day
    days = []
    for end in range(history.known, 0, -per_day):
        window = load[max(end - WINDOW_DAYS * per_day, 0) : end]
        days.append(_last_day(window.tobytes(), per_day, engine, max_imfs, seed))
    return np.hstack(days[::-1])


@lru_cache(maxsize=CACHED_DAYS)
def _last_day(window: bytes, per_day: int, engine: Engine, max_imfs: int, seed: int) -> Floats:
    """Return the end of a window's modes. The backtest for the quantiles asks for each again."""
    return modes(np.frombuffer(window).copy(), engine, max_imfs, seed)[:, -per_day:].copy()
