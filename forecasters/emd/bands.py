"""EMD of the days before each origin, folded into bands that mean the same at every origin."""

import numpy as np

from forecasters.compiling import compiled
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
    return _fold(decompose(window, engine, MODES, seed, sifts=SIFTS))


def bands_before_origins(timeline: Floats, origins: int, engine: Engine, seed: int) -> Floats:
    """Return the last day of a window that ends at each origin, shaped (bands, 24, origins)."""
    hours = np.concatenate([np.tile(timeline[0], WINDOW_DAYS), timeline.ravel()])
    last_days = np.empty((origins, len(BANDS), 24))
    by_engine = {"numba": 0, "emd-signal": origins}.get(engine, ENSEMBLE_ORIGINS)
    for origin in range(origins):
        window = hours[24 * origin : 24 * (origin + WINDOW_DAYS)]
        if origin < origins - by_engine:  # Directly, since the checks would cost as much again.
            last_days[origin] = _fold(sift(window, MODES, SIFTS))[:, -24:]
        else:
            last_days[origin] = bands_of(window, engine, seed)[:, -24:]
    return last_days.transpose(1, 2, 0)


def _fold(modes: Floats) -> Floats:
    """Sum modes by their period, because a mode's number says little about its time scale."""
    bands = np.zeros((len(BANDS), modes.shape[1]))
    _add_to_bands(bands, modes)
    return bands


@compiled
def _add_to_bands(bands: Floats, modes: Floats) -> None:
    count, size = modes.shape
    for number in range(count):
        crossings = 0
        for i in range(1, size):
            crossings += (modes[number, i] > 0) != (modes[number, i - 1] > 0)
        band = 0
        for period in MAX_PERIOD_HOURS:
            band += number == count - 1 or crossings * period < 2 * size
        for i in range(size):
            bands[band, i] += modes[number, i]
