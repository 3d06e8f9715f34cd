"""EMD of the days before each origin, folded into bands that mean the same at every origin."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasters.contract import Floats
from forecasters.emd.engines import Engine, decompose
from forecasters.emd.sifting import sift

BANDS = ("fast", "daily", "slow", "trend")
WINDOW_DAYS = 7
MAX_PERIOD_HOURS = (10, 40, 24 * WINDOW_DAYS)
"""The longest period in each band. The trend takes what does not oscillate within the window."""
MODES = 5
SIFTS = 3
ENSEMBLE_ORIGINS = 28
"""EEMD and CEEMDAN are so slow that earlier origins are left to the compiled sifter."""


def bands_of(window: Floats, engine: Engine = "numba", seed: int = 0) -> Floats:
    """Decompose an hourly `window` into bands that add up to it, shaped (bands, hours)."""
    modes = decompose(window, engine, MODES, seed, sifts=SIFTS)
    return _band_of_mode(modes) @ modes


def bands_before_origins(timeline: Floats, origins: int, engine: Engine, seed: int) -> Floats:
    """Return the last day of a window that ends at each origin, shaped (bands, 24, origins)."""
    hours = np.concatenate([np.tile(timeline[0], WINDOW_DAYS), timeline.ravel()])
    windows = sliding_window_view(hours, 24 * WINDOW_DAYS)[::24][:origins]
    modes = sift(windows, MODES, SIFTS)
    by_engine = {"numba": 0, "emd-signal": origins}.get(engine, ENSEMBLE_ORIGINS)
    for origin in range(max(origins - by_engine, 0), origins):
        modes[origin] = decompose(windows[origin], engine, MODES, seed, sifts=SIFTS)
    return (_band_of_mode(modes) @ modes[..., -24:]).transpose(1, 2, 0)


def _band_of_mode(modes: Floats) -> Floats:
    """Return (..., bands, modes), which is 1 where one of `modes` (..., modes, hours) belongs.

    They go by their period, because a mode's number says little about its time scale.
    """
    crossings = np.diff(modes > 0).sum(axis=-1)
    band = sum(crossings * period < 2 * modes.shape[-1] for period in MAX_PERIOD_HOURS)
    belongs = np.eye(len(BANDS))[band]
    belongs[..., -1, :] = np.eye(len(BANDS))[-1]  # The residue is part of the trend.
    return np.asarray(belongs.swapaxes(-1, -2))
