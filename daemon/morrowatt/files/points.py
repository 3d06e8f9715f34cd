"""One series as the file has it, and the mean power that it amounts to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from morrowatt.files.notes import counted
from morrowatt.files.options import Kind, Label
from morrowatt.files.shapes import Floats
from morrowatt.files.spacing import HOUR, KEPT_UP, slows_down
from morrowatt.inputs.resample import mean_power
from morrowatt.inputs.series import Readings
from morrowatt.units import power_unit


def utc_index(seconds: Floats) -> pd.DatetimeIndex:
    milliseconds = np.round(seconds * 1000).astype(np.int64).astype("M8[ms]")
    return pd.DatetimeIndex(milliseconds, name="time").as_unit("ns").tz_localize("UTC")


@dataclass(frozen=True)
class Points:
    times: Floats
    """Seconds since 1970, ascending."""
    values: Floats
    """NaN where a row has no reading."""
    kind: Kind
    unit: str | None
    label: Label
    step: int = HOUR
    """Of the result, in seconds."""
    timezone: str = "UTC"
    sign: int = 1

    @property
    def reading_times(self) -> Floats:
        """Those that show the step: the rows with a reading, or all if these are few."""
        known = ~np.isnan(self.values)
        return self.times[known] if known.sum() > KEPT_UP else self.times

    @cached_property
    def are_intervals(self) -> bool:
        """Whether each reading is one interval of the result, and so depends on no other."""
        times = self.reading_times
        if self.kind == "counter" or times[0] % np.gcd(self.step, 900):
            return False
        if ((times - times[0]) % self.step).any() or self.step not in np.diff(times):
            return False
        # Empty rows count here: they say that a reading is missing, not that the step is wider.
        return not slows_down(self.times, self.step)

    def until(self, moment: pd.Timestamp) -> "Points":
        count = np.searchsorted(self.times, moment.timestamp(), "right")
        return replace(self, times=self.times[:count], values=self.values[:count])

    def as_intervals(self) -> Readings:
        known = ~np.isnan(self.values)
        starts = self.times - self.step * (self.label == "end")
        first = starts[known][0] - (starts[known][0] - starts[0]) // self.step * self.step
        slots = ((starts[known] - first) // self.step).astype(np.int64)
        power = np.full(slots[-1] + 1, np.nan)
        power[slots] = self.values[known] * (HOUR // self.step if self.kind == "energy" else 1)
        step = pd.Timedelta(seconds=self.step).as_unit("ns")
        origin = utc_index(np.array([first]))[0]
        grid = pd.date_range(origin, periods=len(power), freq=step, unit="ns", name="time")
        unit = self.unit and power_unit(self.unit)
        return Readings(pd.Series(power, grid, name="load"), pd.Series(False, grid), step, unit)

    def resampled(self) -> Readings:
        """A counter tells the energy across a gap. In other readings a gap stays a gap."""
        readings = mean_power(
            pd.Series(self.values, utc_index(self.times)),
            kind=self.kind,
            unit=self.unit,
            label=self.label,
            step=pd.Timedelta(seconds=self.step),
            timezone=self.timezone,
        )
        partial = readings.filled
        if self.kind == "counter" or not partial.any():
            return readings
        note = (
            f"Left empty: {counted(partial.sum(), 'interval')} that the readings cover too thinly."
        )
        return replace(
            readings,
            load=readings.measured,
            filled=partial & False,
            notes=[*readings.notes, note],
        )
