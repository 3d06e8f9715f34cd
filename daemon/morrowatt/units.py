"""The units that loads and weather may come in."""

from typing import Any, TypeVar

Amounts = TypeVar("Amounts", bound=Any)

WATTS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "GW": 1e9}
WATT_HOURS = {f"{unit}h": factor for unit, factor in WATTS.items()}

# Per variable and unit, (factor, offset) into the first unit named, which the models use.
WEATHER_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "temperature": {
        "°C": (1, 0),
        "C": (1, 0),
        "°F": (5 / 9, -160 / 9),
        "F": (5 / 9, -160 / 9),
        "K": (1, -273.15),
    },
    "humidity": {"%": (1, 0), "ratio": (100, 0)},
    "wind_speed": {
        "m/s": (1, 0),
        "km/h": (1 / 3.6, 0),
        "mph": (0.44704, 0),
        "kn": (1852 / 3600, 0),
        "ft/s": (0.3048, 0),
    },
    "irradiance": {"W/m²": (1, 0), "W/m2": (1, 0), "kW/m²": (1000, 0), "kW/m2": (1000, 0)},
    "precipitation": {"mm": (1, 0), "cm": (10, 0), "in": (25.4, 0)},
}


def power_unit(unit: str) -> str:
    """Return the unit of power: kW for both kW and kWh."""
    return unit.removesuffix("h")


def convert_power(power: Amounts, unit: str, to_unit: str) -> Amounts:
    """Convert between units by one whole factor, so that 293 W is exactly 0.293 kW."""
    given, wanted = WATTS[unit], WATTS[to_unit]
    converted: Amounts = power * (given / wanted) if given >= wanted else power / (wanted / given)
    return converted


def convert_unit(values: Amounts, unit: str, to_unit: str | None) -> Amounts:
    """Convert power, energy or weather. Without `to_unit`, weather goes into the models' unit.

    Raises `ValueError` if the two units measure different things.
    """
    if unit == to_unit:
        return values
    if to_unit and any({unit, to_unit} <= units.keys() for units in (WATTS, WATT_HOURS)):
        return convert_power(values, power_unit(unit), power_unit(to_unit))
    for variable, units in WEATHER_UNITS.items():
        if unit in units and (to_unit is None or to_unit in units):
            factor, offset = units.get(to_unit or "", (1, 0))
            converted: Amounts = (convert_weather(values, variable, unit) - offset) / factor
            return converted
    if to_unit:
        raise ValueError(f"{unit} cannot be converted to {to_unit}")
    return values


def convert_weather(values: Amounts, variable: str, unit: str | None) -> Amounts:
    """Convert into the models' unit. A user's own covariate stays as it is."""
    factor, offset = WEATHER_UNITS.get(variable, {}).get(unit or "", (1, 0))
    converted: Amounts = values * factor + offset
    return converted
