"""A task's readings on the timeline, without their unit, and how much each hour counts."""

from dataclasses import dataclass, replace

import numpy as np

from forecasters.contract import Floats, Task
from forecasters.features.calendar import Calendar, calendar_of
from forecasters.features.layout import Ints, Layout, mean_of_present

HALF_LIFE_DAYS = 500
SEASON_DAYS = 40
OFF_SEASON = 0.25
OVERSHOOT = 0.5
"""How far a forecast may leave the range of the readings, as a share of that range."""
RESOLUTION = 2.0**-16
"""Rounding to this makes a rescaled load give the very same numbers, ties and all."""


@dataclass(frozen=True)
class TrainingData:
    layout: Layout
    calendar: Calendar
    centre: float
    unit: float
    """A reading is `centre + unit * number`."""
    readings: Floats
    """Days × 24 × readings in an hour."""
    hourly: Floats
    latest: Floats
    """The last reading before each origin."""
    weights: Floats
    knee: float | None
    """How far below the centre the logarithm of `squeeze` has its pole; None for no logarithm."""

    @classmethod
    def of(cls, task: Task) -> "TrainingData":
        """The load must not be constant."""
        layout = Layout.of(task)
        load = task.load.to_numpy(float)
        centre = float(np.nanmean(load))
        unit = float(np.nanmean(np.abs(load - centre)))
        readings = layout.spread(_rounded((load - centre) / unit))
        readings.ravel()[layout.origin_slot + layout.head_start :] = np.nan
        hourly, latest = mean_of_present(readings), _latest(layout, readings)

        age = np.maximum(layout.origins - 2 - np.arange(layout.days), 0)
        weights = np.isfinite(readings).mean(axis=2) * relevance(age)[:, None]
        weights[layout.origins - 1 :] = 0
        knee = float(_rounded(np.array(2 * centre / unit))) if np.nanmin(load) >= 0 else None
        calendar = calendar_of(layout, task.place)
        return cls(layout, calendar, centre, unit, readings, hourly, latest, weights, knee)

    @property
    def zero_offset(self) -> float:
        """How far a load of zero lies below the centre."""
        return float(_rounded(np.array(self.centre / self.unit)))

    def with_readings(self, readings: Floats) -> "TrainingData":
        if self.knee is not None:
            readings = np.maximum(readings, -self.knee / 2)
        latest = _latest(self.layout, readings)
        return replace(self, readings=readings, hourly=mean_of_present(readings), latest=latest)

    def squeeze(self, load: Floats) -> Floats:
        """A mild logarithm: effects partly multiply, and spikes should count for less."""
        return load if self.knee is None else self.knee * np.log1p(load / self.knee)

    def stretch(self, squeezed: Floats) -> Floats:
        if self.knee is None:
            return squeezed
        return self.knee * np.expm1(np.minimum(squeezed / self.knee, 10))

    def plausible(self, load: Floats) -> Floats:
        """Holds a forecast near the range of the readings; regressions on few days stray far."""
        low, high = np.nanmin(self.readings), np.nanmax(self.readings)
        reach = OVERSHOOT * (high - low)
        floor = low - reach if self.knee is None else max(low - reach, -self.knee / 2)
        return np.clip(load, floor, high + reach)


def relevance(age: Ints) -> Floats:
    """Recent days count most, then those of the same season in earlier years."""
    from_anniversary = (age + 182) % 365.25 - 182
    in_season = np.exp(-0.5 * (from_anniversary / SEASON_DAYS) ** 2)
    return np.asarray(0.5 ** (age / HALF_LIFE_DAYS) * (OFF_SEASON + (1 - OFF_SEASON) * in_season))


def _latest(layout: Layout, readings: Floats) -> Floats:
    ends = layout.head_start - 1 + readings[0].size * np.arange(layout.origins)
    return np.asarray(readings.ravel()[np.maximum(ends, 0)])


def _rounded(values: Floats) -> Floats:
    return np.round(values / RESOLUTION) * RESOLUTION
