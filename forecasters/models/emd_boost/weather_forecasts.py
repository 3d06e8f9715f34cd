"""Corrects weather forecasts by their past errors, and says how wrong they may still be."""

import numpy as np
import pandas as pd

from forecasters.contract import WEATHER, Floats, Task
from forecasters.features.layout import HOURS, Ints, mean_of_present
from forecasters.features.smoothing import fill, running_mean
from forecasters.models.emd_boost.ridge import ridge_pooled, stack
from forecasters.models.emd_boost.training_data import TrainingData

CORRECTION_DAYS = 10
"""With this many days of past weather forecasts, half of a correction is made."""
MIN_SLOPE = 0.1
ZERO_MEANS_NONE = ("irradiance", "precipitation")
# The memories of the past errors at the same hour in days, and of the last errors in hours.
ERROR_DAYS, ERROR_HOURS = (1, 5, 30), (1, 12)
FADE_HOURS = (3, 12, 100)
USUAL_DAYS, LEVEL_HOURS = (1, 7), 72
ARCHIVE_DAYS = 90
USUAL_ERRORS = {"temperature": 0.4, "humidity": 0.5, "wind_speed": 0.6, "irradiance": 0.6}
"""The mean error of a day-ahead forecast, over the weather's mean change from day to day."""
NEGLIGIBLE_MULTIPLE = 0.3
"""Less than this multiple of the weather's error is ignored, since it barely widens the band."""
ERROR_GROWTH_PER_DAY = 0.25
"""Archived forecasts are for one day ahead; each further day is taken to add this share."""


def as_forecast(task: Task, column: pd.Series) -> Floats:
    """Return a covariate with archived forecasts in place of its observations, where there are any.

    To agree with the observations, all forecasts are first corrected by a regression on them.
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


def observed_timelines(task: Task, data: TrainingData) -> dict[str, Floats]:
    """Return the hourly observations (days, 24) of the weather whose forecasts are archived."""
    archive = pd.DataFrame() if task.past_weather_forecasts is None else task.past_weather_forecasts
    timelines = {}
    for name in WEATHER:
        if name in archive and name in task.covariates:
            observed = task.covariates[name].to_numpy(float)[: -len(task.targets)]
            # Where nothing was observed, the archive stands in for it and has no error.
            if (np.abs(observed[: len(archive)] - archive[name].to_numpy(float)) > 0).any():
                timelines[name] = mean_of_present(data.layout.spread(observed))
    return timelines


def corrected_forecasts(
    data: TrainingData, name: str, given: Floats, observed: Floats, leads: Ints
) -> Floats:
    """Return each origin's forecast (leads, origins), less the error that it could foresee.

    That error is regressed on the last errors, and on how far the forecast departs from the last
    days. The timelines `given` and `observed` are equal where the archive has nothing.
    """
    layout, errors = data.layout, np.where(observed == given, np.nan, observed - given)
    forecast, target = layout.ahead(given, leads), layout.ahead(errors, leads)
    weights = data.by_lead(data.weights, leads) * np.isfinite(target)
    archived = np.flatnonzero(weights.any(axis=0))
    if name in ZERO_MEANS_NONE or not len(archived):
        return forecast.copy()

    def at_origins(timeline: Floats, hours: float) -> Floats:
        means = running_mean(timeline.ravel(), hours).reshape(timeline.shape)
        return layout.behind(means, np.array([HOURS - 1]))

    inputs = [layout.behind(running_mean(errors, days), leads) for days in ERROR_DAYS]
    for memory in ERROR_HOURS:
        last = at_origins(fill(errors, 0), memory)
        inputs += [last * np.exp(-leads / hours)[:, None] for hours in FADE_HOURS]
    inputs += [layout.behind(running_mean(given, days), leads) - forecast for days in USUAL_DAYS]
    inputs.append(at_origins(given, LEVEL_HOURS) - forecast)
    slope = np.gradient(forecast, axis=0)  # A forecast may run early or late, or be too smooth.
    inputs += [slope, np.gradient(slope, axis=0)]

    span = np.s_[..., archived[0] :]
    design = stack(inputs, forecast.shape)[span]
    design[np.isnan(design)] = 0
    fitted = ridge_pooled(design, fill(target[span], 0), weights[span]).forecast
    corrected = forecast.copy()
    corrected[span] += len(archived) / (len(archived) + CORRECTION_DAYS) * fitted
    return corrected


def unlearnt_errors(
    task: Task, data: TrainingData, covariates: dict[str, Floats], hours: Ints, issue: int
) -> dict[str, tuple[Floats, Floats]]:
    """Return how wrong the weather may be, beyond what the model's own past errors include.

    Each variable has its mean error a day ahead, shaped (24,), and the multiple of it that counts
    at each of the `hours`, which like the `issue` count from the origin. The error is that of the
    archive, or else a usual one. The model's own errors include it as far as the archive reaches.
    """
    layout, archive, observed = (
        data.layout,
        task.past_weather_forecasts,
        observed_timelines(task, data),
    )
    days_further = np.maximum((hours - issue) / HOURS - 1.5, 0)
    growth = 1 + ERROR_GROWTH_PER_DAY * days_further * (not task.is_backtest)
    errors = {}
    for name in USUAL_ERRORS.keys() & covariates.keys():
        past = covariates[name][: layout.origins - 1]
        size, learnt = USUAL_ERRORS[name] * _recent_size(np.diff(past, axis=0))[0], 0.0
        if archive is not None and name in archive and archive[name].count():
            archived = mean_of_present(layout.spread(archive[name].to_numpy(float)))
            learnt = np.average(np.isfinite(archived), weights=data.weights + 1e-9)
            if name in observed:
                own, days = _recent_size(archived - observed[name])
                size += days / (days + CORRECTION_DAYS) * (own - size)
        elif task.is_backtest:  # The weather that was observed stands in for its forecast.
            continue
        if (multiples := np.sqrt(growth**2 - min(learnt, 1))).max() > NEGLIGIBLE_MULTIPLE:
            errors[name] = size, multiples
    return errors


def _recent_size(errors: Floats) -> tuple[Floats, int]:
    """Return the mean size (24,) of the last days of `errors` (days, 24), and their number."""
    days = np.abs(errors[np.isfinite(errors).any(axis=1)][-ARCHIVE_DAYS:])
    if not len(days):
        return np.zeros(HOURS), 0
    return fill(mean_of_present(days, axis=0), float(np.nanmean(days))), len(days)
