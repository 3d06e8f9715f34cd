"""Times of day whose load was never measured, because the logger is off or reads once a day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from forecasters import quality
from forecasters.contract import Floats, Outlook, Task
from forecasters.events.event import Event, Kind
from forecasters.events.finding import Finding
from forecasters.screening.readings import FROZEN_HOURS, runs_of

RECENT = pd.Timedelta(weeks=8)
MIN_DAYS = 3
DAILY_BAND = (0.3, 2.0)
"""The band of a load whose mean alone is known, in multiples of that."""


def find_unmeasured(task: Task) -> Iterator[Finding]:
    """Find a load that is read once a day, or never at some hours, and give it a wide band."""
    recent = task.load.iloc[-(RECENT // task.step) :].dropna()
    if recent.index[-1] - recent.index[0] < pd.Timedelta(days=MIN_DAYS):
        return
    if _is_daily(recent.to_numpy(), task.per_day):
        low, high = sorted(recent.iloc[-7 * task.per_day :].mean() * np.array(DAILY_BAND))
        event = Event(recent.index[0], None, Kind.DAILY_READINGS)
        yield Finding(event, outlook=Outlook(low=low, high=high), flag=quality.DAILY_READINGS)
        return

    zone = task.place.timezone
    counts = np.bincount(recent.index.tz_convert(zone).hour, minlength=24)
    unseen = (counts <= 0.05 * counts.max())[task.targets.tz_convert(zone).hour]
    for outlook in task.outlooks:  # An input may switch the load off at those hours.
        unseen &= np.isnan(outlook.level)
    if unseen.any():
        # Loggers are mostly off while the site is, so without a counter its low load is the guess.
        idle, counted = recent.abs().quantile(0.1) * np.sign(recent.median()), _counted_level(task)
        level = np.where(np.isnan(counted), idle, counted)
        low = np.fmin(min(recent.min(), 0), DAILY_BAND[1] * counted)
        high = np.fmax(max(recent.quantile(0.9), 0), DAILY_BAND[1] * counted)
        outlook = Outlook(*(np.where(unseen, values, np.nan) for values in (level, low, high)))
        event = Event(recent.index[0], None, Kind.UNMEASURED_HOURS)
        yield Finding(event, outlook=outlook, flag=quality.UNMEASURED_HOURS)


def _counted_level(task: Task) -> Floats:
    """Return, per target, the mean that a counter lately gave for its hour of the day, or NaN."""
    if task.filled_load is None:
        return np.full(len(task.targets), np.nan)
    zone = task.place.timezone
    filled = task.filled_load.loc[task.load.index[-1] - RECENT / 4 :]
    by_hour = filled.groupby(filled.index.tz_convert(zone).hour).mean()
    return np.asarray(by_hour.reindex(task.targets.tz_convert(zone).hour), float)


def _is_daily(values: Floats, per_day: int) -> bool:
    """Tell whether most readings lie in day-long runs, at levels that keep changing."""
    starts, lengths = runs_of(values)
    long = (lengths >= FROZEN_HOURS * per_day / 24) & (values[starts] != 0)
    return bool(long.sum() >= MIN_DAYS and lengths[long].sum() > 0.8 * np.count_nonzero(values))
