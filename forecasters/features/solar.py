"""Tells a solar plant from its load."""

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Layout, mean_of_present

IDLE_SHARE = 0.003
"""A solar plant is idle while its output is at most this share of its peak."""
NIGHT, NOON = (23, 0, 1, 2), (11, 12, 13)


def is_active(load: Floats) -> NDArray[np.bool_]:
    """Tell for each reading of a solar plant, of either sign, whether it is producing."""
    return np.asarray(np.abs(load) > IDLE_SHARE * np.nanmax(np.abs(load)))


def is_solar(layout: Layout, load: Floats) -> bool:
    """Tell a solar plant: idle around midnight, and mostly active around noon."""
    hourly = mean_of_present(layout.spread(load))
    hour, active = layout.clock_hours % HOURS, is_active(hourly)
    night, noon = (active[np.isin(hour, hours) & np.isfinite(hourly)] for hours in (NIGHT, NOON))
    return bool(len(night) and len(noon) and night.mean() < 0.01 and noon.mean() > 0.8)
