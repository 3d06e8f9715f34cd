"""Classifies a series by its names: whether it is a meter or weather, and in which unit."""

import re
from dataclasses import dataclass
from functools import cached_property

from morrowatt.sources.protocol import UNIT_TAG
from morrowatt.stores.protocol import Tags
from morrowatt.units import WATT_HOURS, WATTS, WEATHER_UNITS

LOAD_UNITS = WATTS | WATT_HOURS
# Writers with a fixed schema, by "measurement/field": evcc, DSMR-reader and Shelly.
KNOWN_UNITS = {
    r"(home|grid|pv|charge|battery)Power/value": "W",
    r"(grid|pv)Energy/value": "kWh",
    r"electricity_live/currently_(delivered|returned)": "kW",
    r"electricity_positions/(delivered|returned)_[12]": "kWh",
    r".*/total_act_power": "W",
    r".*/total_act(_ret)?": "Wh",
}
# As Prometheus metrics end.
SPELT_UNITS = {
    "watt": "W",
    "watts": "W",
    "kilowatts": "kW",
    "watthours": "Wh",
    "kilowatthours": "kWh",
}
UNIT_TAGS = (UNIT_TAG, "unit", "unit_of_measurement")
METER_WORDS = {
    "power", "energy", "load", "meter", "consumption", "demand", "electricity", "watt", "watts",
    "vzlogger", "import", "leistung", "verbrauch", "strom", "vermogen", "verbruik",
}  # fmt: skip
NOT_METER_WORDS = {
    "voltage", "volt", "volts", "frequency", "factor", "reactive", "apparent", "price", "cost",
    "soc", "gas", "water", "cpu", "system", "amps", "ampere", "rssi", "forecast", "ack", "q",
    "l1", "l2", "l3",
}  # fmt: skip
WHOLE_LOAD_WORDS = {
    "home": 3, "house": 3, "building": 3, "site": 2, "load": 2, "consumption": 2, "main": 2,
    "mains": 2, "grid": 1, "total": 1, "meter": 1, "import": 1, "delivered": 1,
    "pv": -6, "solar": -6, "battery": -6, "export": -6, "returned": -6, "ret": -6,
    "production": -6, "charge": -4, "charger": -4, "phase": -2, "daily": -1, "today": -1,
}  # fmt: skip
WEATHER_WORDS = {
    "temperature": {"temperature", "temp", "temperatur", "temperatuur"},
    "humidity": {"humidity"},
    "wind_speed": {"wind", "windspeed"},
    "irradiance": {"irradiance", "radiation", "ghi"},
    "precipitation": {"precipitation", "rain"},
}
NOT_WEATHER_WORDS = {"degrees", "direction", "bearing", "gust", "min", "max", "feels", "dew"}
OUTDOOR_WORDS = {"weather", "outdoor", "outside", "ambient", "aussen", "außen", "buiten", "wetter"}


@dataclass(frozen=True)
class SeriesName:
    """The measurement, field and tags that name a series."""

    measurement: str
    field: str
    tags: Tags

    @cached_property
    def words(self) -> list[str]:
        text = " ".join((self.measurement, *self.tags.values(), self.field))
        text = text.replace("watt_hours", "watthours")
        text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
        return re.findall(r"[^\W_]+", text)

    @cached_property
    def lower(self) -> set[str]:
        return {word.lower() for word in self.words}

    @cached_property
    def unit(self) -> str | None:
        """The unit, if the names state it."""
        every = {*LOAD_UNITS, *(unit for units in WEATHER_UNITS.values() for unit in units)}
        for stated in (self.measurement, *(self.tags.get(key) for key in UNIT_TAGS)):
            if stated in every:
                return stated
        for pattern, unit in KNOWN_UNITS.items():
            if re.fullmatch(pattern, f"{self.measurement}/{self.field}"):
                return unit
        # mW and mWh are left alone: their case is all that tells them from MW and MWh.
        by_lowercase = {unit.lower(): unit for unit in LOAD_UNITS} | SPELT_UNITS
        stated_in = (word for word in reversed(self.words) if word not in ("mW", "mWh"))
        return next(
            (by_lowercase[word.lower()] for word in stated_in if word.lower() in by_lowercase), None
        )

    @property
    def is_attribute(self) -> bool:
        """Whether it is an attribute that Home Assistant stores beside a sensor's `value`."""
        return "entity_id" in self.tags and self.field != "value"

    @property
    def is_meter(self) -> bool:
        own = SeriesName("", self.field, {}).lower
        if self.is_attribute or self.variable or own & NOT_METER_WORDS or "current" in own:
            return False
        if self.unit or self.tags.keys() & {"entity_id", UNIT_TAG}:
            return self.unit in LOAD_UNITS
        return bool(self.lower & METER_WORDS) and not self.lower & NOT_METER_WORDS

    @property
    def has_meter_field(self) -> bool:
        """Whether the field itself is named like a load, and not just its measurement."""
        own = SeriesName("", self.field, {})
        return self.field == "value" or bool(self.unit or own.lower & METER_WORDS)

    @property
    def variable(self) -> str | None:
        """The weather variable that it seems to hold, if any."""
        if self.is_attribute or self.lower & NOT_WEATHER_WORDS or self.unit in LOAD_UNITS:
            return None
        if self.unit in WEATHER_UNITS["temperature"]:
            return "temperature"
        # In a measurement with many fields, only the field's own name tells which this is.
        own = self.lower if self.field == "value" else SeriesName("", self.field, {}).lower
        return next((name for name, words in WEATHER_WORDS.items() if own & words), None)

    @property
    def is_outdoors(self) -> bool:
        always = self.variable in ("wind_speed", "irradiance", "precipitation")
        return always or any(outdoor in word for outdoor in OUTDOOR_WORDS for word in self.lower)

    @property
    def whole_load_score(self) -> int:
        """A score that is higher the more likely this is a whole site's load."""
        return sum(WHOLE_LOAD_WORDS.get(word, 0) for word in self.lower)
