"""Explains a forecast by its parts, and by the EMD components of the readings before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.durations import HOUR
from forecasters.events import Event, Kind
from forecasters.events.ahead import ADJUSTMENT
from morrowatt.records.forecasts import PART
from morrowatt.reports.formats import (
    PARTS,
    decimals_for,
    energy_unit,
    number_format,
    part_cells,
    part_titles,
    percent,
)
from morrowatt.reports.html import Chart, day_ticks, hour_ticks, line_chart, on_time_axis
from morrowatt.settings.site import Site
from morrowatt.web.pages.forecast_days import Day

STYLES = {"usual": "baseline", "weather": "c1", "calendar": "c2", "level": "c3", ADJUSTMENT: "c4"}
COMPONENTS = {
    "fast": "swings of a few hours",
    "daily": "the daily cycle",
    "slow": "swings over days",
    "trend": "the level under it all",
}


class Row(NamedTuple):
    label: str
    amount: str
    style: str = ""
    left: float = 0
    width: float = 0
    """The width of its bar, in percent. A negative part extends left from the middle."""


@dataclass(frozen=True)
class Explanation:
    summary: str
    unit: str
    rows: list[Row]
    chart: Chart


def describe(day: Day, site: Site) -> Explanation | None:
    """Return the day's explanation, or None if the model does not split its forecast."""
    if PART + "usual" not in day.rows:
        return None
    parts = day.rows.filter(regex=f"^{PART}").rename(columns=lambda name: name.removeprefix(PART))
    if ADJUSTMENT in parts and not parts[ADJUSTMENT].any():  # It applies on another day.
        parts = parts.drop(columns=ADJUSTMENT)
    added = list(part_titles(parts))[1:]
    energy = parts.sum() * (day.step / HOUR)
    usual, *amounts, total = part_cells(
        energy, decimals_for([day.figures.energy or energy.abs().max()])
    )
    widths = 50 * energy[added] / (energy[added].abs().max() or 1)
    differences = [
        Row(PARTS[name], amount, STYLES[name], round(50 + min(width, 0), 1), round(abs(width), 1))
        for (name, width), amount in zip(widths.items(), amounts, strict=True)
    ]
    hourly = parts[added].rename(columns=PARTS).resample(HOUR, origin=day.start).mean()
    chart = line_chart(
        "Through the day",
        f"What each part adds to a usual day, by hour, in {site.unit}",
        on_time_axis(hourly, HOUR, day.start, day.end),
        {PARTS[name]: STYLES[name] for name in added},
        hour_ticks(day.date, site.place),
        dots=False,
    )
    rows = [Row(PARTS["usual"], usual), *differences, Row("Forecast", total)]
    return Explanation(_summary(day, energy, site), energy_unit(site.unit), rows, chart)


def stated_on(day: Day, events: Sequence[Event], site: Site) -> list[str]:
    """Return a sentence on each closure and adjustment that touches the day."""
    return [
        f"{'Closure' if event.kind == Kind.CLOSURE else 'Adjustment'}: "
        f"{event.describe(site.place, site.unit)}."
        for event in events
        if event.stated and event.start < day.end and (event.end or day.end) > day.start
    ]


def _summary(day: Day, energy: pd.Series, site: Site) -> str:
    sentences = []
    if energy["usual"] > 0:
        share = energy.drop("usual").sum() / energy["usual"]
        apart = f"{percent(abs(share))} {'above' if share > 0 else 'below'}"
        sentences.append(f"{apart if abs(share) >= 0.0005 else 'Level with'} a usual day.")
    if "temperature" in day.rows and (degrees := day.rows["temperature"]).count():
        sentences.append(f"It assumes {degrees.min():z.0f} to {degrees.max():z.0f} °C.")
    if (first := day.rows.index[0].tz_convert(site.timezone)) > day.start:
        sentences.append(f"These figures cover only the forecast hours, from {first:%H:%M}.")
    elif day.earlier is not None and len(day.readings):
        sentences.append("These figures are the forecast's alone, without today's readings.")
    return " ".join(sentences)


def component_charts(components: pd.DataFrame | None, site: Site) -> list[Chart]:
    if components is None:
        return []
    start, end = components.index[0], components.index[-1] + HOUR
    names = [name for name in COMPONENTS if name in components]
    names += [name for name in components if name not in names]
    swings = {name: float(np.ptp(components[name].dropna())) for name in names}
    size = number_format(swings.values(), 3)
    return [
        line_chart(
            name.capitalize(),
            f"{COMPONENTS.get(name, 'one mode')}; it spans {size(swings[name])} {site.unit}",
            on_time_axis(components[[name]], HOUR, start, end),
            {name: "c0"},
            day_ticks(start, end, site.place),
            from_zero=False,
            steps=2,
            dots=False,
        )
        for name in names
    ]
