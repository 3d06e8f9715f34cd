"""Decides which covariates each target can rely on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import WEATHER, Floats, Task
from forecasters.features.layout import HOURS, Ints, mean_of_present
from forecasters.features.smoothing import fill
from forecasters.features.weather import bridge_gaps
from forecasters.models.emd_boost.training_data import TrainingData
from forecasters.models.emd_boost.weather_forecasts import (
    as_forecast,
    corrected_forecasts,
    observed_timelines,
)

MIN_HOURS = 14 * HOURS
MAX_FITS = 3


@dataclass(frozen=True)
class Covariates:
    """The covariates of one fit, which forecasts so many `leads`."""

    leads: int
    hourly: dict[str, Floats]
    """Timelines (days, 24): as observed until the forecast is issued, and as forecast after."""
    forecasts: dict[str, Floats]
    """Of the weather that has an archive: what each origin foresaw, shaped (leads, origins)."""

    @classmethod
    def of(
        cls, task: Task, data: TrainingData, given: dict[str, Floats], hours: Ints
    ) -> "Covariates":
        """Prepare the hourly means of `covariate_timelines` for targets at `hours`."""
        leads, real = np.arange(max(int(hours.max()) + 1, HOURS)), data.layout.origins - 1
        hourly, forecasts = dict(given), {}
        for name, observed in observed_timelines(task, data).items():
            if name in given:
                forecasts[name] = corrected_forecasts(data, name, given[name], observed, leads)
                # With a late meter, the weather is known from the origin to the issue.
                known = data.layout.ahead(fill(observed, given[name]), leads)[: hours.min()]
                forecasts[name][: len(known)] = known
                hourly[name] = fill(observed, given[name])
                hourly[name][real:].ravel()[: len(leads)] = forecasts[name][:, -1]
        return cls(len(leads), hourly, forecasts)


def covariate_timelines(task: Task, data: TrainingData) -> dict[str, Floats]:
    """Return the covariates seen beside the load for long enough, as (days, 24, per hour).

    Archived weather forecasts take the place of the observations.
    """
    measured = np.isfinite(data.hourly)
    needed = min(MIN_HOURS, measured.sum() / 2)
    timelines = {}
    for label, column in task.covariates.items():
        values = data.layout.spread(as_forecast(task, column))
        beside = values[measured & np.isfinite(values).any(axis=2)]
        if len(beside) >= needed and np.nanmax(beside) > np.nanmin(beside):
            if label not in WEATHER:  # It may be of any size.
                values = (values - np.nanmean(beside)) / np.nanstd(beside)
            timelines[_name(label)] = values
    return timelines


def has_unused_covariate(task: Task, timelines: dict[str, Floats]) -> bool:
    """Tell whether a covariate that varies, and that the targets have, was left out."""
    for label, column in task.covariates.items():
        if _name(label) not in timelines and column.max() > column.min():
            past, ahead = column.iloc[: len(task.load)], column.iloc[-len(task.targets) :]
            if past.count() and ahead.count():
                return True
    return False


def _name(label: object) -> str:
    """Keep the user's own covariates, which may have any name, apart from our inputs."""
    return str(label) if label in WEATHER else f"own {label!r}"


def group_by_availability(
    data: TrainingData, timelines: dict[str, Floats], hours: Ints
) -> Iterator[tuple[NDArray[np.bool_], dict[str, Floats]]]:
    """Yield masks of targets, each with the hourly covariates that all of its targets have.

    Each group gets a fit of its own, so that its intervals rest on errors made without the rest.
    """
    hourly = {name: bridge_gaps(mean_of_present(values)) for name, values in timelines.items()}
    known = np.ones((len(hours), len(hourly)), bool)
    for number, values in enumerate(hourly.values()):
        known[:, number] = np.isfinite(values[data.layout.origins - 1 :].ravel()[hours])
    _, group, sizes = np.unique(known, axis=0, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    group = np.minimum(rank[group.ravel()], MAX_FITS - 1)
    for number in np.unique(group):
        shared = known[group == number].all(axis=0)
        yield group == number, {n: hourly[n] for n, has in zip(hourly, shared, strict=True) if has}
