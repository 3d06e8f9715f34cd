"""Decides which covariates each target can rely on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import WEATHER, Floats, Task
from forecasters.features.layout import HOURS, Ints, mean_of_present
from forecasters.features.smoothing import fill
from forecasters.features.weather import bridge_gaps
from forecasters.models.emd_boost.training_data import TrainingData

MIN_HOURS = 14 * HOURS
MAX_FITS = 3
ARCHIVE_DAYS = 90


def covariate_timelines(task: Task, data: TrainingData) -> dict[str, Floats]:
    """Return the covariates seen beside the load for long enough, as (days, 24, per hour)."""
    measured = np.isfinite(data.hourly)
    needed = min(MIN_HOURS, measured.sum() / 2)
    timelines = {}
    for label, column in task.covariates.items():
        values = data.layout.spread(column.to_numpy(float))
        beside = values[measured & np.isfinite(values).any(axis=2)]
        if len(beside) >= needed and np.nanmax(beside) > np.nanmin(beside):
            if label not in WEATHER:  # It may be of any size.
                values = (values - np.nanmean(beside)) / np.nanstd(beside)
            timelines[_name(label)] = values
    return timelines


def has_unused_covariate(task: Task, timelines: dict[str, Floats]) -> bool:
    """Tell whether a covariate that varies, and that the targets have, was left out."""
    known = task.covariates.notna()
    given = known.loc[task.targets[0] :].any() & known.loc[: task.load.index[-1]].any()
    varies = task.covariates.max() > task.covariates.min()
    return int((given & varies).sum()) > len(timelines.keys() & set(map(_name, given.index[given])))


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


def weather_forecast_errors(task: Task, data: TrainingData) -> dict[str, Floats]:
    """Return the mean absolute error of the archived weather forecasts, each shaped (24,)."""
    archive = pd.DataFrame() if task.past_weather_forecasts is None else task.past_weather_forecasts
    errors = {}
    for name in WEATHER:
        if name in archive and name in task.covariates:
            size = (archive[name] - task.covariates[name]).abs().to_numpy(float)
            hourly = mean_of_present(data.layout.spread(size))
            days = hourly[np.isfinite(hourly).any(axis=1)][-ARCHIVE_DAYS:]
            if len(days):
                errors[name] = fill(mean_of_present(days, axis=0), float(np.nanmean(days)))
    return errors
