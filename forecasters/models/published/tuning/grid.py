"""Grid search (Gao, section 4.5)."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product


def grid_search(
    cost: Callable[[dict[str, float]], float], grid: Mapping[str, Sequence[float]]
) -> dict[str, float]:
    """The combination of least cost. A grid of one combination is not tried."""
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return points[0] if len(points) == 1 else min(points, key=cost)
