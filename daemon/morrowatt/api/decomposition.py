"""A load's modes as a frame that can draw itself."""

from datetime import timedelta, tzinfo
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd

from forecasters.emd.engines import Engine
from forecasters.emd.modes import most_modes, rolling_modes, whole_modes
from forecasters.errors import InvalidRequestError
from morrowatt.api.frames import datasets_of, zone_of
from morrowatt.api.keywords import site_of
from morrowatt.api.parallel import one_thread
from morrowatt.api.results import saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_MODES, MAX_WINDOW_DAYS = 30, 3660


class Decomposition(pd.DataFrame):  # type: ignore[misc]
    """A frame with a column for each mode, and `residue`. What is derived from it is plain."""

    def plot(self, path: str | PathLike[str] | None = None, **options: Any) -> "Figure | Any":
        """Return a chart of the load above its modes, and save it if given a path.

        With pandas's own options, such as `subplots=True`, it is pandas's `plot`.
        """
        from morrowatt.reports.pictures import modes_figure

        return pd.DataFrame(self).plot(**options) if options else saved(modes_figure(self), path)


def modes_of(
    load: Any, engine: Any, window_days: Any, max_modes: Any, seed: Any, series: dict[str, Any]
) -> tuple[Decomposition, list[str]]:
    """Return the modes on the load's own clock, and notes on how the load was read."""
    if engine not in get_args(Engine):
        raise InvalidRequestError(f"engine={engine!r} is unknown; use one of {get_args(Engine)}")
    for name, value, low, high in (
        ("window_days", 1 if window_days is None else window_days, 1, MAX_WINDOW_DAYS),
        ("max_modes", 1 if max_modes is None else max_modes, 1, MAX_MODES),
        ("seed", seed, 0, 2**32 - 1),
    ):
        if not isinstance(value, Integral) or not low <= int(value) <= high:
            raise InvalidRequestError(f"{name}={value!r} cannot be used; give {low} to {high}")
    zone: tzinfo | None = zone_of(load)
    # The days are those of the index, so the site's zone serves only to align the step.
    site, kind = site_of(series | {"timezone": getattr(zone, "key", None) or "UTC"})
    datasets, notes = datasets_of(load, None, None, site, kind)
    if len(datasets) > 1:
        raise InvalidRequestError("decompose takes one series; pass its column or its rows alone")
    (dataset,) = datasets.values()
    readings = dataset.content.readings
    power = readings.measured.tz_convert(zone)
    with one_thread():
        if window_days is None:
            table = whole_modes(power, engine, int(max_modes or most_modes(len(power))), int(seed))
        else:
            count = max_modes or most_modes(timedelta(int(window_days)) / readings.step)
            table = rolling_modes(power, int(window_days), engine, int(count), int(seed))
    return Decomposition(table), [*notes, *dataset.notes]
