"""Weekdays, holidays, the season and the sun, as timelines."""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, Layout
from forecasters.place import Place

WORKDAY, WEEKEND_DAY, REST_DAY = 0, 1, 2
FRIDAY, SUNDAY = 4, 6
YEAR_APART_DAYS = (325, 405)
"""Lunar and Easter holidays move by up to five weeks from year to year."""
MARGIN_DAYS = 7
DAYS_FOR_YEARLY_WAVES = (270, 330, 365, 500, 500, 500)
"""The history that each harmonic of the year needs; with less it extrapolates wildly."""


@dataclass(frozen=True)
class Calendar:
    """All arrays are timelines, shaped (days, 24)."""

    weekday: Ints
    day_type: Ints
    """The rest day is the weekend's main day, such as Sunday, or a holiday."""
    week: dict[str, Floats]
    special: dict[str, Floats]
    """Holidays and the days that they disturb."""
    season: dict[str, Floats]
    anniversary: Ints
    """On a holiday outside the weekend, or a workday beside it: days since last year's. Else 0."""

    @property
    def day_off(self) -> Floats:
        return self.special["off"]


def calendar_of(layout: Layout, place: Place) -> Calendar:
    """Return the calendar inputs for every hour of the layout. They are shared: do not write."""
    return _calendar(layout.first_hour, layout.days, layout.origins, replace(place, closures=()))


@lru_cache(maxsize=1)  # The detector of events and the model ask for the same one in turn.
def _calendar(first_hour: int, count: int, origins: int, place: Place) -> Calendar:
    layout = Layout(first_hour, count, origins, 1, 0, np.empty(0, np.int64))
    day_of_hour = layout.clock_hours // HOURS
    days = np.arange(day_of_hour.min() - MARGIN_DAYS, day_of_hour.max() + MARGIN_DAYS + 1)
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    weekday = dates.day_of_week.to_numpy().astype(np.int64)
    names, each = place.holiday_names(set(dates.year)), list(dates.date)
    holiday, weekend, worked = (
        np.array([test(day) for day in each])
        for test in (names.__contains__, place.is_weekend, place.is_working_weekend)
    )
    weekend_days = set(weekday[weekend].tolist())
    rest_day = next(
        (day for day in (SUNDAY, FRIDAY) if day in weekend_days), max(weekend_days, default=SUNDAY)
    )
    # A weekend day that is worked counts as the week's last workday.
    weekday = np.where(worked, (min(weekend_days, default=0) - 1) % 7, weekday)
    off = holiday | weekend
    # Days since 24 December, negative in the weeks before.
    christmas = np.where(dates.month == 12, dates.day - 24, dates.day_of_year + 7)
    year_end = (christmas >= 0) & (christmas <= 9)

    week = {f"weekday {number}": weekday == number for number in range(7)}
    special = {
        "off": off,
        "holiday": holiday & ~weekend,
        "weekend holiday": holiday & weekend,
        "before holiday": np.roll(holiday, -1) & ~off,
        "after holiday": np.roll(holiday, 1) & ~off,
        "bridge": ~off & np.roll(off, 1) & np.roll(off, -1),
        "long weekend": weekend
        & (np.roll(holiday & ~weekend, 2) | np.roll(holiday & ~weekend, -2)),
        "year end": year_end,
        "year end workday": year_end & ~off,
        "christmas": (christmas == 1) | (christmas == 2),
        "around year end": ((christmas >= -3) & (christmas <= 14)) & ~year_end & ~off,
    }
    angle = 2 * np.pi * days / 365.25
    waves = sum(layout.origins > needed for needed in DAYS_FOR_YEARLY_WAVES)
    season = {
        f"{f.__name__} {k + 1}": f((k + 1) * angle) for k in range(waves) for f in (np.sin, np.cos)
    }
    resting = holiday | weekend & (weekday == rest_day)
    day_type = np.where(resting, REST_DAY, np.where(weekend, WEEKEND_DAY, WORKDAY))

    at = day_of_hour - days[0]

    def hourly(daily: dict[str, NDArray[Any]]) -> dict[str, Floats]:
        return {name: values.astype(float)[at] for name, values in daily.items()}

    return Calendar(
        weekday=weekday[at],
        day_type=day_type[at],
        week=hourly(week),
        special=hourly(special),
        season=hourly(season) | _sun(layout, place),
        anniversary=_with_neighbours(_anniversaries(each, names, holiday & ~weekend), off)[at],
    )


def _anniversaries(
    days: list[date], names: dict[date, frozenset[str]], counted: NDArray[np.bool_]
) -> Ints:
    """Return the days since each `counted` holiday was kept a year before, or 0.

    It is found by name, and by its place in a holiday of several days. The user's own holidays have
    no name, and keep their date or their weekday.
    """

    def day_number(day: date) -> int:
        return sum(
            0 < (day - other).days < 10 and bool(names[day] & names[other]) for other in names
        )

    gaps = np.zeros(len(days), np.int64)
    holidays = [days[position] for position in np.flatnonzero(counted)]
    numbers = {day: day_number(day) for day in holidays}
    for day in holidays:
        candidates = [
            (abs(numbers[day] - numbers[other]), abs(gap - 365), gap)
            for other in holidays
            if YEAR_APART_DAYS[0] <= (gap := (day - other).days) <= YEAR_APART_DAYS[1]
            and (names[day] & names[other] if names[day] else abs(gap - 365) <= 1)
        ]
        gaps[(day - days[0]).days] = min(candidates)[-1] if candidates else 0
    return gaps


def _with_neighbours(gaps: Ints, off: NDArray[np.bool_]) -> Ints:
    """Give a workday beside a holiday that holiday's anniversary, if it was a workday then too."""
    found = gaps
    for side in 1, -1:
        beside = np.roll(gaps, side)
        was_off = off[np.maximum(np.arange(len(off)) - beside, 0)]
        found = np.where((found == 0) & ~off & ~was_off, beside, found)
    return found


def _sun(layout: Layout, place: Place) -> dict[str, Floats]:
    """Return summer time and the sun's height, which decides lighting and solar output."""
    hours = layout.clock_hours + 0.5
    noons = pd.to_datetime(layout.clock_hours[:, 12], unit="h", utc=True)
    offsets = noons.tz_convert(place.timezone).tz_localize(None) - noons.tz_localize(None)
    offset = (offsets / pd.Timedelta(hours=1)).to_numpy()[:, None]
    inputs = {"summer time": np.broadcast_to(offset - offset.min(), hours.shape)}
    if place.latitude is None or place.longitude is None:
        return inputs
    year = 2 * np.pi * (hours[:, 12:13] / HOURS - 79.5) / 365.2422  # From the March equinox.
    declination = np.radians(23.44) * np.sin(year)
    equation_of_time = 0.165 * np.sin(2 * year) - 0.126 * np.cos(year) - 0.025 * np.sin(year)
    solar_hour = hours % HOURS - offset + place.longitude / 15 + equation_of_time
    latitude = np.radians(place.latitude)
    height = np.sin(latitude) * np.sin(declination) - (
        np.cos(latitude) * np.cos(declination) * np.cos(2 * np.pi * solar_hour / HOURS)
    )
    return inputs | {"sun": np.maximum(height, 0), "daylight": np.tanh(8 * height)}
