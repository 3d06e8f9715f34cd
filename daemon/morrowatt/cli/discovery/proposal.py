"""Turns what a survey found into the tables of a site."""

import re
from datetime import datetime, timedelta
from typing import Any

from morrowatt.cli.discovery.draft import Assumed
from morrowatt.cli.discovery.survey import Found, Meter, Survey
from morrowatt.errors import UserError
from morrowatt.settings.site import STEP_MINUTES
from morrowatt.units import WATT_HOURS, WATTS, WEATHER_UNITS, power_unit

Table = dict[str, Any]
# DSMR-reader keeps import and export, and each tariff, in a field of its own.
DSMR_FIELD = re.compile(r"(currently_)?(delivered|returned)(_[12])?")
FORECAST_REACHES = timedelta(hours=12)


def load_tables(survey: Survey, chosen: Meter, unit: str | None) -> list[Table]:
    """One for each series of the sum. `unit` is the user's word for the meter's unit."""
    parts = [chosen]
    if DSMR_FIELD.fullmatch(chosen.found.names.field):
        parts = [
            meter
            for meter in survey.meters
            if DSMR_FIELD.fullmatch(meter.found.names.field)
            and meter.found.names.measurement == chosen.found.names.measurement
            and meter.found.names.tags == chosen.found.names.tags
        ]
    return [_load_table(meter, chosen, unit, is_part=len(parts) > 1) for meter in parts]


def site_values(chosen: Meter, unit: str | None) -> Table:
    """The forecast's unit and step: 15 minutes, unless the meter is coarser."""
    own = power_unit(unit or chosen.unit)
    minutes = chosen.spacing / timedelta(minutes=1)
    step = next((step for step in STEP_MINUTES if step >= max(15, 0.9 * minutes)), 60)
    return {"unit": "kW" if own == "W" else own, "step": "1h" if step == 60 else f"{step}min"}


def weather_tables(survey: Survey, now: datetime) -> dict[str, tuple[Table, bool]]:
    """Per variable its table, and whether there is a forecast: without one it is of no use."""
    tables = {}
    for variable in WEATHER_UNITS:
        series = [found for found in survey.weather if found.names.variable == variable]
        ahead = [found for found in series if found.last > now + FORECAST_REACHES]
        seen = [found for found in series if found.names.is_outdoors and found not in ahead]
        seen.sort(key=lambda found: found.last, reverse=True)
        named = [found for found in ahead if "forecast" in found.names.lower]
        if named and (observed := [found for found in ahead if found not in named] + seen):
            forecast = _weather_table(named[0], variable)
            if isinstance(forecast.get("unit"), Assumed):
                del forecast["unit"]
            tables[variable] = _weather_table(observed[0], variable) | {"forecast": forecast}, True
        elif ahead or seen:
            tables[variable] = _weather_table((ahead or seen)[0], variable), bool(ahead)
    return tables


def _load_table(meter: Meter, chosen: Meter, unit: str | None, is_part: bool) -> Table:
    kind = chosen.kind
    if unit in WATTS and kind == "counter":
        raise UserError(f"this meter only counts up, so it is not in {unit}; pass {unit}h instead")
    if unit in WATTS:
        kind = "power"
    elif unit in WATT_HOURS and kind == "power":
        kind = "energy"
    table = meter.found.source | {"kind": kind, "unit": unit or meter.unit}
    table.pop("lead_tag", None)
    if not unit and not meter.unit_is_stated:
        why = f"the database names no unit, and the last value is {meter.last_value:g}"
        table["unit"] = Assumed(meter.unit, f"{why}; --unit sets it")
    if kind == "energy":
        table["label"] = Assumed("start", 'or "end", if a point is stamped when its interval ends')
    if meter.pauses and kind != "energy":
        table["max_hold"] = Assumed("12h", "it seems to write only when its value changes")
    if is_part and "returned" in meter.found.names.field:
        table["sign"] = -1
    return table


def _weather_table(found: Found, variable: str) -> Table:
    units = WEATHER_UNITS[variable]
    if found.names.unit in units:
        return found.source | {"unit": found.names.unit}
    usual = next(iter(units))
    why = "the database names no unit"
    return found.source | {"unit": usual if variable == "humidity" else Assumed(usual, why)}
