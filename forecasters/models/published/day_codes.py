"""Codes for a day's temperature, weather and type (Jiang, Table 2). Each range's middle is used."""

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.models.published.history import History

TEMPERATURES = np.arange(-2.5, 40, 5)
TEMPERATURE_CODES = (0.85, 0.65, 0.45, 0.3, 0.15, 0.05, 0.25, 0.55, 0.85)
SUNNY, SUNNY_CLOUDY, CLOUDY, CLOUDY_RAINY, RAINY, SNOWY = 0.05, 0.15, 0.3, 0.45, 0.65, 0.85
WEATHER_CODES = (SUNNY, SUNNY_CLOUDY, CLOUDY, CLOUDY_RAINY, RAINY, SNOWY)


def day_codes(history: History) -> Floats:
    """Per slot: its day's highest and lowest temperature, weather and type. Unknown is constant."""
    temperature = history.ahead("temperature")
    if temperature is None:
        temperature = np.full(len(history.clock), 20.0)
    highest, lowest = (history.daily(temperature, extreme) for extreme in ("max", "min"))
    day_type = np.maximum(history.holiday, 0.5 * (history.weekday >= 5))
    weather = weather_code(history, history.daily(temperature, "mean"))
    return np.column_stack([temperature_code(highest), temperature_code(lowest), weather, day_type])


def temperature_code(celsius: Floats) -> Floats:
    return np.asarray(np.interp(celsius, TEMPERATURES, TEMPERATURE_CODES))


def weather_code(history: History, mean_temperature: Floats) -> Floats:
    if (classes := history.ahead("weather_class")) is not None:
        return np.asarray(np.interp(history.daily(classes, "median"), range(6), WEATHER_CODES))
    code = np.full(len(history.clock), CLOUDY)
    if (irradiance := history.ahead("irradiance")) is not None:
        light = history.daily(irradiance, "mean")
        brightest = pd.Series(light).rolling(30 * history.per_day, min_periods=1).max().to_numpy()
        code = np.select(
            [light > 0.8 * brightest, light > 0.5 * brightest], WEATHER_CODES[:2], code
        )
    if (precipitation := history.ahead("precipitation")) is not None:
        total = 24 * history.daily(precipitation, "mean")
        wet = [(total >= 1) & (mean_temperature <= 1), total >= 5, total >= 1]
        code = np.select(wet, [SNOWY, RAINY, CLOUDY_RAINY], code)
    return code
