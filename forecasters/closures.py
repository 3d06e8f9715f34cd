"""Forecasts around closures, with any model: open days from open days, closed ones from closed.

A closed day is forecast from the history as it would be had the site always been closed. In that
history, past closed days stand in for the open ones, moved to each open day's idle level.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import Floats, Prediction, Task

IDLE_QUANTILE = 0.15
IDLE_PROFILE_DAYS = 28
IDLE_SMOOTHING_DAYS = 3
DONORS = 8
"""An open day takes its readings from one of so many closed days, the nearest in season."""
YEAR_DISTANCE_DAYS = 20
OTHER_KIND_DISTANCE_DAYS = 60
MIN_DONOR_SHARE = 0.75
MIN_CLOSED_DAYS = 3
"""With fewer, the band also reaches part of the way to an open day."""
OPEN_DAY_REACH = 0.4
IDLE_UNCERTAINTY = 0.3


def predict_with_closures(task: Task, predict: Callable[[Task], Prediction]) -> Prediction:
    """Run `predict` for the open targets, for the closed ones, or for both."""
    if not task.place.closures:
        return predict(task)
    was_closed, is_closed = (_closed(task, times) for times in (task.load.index, task.targets))
    open_load = task.load.mask(was_closed)
    if not open_load.count():
        return predict(task)
    open_load = open_load.loc[open_load.first_valid_index() : open_load.last_valid_index()]
    if not is_closed.any():
        return predict(_with_load(task, open_load))

    closed_load, closed_days = _as_if_closed(task, was_closed)
    closed = predict(_with_load(task, closed_load))
    if closed_days < MIN_CLOSED_DAYS:
        closed = _widened(closed, task, open_load)
    if is_closed.all():
        return closed
    opened = predict(_with_load(task, open_load))
    parts = None
    if opened.parts is not None and closed.parts is not None:
        # The closure is an effect of the calendar on the usual open day.
        moved = closed.parts["usual"] - opened.parts["usual"]
        own = closed.parts.assign(
            usual=opened.parts["usual"], calendar=closed.parts["calendar"] + moved
        )
        parts = pd.concat([opened.parts[~is_closed], own[is_closed]]).sort_index()
    return replace(
        opened,
        value=np.where(is_closed, closed.value, opened.value),
        quantiles=np.where(is_closed[:, None], closed.quantiles, opened.quantiles),
        parts=parts,
    )


def _closed(task: Task, times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    days, dates = pd.factorize(times.tz_convert(task.place.timezone).date)
    return np.asarray(np.array([task.place.is_closed(day) for day in dates])[days])


def _with_load(task: Task, load: pd.Series) -> Task:
    archive = task.past_weather_forecasts
    return replace(
        task,
        load=load,
        covariates=task.covariates.loc[load.index[0] :],
        past_weather_forecasts=None if archive is None else archive.reindex(load.index),
    )


def _as_if_closed(task: Task, was_closed: NDArray[np.bool_]) -> tuple[pd.Series, int]:
    """Return the history of a site that is always closed, and how many real days are in it."""
    clock = task.load.index.tz_convert(task.place.timezone).tz_localize(None)
    midnights = clock.normalize()
    rows = (midnights - midnights[0]).days.to_numpy()
    columns = ((clock - midnights) // task.step).to_numpy()
    days = np.full((rows.max() + 1, pd.Timedelta(days=1) // task.step), np.nan)
    days[rows, columns] = task.load
    dates = pd.date_range(midnights[0], periods=len(days)).date
    closed = np.array([task.place.is_closed(day) for day in dates])
    weekend = np.array([task.place.is_weekend(day) for day in dates])

    open_days = pd.DataFrame(np.where(closed[:, None], np.nan, days))
    profile = open_days.dropna(how="all").tail(IDLE_PROFILE_DAYS).quantile(IDLE_QUANTILE)
    idle = _idle_levels(open_days, profile)
    donors = np.flatnonzero(closed & (np.isfinite(days).mean(axis=1) >= MIN_DONOR_SHARE))
    if len(donors):
        chosen = _choose_donors(donors, weekend, task.seed)
        imagined = days[chosen] + (idle - idle[chosen])[:, None]
    else:
        # Generation goes on while the site is closed, so hours below the idle level keep theirs.
        imagined = np.minimum(profile.fillna(idle[-1]).to_numpy() - idle[-1], 0) + idle[:, None]
    if task.load.min() >= 0:
        imagined = np.maximum(imagined, 0)
    load = task.load.where(was_closed, imagined[rows, columns])
    return load.loc[load.first_valid_index() : load.last_valid_index()], len(donors)


def _idle_levels(open_days: pd.DataFrame, profile: pd.Series) -> Floats:
    """Return each day's idle level, shaped (days,). That of a closed day is interpolated."""
    drawing = profile >= 0
    times = open_days.loc[:, drawing] if drawing.any() else open_days
    # A day that is partly measured may lack its idle hours.
    counts = times.count(axis=1)
    levels = times.quantile(IDLE_QUANTILE, axis=1).where(counts >= MIN_DONOR_SHARE * counts.max())
    smooth = levels.dropna().rolling(IDLE_SMOOTHING_DAYS, min_periods=1).median()
    return np.asarray(np.interp(levels.index, smooth.index, smooth))


def _choose_donors(
    donors: NDArray[np.intp], weekend: NDArray[np.bool_], seed: int
) -> NDArray[np.intp]:
    """Return for every day one of the closed days that are most like it, at random."""
    apart = np.abs(np.arange(len(weekend))[:, None] - donors)
    distance = np.abs((apart + 182) % 365 - 182) + YEAR_DISTANCE_DAYS * apart / 365
    distance += OTHER_KIND_DISTANCE_DAYS * (weekend[:, None] != weekend[donors])
    nearest = np.argsort(distance, axis=1, kind="stable")[:, :DONORS]
    same_kind = (weekend[donors[nearest]] == weekend[:, None]).cumprod(axis=1).sum(axis=1)
    picks = np.random.default_rng(seed).integers(np.maximum(same_kind, 1))
    return np.asarray(donors[nearest[np.arange(len(weekend)), picks]])


def _widened(prediction: Prediction, task: Task, open_load: pd.Series) -> Prediction:
    """Widen the band of a closure that has no precedent."""
    recent = open_load.dropna().tail(pd.Timedelta(days=IDLE_PROFILE_DAYS) // task.step)
    median = prediction.quantiles[:, task.quantiles.index(0.5)]
    doubt = IDLE_UNCERTAINTY * np.abs(median)
    above = np.maximum(doubt, OPEN_DAY_REACH * (recent.mean() - median))
    return prediction.reaching(median - doubt, median + above, task.quantiles)
