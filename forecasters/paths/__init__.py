"""Equally likely courses of the load, and the figures that only whole courses can give.

A day's peak is higher than the peak of its mean curve, and the quantiles of its intervals do not
add up to those of its energy. docs/paths.md has the method.
"""

from forecasters.paths.abnormal import Departure, departure
from forecasters.paths.drawing import draw_paths
from forecasters.paths.figures import daily_figures, span_figures
from forecasters.paths.forecast import PathForecast
from forecasters.paths.paths import COUNT, Paths

__all__ = [
    "COUNT",
    "Departure",
    "PathForecast",
    "Paths",
    "daily_figures",
    "departure",
    "draw_paths",
    "span_figures",
]
