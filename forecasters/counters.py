"""Tells a meter's running total from a load, by its values alone."""

import numpy as np
from numpy.typing import NDArray

MIN_RISES = 16
RISES_PER_FALL = 9
# A load can rise for a morning, but never from one day through the next.
MIN_DAYS = 1.5


def moves(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], int, int]:
    """Return the readings other than NaN and zero, and how often they rise and fall.

    A counter that drops out reads zero, which is no fall.
    """
    known = values[np.isfinite(values) & (values != 0)]
    changes = np.diff(known)
    return known, int((changes > 0).sum()), int((changes < 0).sum())


def climbs(known: NDArray[np.float64]) -> bool:
    """Return whether most readings lie above those of a tenth of the series earlier."""
    lag = max(1, len(known) // 10)
    return bool((known[lag:] > known[:-lag]).mean() > 0.8)


def is_surely_counter(values: NDArray[np.float64], days: float) -> bool:
    """Return whether no load could look like these values, which span so many days in order.

    They keep rising, for good or until they restart near zero, at most daily. A straight line is
    made-up data and no meter's, so it is left as it is.
    """
    known, rises, falls = moves(values)
    if days < MIN_DAYS or rises < max(MIN_RISES, RISES_PER_FALL * falls):
        return False
    changes = np.diff(known)
    usual = np.median(changes)
    if usual > 0 and np.isclose(changes, usual, rtol=1e-6, atol=0).mean() > 0.9:
        return False
    restarts = (changes < 0) & (known[1:] < known[:-1] / 4)
    return climbs(known) or bool(0.9 * falls <= restarts.sum() <= days + 1)
