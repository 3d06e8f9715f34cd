"""The forecast in the shapes that home optimisers take. docs/home-assistant.md has their use."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from werkzeug.exceptions import BadRequest

from forecasters.durations import HOUR
from forecasters.paths.steps import means_between, places_of
from morrowatt.inputs.resample import site_grid
from morrowatt.records.issue import Issue
from morrowatt.records.schedule import day_start
from morrowatt.settings.site import Site
from morrowatt.units import convert_power
from morrowatt.web.parameters import SiteForecastQuery
from morrowatt.web.shape import Shape
from morrowatt.web.view import UnavailableError


class Curve(NamedTuple):
    edges: list[str]
    """One more than `watts`, each with its offset."""
    watts: list[float]
    step: timedelta
    issued_at: str | None


class Optimiser(NamedTuple):
    write: Callable[[Curve, str], Any]
    step: timedelta
    keys: dict[str, str]
    """The key of each series that it takes from outside. The first is the default."""
    from_midnight: bool = False
    least_ahead: timedelta = timedelta()
    """It plans this far, and silently holds the last value of a shorter forecast."""


def _emhass(curve: Curve, key: str) -> Any:
    return {key: dict(zip(curve.edges, curve.watts, strict=False))}


def _evcc(curve: Curve, key: str) -> Any:
    slots = zip(curve.edges, curve.edges[1:], curve.watts, strict=False)
    return [{"start": start, "end": end, key: watts} for start, end, watts in slots]


def _predbat(curve: Curve, key: str) -> Any:
    # It reads the energy as a counter, which never falls.
    so_far = np.cumsum(np.maximum([0, *curve.watts], 0)) * (curve.step / HOUR) / 1000
    readings = zip(curve.edges, so_far.round(4).tolist(), strict=True)
    return {
        "issued_at": curve.issued_at,
        key: [{"last_updated": time, "energy": energy} for time, energy in readings],
    }


def _eos(curve: Curve, key: str) -> Any:
    interval = "1 hour" if curve.step == HOUR else f"{curve.step // timedelta(minutes=1)} minutes"
    return {"start_datetime": curve.edges[0], "interval": interval, key: curve.watts}


OPTIMISERS = {
    "emhass": Optimiser(
        _emhass,
        HOUR / 2,
        {"load": "load_power_forecast", "solar": "pv_power_forecast"},
        least_ahead=24 * HOUR,
    ),
    "evcc": Optimiser(_evcc, HOUR / 4, {"solar": "value"}),
    "predbat": Optimiser(_predbat, HOUR / 2, {"load": "results"}, from_midnight=True),
    "eos": Optimiser(_eos, HOUR, {"load": "loadforecast_power_w", "solar": "pvforecast_ac_power"}),
}


def optimiser_answer(
    query: SiteForecastQuery, site: Site, issue: Issue, value: pd.Series, now: datetime
) -> Any:
    """Return `value`, which has the issue's step and unit, as the query's program takes it."""
    optimiser = OPTIMISERS[query.format or ""]
    step, (usual, *_) = query.step or optimiser.step, optimiser.keys
    series = query.series or usual
    if series not in optimiser.keys:
        raise BadRequest(f"format={query.format} takes no {series} forecast; leave out `series`.")
    if query.unit or query.timezone or step > HOUR:
        raise BadRequest(
            f"format={query.format} has its own unit and clock, and a step of at most 1h; "
            "leave out `unit` and `timezone`, or give a shorter `step`."
        )
    shape, (start, end) = Shape(site, "W", is_local=True), query.span(site, now)
    # With a step to spare, so that a forecast for the next 24 hours passes all day.
    if issue.end <= now or (not end and issue.end - now <= optimiser.least_ahead - step):
        raise UnavailableError(
            f"The forecast ends at {shape.time(issue.end)}, too soon for format={query.format}; "
            "raise the site's horizon_days, or give the `end` of a shorter plan."
        )
    start = max(start or (day_start(site, now) if optimiser.from_midnight else now), value.index[0])
    # From the interval in progress, whose first minutes may lie before the forecast.
    first, last = start - step + timedelta(microseconds=1), min(end or issue.end, issue.end)
    edges = site_grid(first, last + step, step, site.timezone)
    edges = edges[edges <= issue.end]
    if len(edges) < 2 or last <= start:
        raise BadRequest("The forecast has nothing in this span; give another `start` or `end`.")
    means = means_between(value.to_numpy(float), places_of(edges, value.index[0], issue.scale.step))
    watts = np.round(convert_power(means, issue.scale.unit, "W"), 1).tolist()
    curve = Curve(shape.times(edges), watts, step, shape.time(issue.issued_at))
    return optimiser.write(curve, optimiser.keys[series])
