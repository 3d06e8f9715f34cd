"""The load that weather and calendar alone lead one to expect, to hold the readings against."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats, Task
from forecasters.events.finding import Flags
from forecasters.features.calendar import calendar_of
from forecasters.features.layout import HOURS, Ints, Layout, mean_of_present
from forecasters.features.smoothing import fill, running_mean
from forecasters.features.weather import fill_with_usual

WEEK = 7
WORKING_HOURS = range(6, 17)
HALF_LIFE_DAYS = 120
LEVEL_DAYS = 14
"""The days that show the level before or after a change."""


@dataclass(frozen=True)
class Hours:
    """A task by the hour. Arrays are timelines, shaped (days, 24); see `features.layout`."""

    layout: Layout
    inputs: Floats
    """Standardised, and shaped (24, days, inputs)."""
    is_off: Flags
    is_ordinary: Flags
    """Neither a holiday nor at the year's end, of which a regression knows little."""
    sun: Floats
    """The irradiance, or else the sun's height, or else zero."""

    @classmethod
    def of(cls, task: Task) -> "Hours":
        layout = Layout.of(task)
        calendar = calendar_of(layout, task.place)
        special, sun = calendar.special, calendar.season.get("sun", 0 * calendar.day_off)
        inputs = [*calendar.week.values(), sun]
        inputs += [special[name] for name in ("off", "holiday", "bridge", "year end")]
        for name, column in task.covariates.items():
            values = mean_of_present(layout.spread(column.to_numpy(float)))
            if not np.isfinite(values).any():
                continue
            values = fill_with_usual(values) if np.isnan(values).any() else values
            inputs.append(values)
            sun = values if name == "irradiance" else sun
            for hours in (4, 36) if name == "temperature" else ():
                felt = running_mean(values.ravel(), hours).reshape(values.shape)
                low, high = np.quantile(felt[:, ::5], [0.3, 0.7])
                inputs += [felt, np.minimum(felt, low), np.maximum(felt, high)]
        scaled = [(values - values.mean()) / (values.std() or 1) for values in inputs]
        design = np.stack([*(values.T for values in scaled), np.ones(sun.T.shape)], axis=-1)
        disturbed = special["holiday"] + special["year end"] + special["around year end"]
        return cls(layout, design, calendar.day_off > 0, disturbed == 0, sun)

    @property
    def is_worked(self) -> Flags:
        return np.isin(self.layout.clock_hours % HOURS, WORKING_HOURS) & ~self.is_off

    @property
    def of_interval(self) -> Ints:
        """For each interval from the first reading to the last target, its hour on the timeline."""
        return self.layout.slots // self.layout.per_hour

    def means(self, load: Floats) -> Floats:
        """Return the timeline of readings that start with the task's first."""
        return mean_of_present(self.layout.spread(load))

    def expected(self, load: Floats) -> Floats:
        """Fit a ridge regression for each hour to a timeline, and return what it gives throughout.

        Recent days count most. A second fit leaves out the days that the first one missed by far.
        """
        is_known = np.isfinite(load)
        days = np.flatnonzero(is_known.any(axis=1))
        # A trend, so that growth does not pass for an effect of the weather. It is not extended.
        years = np.minimum(np.arange(len(load)) - days[-1], 0) / 365
        design = np.concatenate(
            [np.broadcast_to(years[:, None], (*self.inputs.shape[:2], 1)), self.inputs], axis=2
        )
        inputs, known = design[:, : days[-1] + 1], load[: days[-1] + 1]
        recency = 0.5 ** ((days[-1] - np.arange(len(known))) / HALF_LIFE_DAYS)
        # Least squares would follow a few days in another unit, however many the others are.
        sizes = fill(mean_of_present(np.abs(known)), 0)
        trust = (sizes <= 10 * np.quantile(sizes[days], 0.75)).astype(float)
        penalty = np.diag(np.append(np.ones(inputs.shape[2] - 1), 1e-9))
        for _ in range(2):
            weights = (is_known[: len(known)] * (recency * trust)[:, None]).T
            weighted = (inputs * weights[..., None]).swapaxes(1, 2)
            moments = weighted @ fill(known, 0).T[..., None]
            fitted = (design @ np.linalg.solve(weighted @ inputs + penalty, moments))[..., 0].T
            misses = fill(mean_of_present(np.abs(known - fitted[: len(known)])), 0)
            trust = trust * (misses <= 2.5 * np.median(misses[days]))
        return np.asarray(fitted)
