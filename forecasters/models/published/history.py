"""A task as the hybrids see it: evenly spaced slots on the local clock, and scaled load."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import Floats, Task
from forecasters.durations import DAY

Ints = NDArray[np.int64]

# Sifting and searching magnify the last bit of a float, so the same load in another unit is
# rounded to the very same numbers. Readings seldom lie halfway between multiples of a power of two.
ROUNDING_STEP = 2.0**-20
MAX_INTERPOLATED_SLOTS = 3
# The share of the readings, and of the first day of targets, that a covariate must cover.
MIN_COVARIATE_SHARE = 0.5
HOURS_PER_DAY = 24
MINUTES_PER_DAY = 24 * 60
FRIDAY, SUNDAY = 4, 6


@dataclass(frozen=True)
class History:
    """Load and covariates in slots.

    Every day has the same slots: a doubled hour is averaged, and a skipped one is a gap.
    """

    clock: pd.DatetimeIndex
    """The middle of each slot in local time, to a day past the last target."""
    per_day: int
    known: int
    """How many slots have passed. The last of them ends with the last reading."""
    horizon: int
    """How many more slots it takes to cover the targets."""
    positions: Floats
    """Where each reading lies, in slots, shaped (readings,). The middle of slot n is n."""
    readings: Floats
    """The load, from 0 for the lowest to 1 for the highest, shaped (readings,)."""
    offset: Floats
    """What makes a slot's value proportional to the load when added, shaped like `clock`."""
    date: Ints
    """The number of the local date, shaped like `clock`."""
    holiday: Floats
    """1 on a holiday and otherwise 0, shaped like `clock`."""
    weekend: Floats
    """The same for the place's weekly days off."""
    rest_day: int
    """The weekend's main day, from 0 for Monday."""
    covariates: pd.DataFrame
    """On `clock`, with gaps filled. Only those that cover most of the past."""
    first_covariates: pd.DataFrame
    """The same, with each slot's first value in place of its mean."""
    known_ahead: frozenset[str]
    """The covariates that also cover most of the first day of targets."""
    degrees: Floats
    """The weather inputs of the day-ahead form, shaped (inputs, slots of the clock)."""

    def until(self, known: int) -> Self:
        """Return the history as it was when only that many slots had passed."""
        past = self.positions < known - 0.5
        return replace(
            self, known=known, positions=self.positions[past], readings=self.readings[past]
        )

    def less(self, values: Floats) -> Self:
        """Return the history with a value taken off each slot. `values` may run past `known`."""
        rest = self.readings - values[np.rint(self.positions).astype(int)]
        moved = np.pad(values, (0, len(self.clock) - len(values)))
        return replace(self, readings=_rounded(rest), offset=self.offset + moved)

    def in_days(self, values: Floats) -> Floats:
        """Return values from slot 0 on as whole days, one of which ends at the origin.

        The result is shaped (days, slots). The first day is completed from the second, and the
        last with zeros.
        """
        before = -self.known % self.per_day
        whole = np.concatenate([values[self.per_day - before : self.per_day], values])
        return np.pad(whole, (0, -len(whole) % self.per_day)).reshape(-1, self.per_day)

    @cached_property
    def measured(self) -> Floats:
        """The mean reading of each slot, or NaN, shaped (known,)."""
        return _means(np.rint(self.positions).astype(int), self.readings, self.known)

    @cached_property
    def load(self) -> Floats:
        """`measured` with its gaps filled."""
        slots, is_gap = np.arange(self.known), np.isnan(self.measured)
        read = slots[~is_gap]
        bridged = np.interp(slots, read, self.measured[read], left=np.nan, right=np.nan)
        gap = np.cumsum(~is_gap)
        is_long = np.bincount(gap, is_gap)[gap] > MAX_INTERPOLATED_SLOTS
        return fill_from_other_days(np.where(is_gap & is_long, np.nan, bridged), self.per_day)

    @property
    def named_degrees(self) -> dict[str, Floats]:
        return dict(zip(("heating degrees", "cooling degrees"), self.degrees, strict=False))

    @property
    def day_off(self) -> Floats:
        return np.maximum(self.holiday, self.weekend)

    @property
    def weekday(self) -> Floats:
        return np.asarray(self.clock.day_of_week, dtype=float)

    @property
    def hour(self) -> Floats:
        return np.asarray(self.clock.hour, dtype=float)

    def ahead(self, name: str) -> Floats | None:
        """Return a covariate shaped like `clock`, or None unless it is known for the targets."""
        return self.covariates[name].to_numpy(float) if name in self.known_ahead else None

    def daily(self, values: Floats, statistic: str) -> Floats:
        """Return, for each slot of `clock`, a statistic of the values of its day."""
        days = pd.Series(values).groupby(self.date)
        return np.asarray(days.transform(statistic), dtype=float)

    def training_rows(self, longest_lag: int) -> Ints:
        """Return the measured slots from `longest_lag` on. Filled-in values are never targets."""
        return np.flatnonzero(~np.isnan(self.measured[longest_lag:])) + longest_lag

    def usable_lags(self, lags: Ints) -> Ints:
        """Return the lags that leave at least half of the readings for training."""
        rows = self.training_rows(0)
        return np.extract(lags <= max(rows[len(rows) // 2], lags.min()), lags)

    def to_meter_step(self, forecast: Floats, positions: Floats) -> Floats:
        """Interpolate slots' forecasts at `positions`, and add each time of day's usual detail."""
        path = np.concatenate([self.load, forecast])
        slots = np.arange(len(path))
        detail = self.readings - np.interp(self.positions, slots, path)

        def minute(at: Floats) -> Ints:
            minutes = at * MINUTES_PER_DAY / self.per_day
            # The quarter keeps whole and half minutes clear of the rounding edge.
            return np.asarray(np.floor(minutes + 0.25) % MINUTES_PER_DAY, dtype=int)

        usual = np.nan_to_num(_means(minute(self.positions), detail, MINUTES_PER_DAY))
        return np.asarray(np.interp(positions, slots, path) + usual[minute(positions)])


def build_history(task: Task, load: pd.Series, slot: pd.Timedelta) -> tuple[History, Floats]:
    """Return the history of `load`, and the targets' positions in slots, shaped (targets,).

    `load` must vary and have no NaN.
    """
    slot = pd.Timedelta(seconds=math.lcm(int(slot.total_seconds()), int(task.step.total_seconds())))
    per_day = DAY // slot

    def middles(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_convert(task.place.timezone).tz_localize(None) + task.step / 2

    read = middles(load.index)
    end = read.max() + task.step / 2
    known = math.ceil((end - read.min()) / slot)
    first = end - (known - 0.5) * slot

    def locate(times: pd.DatetimeIndex) -> Floats:
        return np.asarray((middles(times) - first) / slot)

    targets = locate(task.targets)
    horizon = max(math.ceil(targets.max()) + 1 - known, 1)
    clock = pd.date_range(first, periods=known + horizon + per_day, freq=slot)

    given = task.covariates.loc[load.index[0] :]
    given = given.loc[:, given.loc[load.index].notna().mean() >= MIN_COVARIATE_SHARE]
    first_day = given.reindex(task.targets[: DAY // task.step])
    in_slots = given.groupby(np.rint(locate(given.index)).astype(int))

    def on_clock(frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.reindex(range(len(clock)))
        return pd.DataFrame({c: fill_from_other_days(frame[c].to_numpy(), per_day) for c in frame})

    date, midnights = pd.factorize(clock.normalize())
    holidays = task.place.holidays(set(midnights.year))
    weekend = np.array([task.place.is_weekend(day) for day in midnights.date])
    weekend_days = set(midnights.day_of_week[weekend])

    low, span = load.min(), load.max() - load.min()
    return History(
        clock=clock,
        per_day=per_day,
        known=known,
        horizon=horizon,
        positions=locate(load.index),
        readings=_rounded((load.to_numpy(float) - low) / span),
        offset=_rounded(np.full(len(clock), low / span)),
        date=date,
        holiday=np.array([day in holidays for day in midnights.date], dtype=float)[date],
        weekend=weekend.astype(float)[date],
        rest_day=next((d for d in (SUNDAY, FRIDAY, *weekend_days) if d in weekend_days), SUNDAY),
        covariates=on_clock(in_slots.mean()),
        first_covariates=on_clock(in_slots.first()),
        known_ahead=frozenset(given.columns[first_day.notna().mean() >= MIN_COVARIATE_SHARE]),
        degrees=np.empty((0, len(clock))),
    ), targets


def fill_from_other_days(values: Floats, per_day: int) -> Floats:
    """Fill each gap with the latest value at its time of day, or else the nearest there is."""
    if not np.isnan(values).any():
        return np.asarray(values, dtype=float)
    time_of_day = np.arange(len(values)) % per_day
    filled = pd.Series(values).groupby(time_of_day).ffill().groupby(time_of_day).bfill()
    return np.asarray(filled.ffill().bfill(), dtype=float)


def _rounded(values: Floats) -> Floats:
    return np.round(values / ROUNDING_STEP) * ROUNDING_STEP


def _means(groups: Ints, values: Floats, count: int) -> Floats:
    sizes = np.bincount(groups, minlength=count)
    return np.asarray(np.bincount(groups, values, count) / np.where(sizes > 0, sizes, np.nan))
