"""The load that the calendar and the latest readings lead one to expect.

The day-ahead form takes it out before a method runs, and adds it back afterwards. A day here is
the 24 hours up to the origin's time of day. Each day's baseline comes from the days before it, so
the remainder that a learner trains on is of the same kind as the one that it forecasts.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.models.published.history import History, Ints

WEEK_DAYS = 7
HALF_LIFE_DAYS = 21
# The first days have too little before them, so they serve one another as well.
WARM_UP_DAYS = 14
# What an earlier day counts in the profile, for each way in which it is unlike the day itself.
OTHER_WEEKDAY_WEIGHT = 0.1
OTHER_EVE_WEIGHT = 0.3
OTHER_DAY_TYPE_WEIGHT = 0.001
HOLIDAY_WEIGHT = 0.01
FILLED_IN_WEIGHT = 1e-6
# Until the readings show otherwise, each of the four recent departures carries over this much.
PRIOR_CARRY_OVER = 0.175
PRIOR_DAYS = 3
MIN_PENALTY = 1e-12
HEATING_BELOW_CELSIUS = 15
COOLING_ABOVE_CELSIUS = 18
# Buildings follow the temperature both quickly and slowly.
TEMPERATURE_HALF_LIVES_HOURS = (1, 12)


@dataclass(frozen=True)
class Baseline:
    """The weekly profile, plus a share of the recent departures from it."""

    carry_over: Floats
    """The shares, by lead, shaped (slots of a day, recent departures)."""
    degrees: Floats
    """Heating and cooling degrees less their own baseline, shaped (0 or 2, slots of the clock)."""

    @classmethod
    def of(cls, history: History, carries_over: bool) -> Self:
        """Fit the shares. Without `carries_over` they are zero, and only the level is kept."""
        shares = fit_carry_over(history.less(load_profile(history))) * carries_over
        everywhere = np.ones(len(history.clock))
        remainders = []
        for series in degrees(history):
            departure = series - weekly_profile(history, series, everywhere)
            remainders.append(departure - _carried(departure, history, shares))
        return cls(shares, np.reshape(remainders, (-1, len(history.clock))))

    def remove(self, history: History) -> History:
        """Return the history of the remainder."""
        rest = history.less(load_profile(history))
        rest = rest.less(_carried(rest.load, rest, self.carry_over))
        return replace(rest, degrees=self.degrees)

    def restore(self, history: History, remainder: Floats) -> Floats:
        """Return the load of the slots after `history`, given the forecast of their remainder."""
        profile, per_day = load_profile(history), history.per_day
        days = list(history.in_days(history.less(profile).load)[-WEEK_DAYS:])
        given = len(days)
        for rest in np.pad(remainder, (0, -len(remainder) % per_day)).reshape(-1, per_day):
            level, recent = recent_departures(np.array(days[-WEEK_DAYS:]))
            days.append(level[-1] + (recent[-1] * self.carry_over).sum(axis=-1) + rest)
        ahead = slice(history.known, history.known + len(remainder))
        return np.asarray(profile[ahead] + np.ravel(days[given:])[: len(remainder)])


def load_profile(history: History) -> Floats:
    """Return the weekly profile of the load, shaped like `clock`."""
    trust = np.where(np.isnan(history.measured), FILLED_IN_WEIGHT, 1.0)
    return weekly_profile(history, history.load, trust)


def weekly_profile(history: History, series: Floats, trust: Floats) -> Floats:
    """Return each slot's mean departure from the weekly mean, at its time on like earlier days.

    `series` and `trust`, the weight of each of its values, may end before `clock` does.
    """
    week = min(WEEK_DAYS * history.per_day, len(series))
    means = pd.Series(series).rolling(week).mean().bfill().to_numpy()
    dates, first_slots = np.unique(history.date, return_index=True)
    missing = history.per_day - first_slots[1]

    def by_date(values: Floats) -> Floats:
        after = len(dates) * history.per_day - missing - len(values)
        return np.pad(values, (missing, after)).reshape(len(dates), -1)

    weights = day_weights(history, first_slots)
    profile = weights @ by_date(trust * (series - means)) / (weights @ by_date(trust))
    return np.asarray(profile.ravel()[missing : missing + len(history.clock)])


def day_weights(history: History, slots: Ints) -> Floats:
    """Return what each date counts in the profile of each other, shaped (dates, other dates).

    `slots` has one slot of each date. A holiday takes after holidays and the weekend's rest day.
    """
    holiday, off = history.holiday[slots] > 0, history.day_off[slots] > 0
    weekday = np.where(holiday, history.rest_day, history.weekday[slots])
    number = np.arange(len(slots))
    age = number[:, None] - number
    usable = (age > 0) | ((age < 0) & (number < WARM_UP_DAYS))
    weights = usable * (0.5 ** (number / HALF_LIFE_DAYS))[np.abs(age)]
    for trait, weight in (
        (weekday, OTHER_WEEKDAY_WEIGHT),
        (off, OTHER_DAY_TYPE_WEIGHT),
        (np.append(off[0], off[:-1]), OTHER_EVE_WEIGHT),
    ):
        weights *= np.where(trait[:, None] == trait, 1.0, weight)
    return np.asarray(weights * np.where(holiday & ~holiday[:, None], HOLIDAY_WEIGHT, 1.0))


def recent_departures(days: Floats) -> tuple[Floats, Floats]:
    """Return what is known at the end of each of `days`, which are shaped (days, slots).

    That is the mean of the last week, shaped (days, 1), and four departures from it, shaped
    (days, slots, 4): of the last slot, of the whole day, of each slot, and of that slot all week.
    """
    sums = np.cumsum(days, axis=0)
    sums[WEEK_DAYS:] -= sums[:-WEEK_DAYS].copy()
    week = sums / np.minimum(np.arange(len(days)) + 1, WEEK_DAYS)[:, None]
    level = week.mean(axis=1, keepdims=True)
    recent = np.broadcast_arrays(days[:, -1:], days.mean(axis=1, keepdims=True), days, week)
    return level, np.stack(recent, axis=-1) - level[..., None]


def fit_carry_over(history: History) -> Floats:
    """Return the shares that best predict each measured slot, by a ridge regression per lead."""
    days = history.in_days(history.load)
    level, recent = recent_departures(days[:-1])
    recent *= ~np.isnan(history.in_days(history.measured))[1:, :, None]
    weighted = recent * 0.5 ** (np.arange(len(recent))[::-1, None, None] / HALF_LIFE_DAYS)
    squares = np.einsum("dsi,dsj->sij", weighted, recent)
    products = np.einsum("dsi,ds->si", weighted, days[1:] - level)
    penalty = PRIOR_DAYS * np.mean(recent**2) + MIN_PENALTY
    squares += penalty * np.eye(recent.shape[-1])
    return np.linalg.solve(squares, (products + penalty * PRIOR_CARRY_OVER)[..., None])[..., 0]


def degrees(history: History) -> list[Floats]:
    """Return heating and cooling degrees, each shaped like `clock`, or none without weather."""
    if (temperature := history.ahead("temperature")) is None:
        return []
    slots = np.array(TEMPERATURE_HALF_LIVES_HOURS) * history.per_day / 24
    felt = np.mean([pd.Series(temperature).ewm(halflife=h).mean() for h in slots], axis=0)
    return [
        np.maximum(HEATING_BELOW_CELSIUS - felt, 0),
        np.maximum(felt - COOLING_ABOVE_CELSIUS, 0),
    ]


def _carried(departure: Floats, history: History, shares: Floats) -> Floats:
    """Return what the days before predict of each value. The first day predicts itself."""
    days = history.in_days(departure)
    level, recent = recent_departures(days[:-1])
    expected = np.vstack([days[:1], level + (recent * shares).sum(axis=-1)])
    return expected.ravel()[-history.known % history.per_day :][: len(departure)]
