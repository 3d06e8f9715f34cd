"""Forecasts around closures, with any model: open days from open days, closed ones from closed.

A closed day is forecast as a holiday, or else from the history as it would be had the site always
been closed. In that history, past closed days stand in for the open ones, at each one's idle level.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters import quality
from forecasters.contract import Floats, Prediction, Task
from forecasters.features.layout import divide, mean_of_present
from forecasters.place import Place

IDLE_QUANTILE = 0.15
IDLE_PROFILE_DAYS = 28
IDLE_SMOOTHING_DAYS = 7
DONORS = 12
"""An open day takes its readings from one of so many closed days, the nearest in season."""
YEAR_DISTANCE_DAYS = 20
IDLE_WEEKEND_SHARE = 0.8
"""A site that draws less than this share at weekends is taken to be closed then."""
MIN_DONOR_SHARE = 0.75
MIN_CLOSED_DAYS = 3
"""With fewer, the band also reaches part of the way to an open day."""
COMPARED_DAYS = 3
MAX_LEVEL_GAP = 0.25
"""How far a forecast from the real history may lie from the last closed days, as a share."""
OPEN_DAY_REACH = 0.4
IDLE_UNCERTAINTY = 0.3


def predict_with_closures(task: Task, predict: Callable[[Task], Prediction]) -> Prediction:
    """Run `predict` for the open targets, for the closed ones, or for both."""
    if not task.place.closures:
        return predict(task)
    was_closed, is_closed = (
        closed_at(task.place, times) for times in (task.load.index, task.targets)
    )
    open_load = task.load.mask(was_closed)
    if not open_load.count():
        return predict(task)
    open_load = open_load.loc[open_load.first_valid_index() : open_load.last_valid_index()]
    if not is_closed.any():
        return predict(_with_load(task, open_load))

    closed = _predict_closed(task, predict, was_closed, is_closed)
    closed = replace(closed, flags=closed.flags - {quality.UNUSUAL_LOAD})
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


def _predict_closed(
    task: Task,
    predict: Callable[[Task], Prediction],
    was_closed: NDArray[np.bool_],
    is_closed: NDArray[np.bool_],
) -> Prediction:
    """Forecast the targets as closed days.

    The real history, with the closures as holidays, knows more than the imagined one. But it serves
    only where it gives a closed day's level, which it does not for a home that is busy on holidays.
    """
    load, closed_days = _as_if_closed(task, was_closed)
    if closed_days < MIN_CLOSED_DAYS:
        return _widened(predict(_with_load(task, load)), task, task.load.mask(was_closed))
    days = {day for span in task.place.closures for day in pd.date_range(*span).date}
    place = replace(task.place, extra_holidays=(*task.place.extra_holidays, *sorted(days)))
    as_holiday = predict(replace(task, place=place))
    lately = load.iloc[-COMPARED_DAYS * (pd.Timedelta(days=1) // task.step) :]
    gap = abs(as_holiday.value[is_closed].mean() - lately.mean())
    if gap <= MAX_LEVEL_GAP * lately.abs().mean():
        return as_holiday
    return predict(_with_load(task, load))


def closed_at(place: Place, times: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Tell for each time whether it lies in a closure."""
    days, midnights = pd.factorize(times.tz_convert(place.timezone).tz_localize(None).normalize())
    return np.asarray(np.array([place.is_closed(day) for day in midnights.date], bool)[days])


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
    current = donors[donors > np.flatnonzero(~closed)[-1]]
    if len(current) >= MIN_CLOSED_DAYS:  # Closures differ, so the one under way is the best guide.
        donors, was_closed = current, was_closed & (rows >= current[0])
    if len(donors):
        chosen = _choose_donors(donors, weekend, task.seed)
        # A donor that draws less than its idle level moves by that much less.
        share = np.clip(divide(mean_of_present(days[chosen]), idle[chosen], 1.0), 0, 1)
        imagined = days[chosen] + (share * (idle - idle[chosen]))[:, None]
    else:
        imagined = _idle_shape(open_days, weekend, profile, idle) + idle[:, None]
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


def _idle_shape(
    open_days: pd.DataFrame, weekend: NDArray[np.bool_], profile: pd.Series, idle: Floats
) -> Floats:
    """Return how a closed day may depart from the idle level, for want of any that was seen."""
    recent = open_days.dropna(how="all").tail(IDLE_PROFILE_DAYS)
    days_off, workdays = (recent[kind[recent.index]] for kind in (weekend, ~weekend))
    if days_off.stack().mean() < IDLE_WEEKEND_SHARE * workdays.stack().mean():
        return np.asarray(days_off.sub(idle[days_off.index], axis=0).median().fillna(0))
    # Generation goes on while the site is closed, so times below the idle level keep theirs.
    return np.asarray(np.minimum(profile - idle[-1], 0).fillna(0))


def _choose_donors(
    donors: NDArray[np.intp], weekend: NDArray[np.bool_], seed: int
) -> NDArray[np.intp]:
    """Return for every day a closed day of its kind, at random among those nearest in season."""
    random, chosen = np.random.default_rng(seed), np.zeros(len(weekend), np.intp)
    for day, is_weekend in enumerate(weekend):
        alike = donors[weekend[donors] == is_weekend]
        alike = alike if len(alike) else donors
        apart = np.abs(day - alike)
        distance = np.abs((apart + 182) % 365 - 182) + YEAR_DISTANCE_DAYS * apart / 365
        chosen[day] = random.choice(alike[np.argsort(distance, kind="stable")[:DONORS]])
    return chosen


def _widened(prediction: Prediction, task: Task, open_load: pd.Series) -> Prediction:
    """Widen the band of a closure that has no precedent."""
    recent = open_load.dropna().tail(pd.Timedelta(days=IDLE_PROFILE_DAYS) // task.step)
    median = prediction.quantiles[:, task.quantiles.index(0.5)]
    doubt = IDLE_UNCERTAINTY * np.abs(median)
    above = np.maximum(doubt, OPEN_DAY_REACH * (recent.mean() - median))
    return prediction.reaching(median - doubt, median + above, task.quantiles)
