"""Weekdays, holidays, the season and the sun, as timelines."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Ints, Layout
from forecasters.place import Place

EPOCH = date(1970, 1, 1)
WORKDAY, SATURDAY, SUNDAY = 0, 1, 2
MARGIN_DAYS = 7
DAYS_FOR_YEARLY_WAVES = (270, 330, 365, 500, 500, 500)
"""The history that each harmonic of the year needs; with less it extrapolates wildly."""


@dataclass(frozen=True)
class Calendar:
    """All arrays are timelines, shaped (days, 24)."""

    weekday: Ints
    day_type: Ints
    """A holiday counts as a Sunday."""
    week: dict[str, Floats]
    special: dict[str, Floats]
    """Holidays and the days that they disturb."""
    season: dict[str, Floats]
    anniversary: Ints
    """On a holiday from Monday to Friday: days since the same one last year. Otherwise 0."""

    @property
    def day_off(self) -> Floats:
        return self.special["off"]


def calendar_of(layout: Layout, place: Place) -> Calendar:
    """Return the calendar inputs for every hour of the layout."""
    day_of_hour = layout.clock_hours // HOURS
    days = np.arange(day_of_hour.min() - MARGIN_DAYS, day_of_hour.max() + MARGIN_DAYS + 1)
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    weekday = dates.day_of_week.to_numpy().astype(np.int64)
    holidays = [(day - EPOCH).days for day in place.holidays(set(dates.year))]
    holiday, weekend = np.isin(days, holidays), weekday >= 5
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
    day_type = np.where(holiday | (weekday == 6), SUNDAY, np.where(weekend, SATURDAY, WORKDAY))

    at = day_of_hour - days[0]

    def hourly(daily: dict[str, NDArray[Any]]) -> dict[str, Floats]:
        return {name: values.astype(float)[at] for name, values in daily.items()}

    return Calendar(
        weekday=weekday[at],
        day_type=day_type[at],
        week=hourly(week),
        special=hourly(special),
        season=hourly(season) | _sun(layout, place),
        anniversary=_anniversaries(holiday & ~weekend)[at],
    )


def _anniversaries(holiday: NDArray[np.bool_]) -> Ints:
    """Return the days since each holiday's last occurrence.

    Most holidays keep their date. The others keep their weekday, within five weeks.
    """
    gaps = np.zeros(len(holiday), np.int64)
    choices = [365, 366, *sorted(range(329, 400, 7), key=lambda gap: abs(gap - 364))]
    for day in np.flatnonzero(holiday):
        gaps[day] = next((gap for gap in choices if gap <= day and holiday[day - gap]), 0)
    return gaps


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
