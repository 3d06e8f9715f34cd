"""A stand-in for the hindcasts of a model that has none: the mean of each day's like days."""

from datetime import timedelta

import numpy as np

from forecasters.contract import Floats, Hindcasts, Task

HISTORY_DAYS = 56
# How like days are weighted: by distance, by being the other type of day, by the same weekday.
MEMORY_DAYS, OTHER_TYPE, SAME_WEEKDAY = 10.0, 0.02, 2.0


def like_day_hindcasts(task: Task, count: int, mean_width: float) -> Hindcasts:
    """Return the stand-in for `count` intervals from the first target on, from the last weeks.

    Its band has the shape of its errors, and on average the `mean_width` of the real forecast.
    """
    per_day = timedelta(1) // task.step
    load = task.load.iloc[-HISTORY_DAYS * per_day :]
    local = load.index[0].tz_convert(task.place.timezone)
    before = timedelta(hours=local.hour, minutes=local.minute) // task.step
    padding = before, -(before + len(load)) % per_day
    days = np.pad(load.to_numpy(float), padding, constant_values=np.nan).reshape(-1, per_day)
    dates = [local.date() + timedelta(n) for n in range(len(days))]
    place, holidays = task.place, task.place.holidays({day.year for day in dates})
    is_off = np.array([place.is_weekend(d) or d in holidays or place.is_closed(d) for d in dates])
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(days))]))
    weights = np.exp(-apart / MEMORY_DAYS) * (apart > 0) * np.where(apart % 7, 1, SAME_WEEKDAY)
    weights *= np.where(is_off[:, None] == is_off, 1, OTHER_TYPE)

    def mean(table: Floats) -> Floats:
        total = weights @ ~np.isnan(table)
        means: Floats = weights @ np.nan_to_num(table) / np.where(total > 0, total, np.nan)
        return means

    usual = mean(days)
    width = np.nan_to_num(mean(np.abs(days - usual)))
    width *= mean_width / (width.mean() or 1.0)
    first = (before + (task.targets[0] - load.index[0]) // task.step) % per_day
    places = np.arange(first, days.size, per_day)[:, None] + np.arange(count)
    return Hindcasts(
        *(np.append(x, np.nan).take(places, mode="clip") for x in (days, usual, width))
    )
