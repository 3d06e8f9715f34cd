"""A task's readings as standardised timelines, with the training weight of each hour."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats, Task
from forecasters.features.calendar import Calendar, calendar_of
from forecasters.features.layout import Ints, Layout, mean_of_present
from forecasters.features.solar import is_solar

HALF_LIFE_DAYS = 500
SEASON_WIDTH_DAYS = 40
OFF_SEASON_WEIGHT = 0.25
MAX_OVERSHOOT = 0.5
"""How far a forecast may leave the range of the readings, as a share of that range."""
LOG_OFFSET_MEANS = 1.5
MAX_EXPONENT = 10
RESOLUTION = 2.0**-16
"""Rounding to this makes a rescaled load give the very same numbers, ties and all."""


@dataclass(frozen=True)
class TrainingData:
    """What every stage learns from. Timelines are shaped (days, 24); see `features.layout`."""

    layout: Layout
    calendar: Calendar
    centre: float
    unit: float
    """A reading is `centre + unit * number`."""
    readings: Floats
    """Shaped (days, 24, readings per hour)."""
    hourly: Floats
    latest: Floats
    """The last reading before each origin, shaped (origins,)."""
    weights: Floats
    log_offset: float | None
    """What `transform` adds before its logarithm: a multiple of the mean. None for no logarithm."""
    floor: float
    """The lowest possible load: zero, unless it has ever been negative."""

    @classmethod
    def of(cls, task: Task) -> "TrainingData":
        """Lay out and standardise a task's load, which must not be constant."""
        layout = Layout.of(task)
        load = task.load.to_numpy(float)
        centre = float(np.nanmean(load))
        unit = float(np.nanmean(np.abs(load - centre)))
        readings = layout.spread(_rounded((load - centre) / unit))
        readings.ravel()[layout.origin_slot + layout.head_start :] = np.nan
        hourly, latest = mean_of_present(readings), _latest(layout, readings)

        age = np.maximum(layout.origins - 2 - np.arange(layout.days), 0)
        weights = np.isfinite(readings).mean(axis=2) * age_weights(age)[:, None]
        weights[layout.origins - 1 :] = 0
        zero_offset = float(_rounded(np.array(centre / unit)))
        is_positive = np.nanmin(load) >= 0
        takes_log = is_positive and not is_solar(layout, load)
        log_offset = LOG_OFFSET_MEANS * zero_offset if takes_log else None
        floor = -zero_offset if is_positive else -np.inf
        calendar = calendar_of(layout, task.place)
        return cls(
            layout,
            calendar,
            centre,
            unit,
            readings,
            hourly,
            latest,
            weights,
            log_offset,
            floor,
        )

    @property
    def zero_offset(self) -> float:
        """How far a load of zero lies below the centre, in standardised units."""
        return float(_rounded(np.array(self.centre / self.unit)))

    def standardised(self, load: Floats) -> Floats:
        """Return values in the load's unit on the scale of the readings."""
        return _rounded((load - self.centre) / self.unit)

    def in_load_unit(self, standardised: Floats) -> Floats:
        """Undo the standardisation, so that a load of zero is exactly zero again."""
        load = self.centre + self.unit * standardised
        return np.where(np.abs(load) < RESOLUTION * self.unit, 0.0, load)

    def by_lead(self, weights: Floats, leads: Ints) -> Floats:
        """Return hourly `weights` as (leads, origins); zero where an origin has no day behind."""
        measured = np.isfinite(self.hourly)
        has_history = self.layout.behind(np.cumsum(measured, axis=0) + 0.0, leads) > 0
        has_history[:, 0] = False
        return np.asarray(self.layout.ahead(weights, leads) * has_history)

    def transform(self, load: Floats) -> Floats:
        """Apply a mild logarithm, since effects partly multiply and spikes should count less."""
        return (
            load if self.log_offset is None else self.log_offset * np.log1p(load / self.log_offset)
        )

    def inverse_transform(self, transformed: Floats) -> Floats:
        """Undo `transform`."""
        if self.log_offset is None:
            return transformed
        return self.log_offset * np.expm1(np.minimum(transformed / self.log_offset, MAX_EXPONENT))

    def clip(self, load: Floats) -> Floats:
        """Hold a forecast near the range of the readings; regressions on few days stray far."""
        low, high = np.nanmin(self.readings), np.nanmax(self.readings)
        reach = MAX_OVERSHOOT * (high - low)
        return np.clip(load, max(low - reach, self.floor), high + reach)


def age_weights(age: Ints) -> Floats:
    """Weight days by their age: recent ones most, then that season in earlier years."""
    from_anniversary = (age + 182) % 365.25 - 182
    in_season = np.exp(-0.5 * (from_anniversary / SEASON_WIDTH_DAYS) ** 2)
    return np.asarray(
        0.5 ** (age / HALF_LIFE_DAYS) * (OFF_SEASON_WEIGHT + (1 - OFF_SEASON_WEIGHT) * in_season)
    )


def _latest(layout: Layout, readings: Floats) -> Floats:
    """Return the last reading before each origin, shaped (origins,)."""
    ends = layout.head_start - 1 + readings[0].size * np.arange(layout.origins)
    return np.asarray(readings.ravel()[np.maximum(ends, 0)])


def _rounded(values: Floats) -> Floats:
    return np.round(values / RESOLUTION) * RESOLUTION
