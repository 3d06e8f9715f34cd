"""The parts of a forecast, rounded so that they still add up."""

import numpy as np
import pandas as pd

from morrowatt.reports.formats import fixed

PARTS = {
    "usual": "A usual day",
    "weather": "Weather",
    "calendar": "Calendar",
    "level": "Recent level",
}


def rounded_to_add_up(parts: pd.Series, decimals: int) -> pd.Series:
    """Rounds up those with the largest remainders, so that the sum is the rounded sum."""
    scaled = parts * 10**decimals
    down = np.floor(scaled)
    up = (scaled - down).rank(ascending=False, method="first") <= round(scaled.sum()) - down.sum()
    return (down + up) / 10**decimals


def cells(parts: pd.Series, decimals: int) -> list[str]:
    """The usual value, the signed differences, and the total."""
    shown = rounded_to_add_up(parts[list(PARTS)], decimals)
    cells = [fixed(shown[name], decimals, "" if name == "usual" else "+") for name in PARTS]
    return [*cells, fixed(shown.sum(), decimals)]
