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
CORRECTION_DAYS = 10
"""With an archive of so many days, half of the forecasts' bias is taken out."""
NEGLIGIBLE_SHARE = 0.1
MIN_SLOPE = 0.1
ZERO_MEANS_NONE = ("irradiance", "precipitation")


def covariate_timelines(task: Task, data: TrainingData) -> dict[str, Floats]:
    """Return the covariates seen beside the load for long enough, as (days, 24, per hour)."""
    measured = np.isfinite(data.hourly)
    needed = min(MIN_HOURS, measured.sum() / 2)
    timelines = {}
    for label, column in task.covariates.items():
        values = data.layout.spread(_as_forecast(task, column))
        beside = values[measured & np.isfinite(values).any(axis=2)]
        if len(beside) >= needed and np.nanmax(beside) > np.nanmin(beside):
            if label not in WEATHER:  # It may be of any size.
                values = (values - np.nanmean(beside)) / np.nanstd(beside)
            timelines[_name(label)] = values
    return timelines


def _as_forecast(task: Task, column: pd.Series) -> Floats:
    """Return a covariate with archived forecasts in place of its observations, where there are any.

    The model so learns from the weather that it will be given. To agree with the observations that
    remain, all forecasts are first corrected by a regression of the observations on them.
    """
    values: Floats = column.to_numpy(float, copy=True)
    archive = task.past_weather_forecasts
    if archive is None or column.name not in archive:
        return values
    past, archived = values[: len(archive)], archive[column.name].to_numpy(float)
    both = np.isfinite(past) & np.isfinite(archived)
    slope, offset = 1.0, 0.0
    if both.any():
        days = both.sum() * task.step / pd.Timedelta(days=1)
        share = days / (days + CORRECTION_DAYS)
        x, y = archived[both], past[both]
        if column.name in ZERO_MEANS_NONE:
            slope += share * (y.sum() / x.sum() - 1) if x.sum() > 0 else 0
        else:
            slope += share * (np.cov(x, y, bias=True)[0, 1] / x.var() - 1) if np.ptp(x) else 0
            offset = (1 - slope) * x.mean() + share * (y - x).mean()
        # Where the two hardly agree, the observations say little about the forecasts' scale.
        if not MIN_SLOPE < slope < 1 / MIN_SLOPE:
            slope, offset = 1.0, 0.0
    values[: len(archive)] = fill(offset + slope * archived, past)
    values[-len(task.targets) :] = offset + slope * values[-len(task.targets) :]
    return values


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


def weather_forecast_errors(task: Task, data: TrainingData) -> dict[str, Floats]:
    """Return the mean absolute error of the archived weather forecasts, each shaped (24,).

    It is reduced by the share of the history that they cover, since that much is in the model's
    own errors already.
    """
    archive = pd.DataFrame() if task.past_weather_forecasts is None else task.past_weather_forecasts
    errors = {}
    for name in WEATHER:
        if name in archive and name in task.covariates:
            size = (archive[name] - task.covariates[name]).abs().to_numpy(float)
            hourly = mean_of_present(data.layout.spread(size))
            days = hourly[np.isfinite(hourly).any(axis=1)][-ARCHIVE_DAYS:]
            if len(days):
                size = fill(mean_of_present(days, axis=0), float(np.nanmean(days)))
                learnt = np.average(np.isfinite(hourly), weights=data.weights + 1e-9)
                if learnt < 1 - NEGLIGIBLE_SHARE:
                    errors[name] = np.sqrt(1 - learnt) * size
    return errors
