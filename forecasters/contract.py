"""What every model is given and what it returns.

A model is a module with a `Parameters` class and `predict(task, parameters) -> Prediction`,
named in `forecasters.models.table`. It must be deterministic for a seed, and scale with the load.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from forecasters.events import Event
from forecasters.place import Place

Floats = NDArray[np.float64]

WEATHER = ("temperature", "humidity", "wind_speed", "irradiance", "precipitation")
"""Covariates with a fixed meaning, in °C, %, m/s, W/m² and mm. Any other is the user's own."""
CLOSED = "stated closure"
"""A covariate that a task has while a closure is under way: 1 on closed days, and else 0."""


class ModelParameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Outlook(NamedTuple):
    """What an event says about the targets. Each is a number or shaped (targets,), or NaN."""

    level: Floats | float = np.nan
    """The load, in place of the model's forecast."""
    low: Floats | float = np.nan
    high: Floats | float = np.nan
    """Loads that may well come, which p10 and p90 must reach."""
    widening: Floats | float = 1.0
    """A factor for the band."""


@dataclass(frozen=True)
class Task:
    """All indexes are UTC interval starts on one regular grid. Missing is NaN, never zero."""

    load: pd.Series
    """Mean power, from the first to the last usable reading before the issue time."""
    covariates: pd.DataFrame
    """From the first reading to the last target. May have no columns, or gaps anywhere."""
    targets: pd.DatetimeIndex
    """The intervals to forecast. They start after the last reading, not always right after."""
    step: pd.Timedelta
    place: Place
    quantiles: tuple[float, ...] = (0.1, 0.5, 0.9)
    """Ascending, and always including 0.1, 0.5 and 0.9."""
    seed: int = 0
    past_weather_forecasts: pd.DataFrame | None = None
    """What the weather was forecast to be a day ahead, on the index of `load`."""
    doubt: float = 0.0
    """If the start of `load` is borrowed from other loads: its standard error, as a share."""
    outside_forecasts: pd.DataFrame | None = None
    """Others' forecasts of the load, like `covariates`. Each covers the first whole day ahead."""
    is_backtest: bool = False
    """As in `Inputs`."""
    flags: frozenset[str] = frozenset()
    """The quality flags that the inputs call for."""
    filled_load: pd.Series | None = None
    """Energy that a counter measured over a gap, spread evenly. Its shape says nothing."""
    events: tuple[Event, ...] = ()
    """What was stated or detected, oldest first. `load` has been restated by them already."""
    outlooks: tuple[Outlook, ...] = ()
    """What the pipeline applies to the model's prediction."""

    @property
    def per_day(self) -> int:
        """Intervals in 24 hours."""
        return int(pd.Timedelta(days=1) // self.step)


@dataclass(frozen=True)
class Hindcasts:
    """The same forecast as the model makes it for earlier days, without learning from their load.

    Each array is shaped (days, targets), ends with the day before, and is NaN where it is unknown.
    """

    actual: Floats
    """The load as the model learnt it, which may be at today's level and without extremes."""
    median: Floats
    width: Floats
    """From p10 to p90."""


@dataclass(frozen=True)
class Prediction:
    value: Floats
    """The expected mean power, shaped (targets,)."""
    quantiles: Floats
    """Shaped (targets, levels), in the order of `Task.quantiles`."""
    parts: pd.DataFrame | None = None
    """Per target: `usual`, `weather`, `calendar` and `level`, which add up to `value`."""
    components: pd.DataFrame | None = None
    """Hourly EMD bands of the last week of readings, fastest first, in the load's unit."""
    flags: frozenset[str] = frozenset()
    """Quality flags of the model's own, such as `unused_input`."""
    hindcasts: Hindcasts | None = None
    """If the model has them at no cost. Intraday updates learn from their errors."""
    lasting: Floats | float = 0.0
    """Per target, the share of the band's variance that is one doubt for all, as of a new level."""

    def doubting(self, quantiles: Floats, levels: tuple[float, ...]) -> "Prediction":
        """Return a copy with these wider quantiles, for a doubt that lasts through all targets."""
        old, new = (
            each[:, levels.index(0.9)] - each[:, levels.index(0.1)]
            for each in (self.quantiles, quantiles)
        )
        kept = np.divide(old, new, out=np.ones(len(new)), where=new > old) ** 2
        return replace(self, quantiles=quantiles, lasting=1 - kept * (1 - self.lasting))

    def reaching(self, low: Floats, high: Floats, levels: tuple[float, ...]) -> "Prediction":
        """Return a copy whose p10 is at most `low`, and whose p90 is at least `high`."""
        median = self.quantiles[:, [levels.index(0.5)]]
        shares = (np.array(levels) - 0.5) / 0.4
        below, above = np.fmax(median - low[:, None], 0), np.fmax(high[:, None] - median, 0)
        lower = np.minimum(self.quantiles, median + shares * below)
        upper = np.maximum(self.quantiles, median + shares * above)
        return self.doubting(np.where(shares < 0, lower, upper), levels)
