"""Simulated load and weather, for the demo, the tests and trying things out."""

from datetime import datetime

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from forecasters.contract import Floats
from forecasters.errors import InvalidRequestError
from forecasters.place import Place


def simulate(
    start: datetime | str = "2024-01-01",
    days: int = 120,
    *,
    step: str = "1h",
    timezone: str = "Europe/Berlin",
    country: str | None = "DE",
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate an office's `load` (kW) and the `temperature` (°C), by UTC interval start.

    Args:
        start: The first interval. Without a zone it is local.
        days: How many times 24 hours. More days extend the same series.
        step: The length of an interval, such as "15min".
        timezone: The office's zone, for its working hours.
        country: The country whose public holidays it keeps, if any.
        seed: Another seed gives other weather and noise.
    """
    place = Place(timezone, country)
    try:
        first, step_hours = pd.Timestamp(start), pd.Timedelta(step) / pd.Timedelta(hours=1)
        count = round(24 * days / step_hours)
    except (TypeError, ValueError, ZeroDivisionError):
        count = 0
    if count < 1:
        raise InvalidRequestError(
            f"cannot simulate {days!r} days from {start!r} at the step {step!r}; "
            "write it like simulate('2024-01-01', 120, step='15min')"
        )
    first = first.tz_localize(timezone) if first.tz is None else first
    times = pd.date_range(first.tz_convert("UTC"), periods=count, freq=step, unit="ns", name="time")
    local = times.tz_convert(timezone)
    hour = (local.hour + local.minute / 60).to_numpy()

    def noise(stream: int, memory_hours: float) -> Floats:
        keep = np.exp(-step_hours / memory_hours)
        shocks = np.random.default_rng([seed, stream]).normal(size=count)
        return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks))

    season = -np.cos(2 * np.pi * (local.day_of_year.to_numpy() - 20) / 365.25)
    temperature = 11 + 9 * season - 4 * np.cos(2 * np.pi * (hour - 3) / 24) + 3.5 * noise(0, 70)

    holidays = place.holidays(set(local.year))
    working = (local.day_of_week < 5) & ~pd.Index(local.date).isin(holidays)
    occupancy = np.exp(-(((hour - 12.5) / 4.8) ** 4)) * np.where(working, 1.0, 0.15)
    heating = 2.0 * np.maximum(15 - temperature, 0)
    cooling = 3.5 * np.maximum(temperature - 21, 0)
    load = 80 + 110 * occupancy + (heating + cooling) * (0.6 + 0.6 * occupancy)
    load *= 1 + 0.02 * noise(1, 120) + 0.02 * noise(2, 1)
    return pd.DataFrame({"load": load, "temperature": temperature}, index=times)
