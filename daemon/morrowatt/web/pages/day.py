"""One day's forecast: its figures, its chart, the chance of exceeding the limit, its numbers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.config import MONTHLY_PEAK
from forecasters.durations import HOUR
from forecasters.exceedance import LIMIT, P_BELOW, P_EXCEED
from morrowatt.inputs.resample import site_grid
from morrowatt.reports.formats import (
    NEAR_DAYS,
    TextTable,
    chance,
    clock_time,
    energy_unit,
    number_format,
)
from morrowatt.reports.html import Chart, hour_ticks, line_chart, on_time_axis, time_span
from morrowatt.settings.site import Site
from morrowatt.web.health import LIKELY
from morrowatt.web.pages.forecast_days import Day

MIN_CHARTED_RISK = 0.05


class KeyFigure(NamedTuple):
    label: str
    number: str
    unit: str
    remark: str
    alarming: bool = False
    aside: str = ""
    """A second remark."""


@dataclass(frozen=True)
class DaySection:
    remark: str
    figures: list[KeyFigure]
    chart: Chart
    risk: Chart | None
    numbers: TextTable


def title_of(day: date, today: date) -> str:
    title = f"{day:%A} {day.day} {day:%B}" + f" {day.year}" * (day.year != today.year)
    near = NEAR_DAYS.get((day - today).days)
    return f"{near.capitalize()}, {title}" if near else title


def describe(day: Day, site: Site, now: datetime, origin: str = "") -> DaySection:
    """Return the day's section. `origin` says where the forecast is from, if not the latest."""
    today, hours = site.place.date_of(now), (day.end - day.start) / HOUR
    remarks = {
        origin: bool(origin),
        "This day is over; there is no newer forecast.": day.date < today and not origin,
        f"The clocks change: this day has {hours:g} hours.": hours != 24,
        "The forecast covers only part of this day.": not day.is_whole,
        "The limits in the settings have changed. This forecast is shown with those that it was "
        "made with.": not origin and _has_other_limits(day, site),
    }
    is_risky = P_EXCEED in day.limits and day.rows[P_EXCEED].max() >= MIN_CHARTED_RISK
    table = day.table
    return DaySection(
        " ".join(remark for remark, holds in remarks.items() if holds),
        [*amounts(day, site), *_chances(day, site, now)],
        _chart(day, table, site),
        _risk_chart(day, site) if is_risky else None,
        _numbers(table, site),
    )


def _has_other_limits(day: Day, site: Site) -> bool:
    stated = {P_EXCEED: site.limit, P_BELOW: site.lower_limit}
    current = {n: None if x == MONTHLY_PEAK else x for n, x in stated.items() if x is not None}
    return current != day.limits


def amounts(day: Day, site: Site) -> Iterator[KeyFigure]:
    """Yield the day's energy, peak and low."""
    figures, unit = day.figures, site.unit
    amount = number_format([figures.energy])

    def likely(name: str, show: Callable[[float], str]) -> str:
        low, high = (show(getattr(figures, f"{name}_{level}")) for level in ("p10", "p90"))
        return f"likely {low} to {high}" * (low != high)

    so_far = ""
    if day.earlier is not None and len(day.readings):
        energy = amount(day.readings.sum() * (day.step / HOUR))
        so_far = f"{energy} {energy_unit(unit)} measured so far"
    label = "Energy" if day.is_whole else "Energy, part of the day"
    band = likely("energy", amount)
    yield KeyFigure(label, amount(figures.energy), energy_unit(unit), band, aside=so_far)
    for name in "peak", "low":
        size = power_format(day, name)
        moment, band = getattr(figures, f"{name}_time"), likely(name, size)
        is_measured = bool(so_far) and not band and moment in day.readings.index
        when = f"{'measured at' if is_measured else 'around'} {clock_time(moment, site.timezone)}"
        yield KeyFigure(name.capitalize(), size(getattr(figures, name)), unit, band, aside=when)


def power_format(day: Day, name: str) -> Callable[[float], str]:
    """Return the format of the day's "peak" or "low". A low has no more decimals than the peak."""
    return number_format([day.figures.peak, getattr(day.figures, name)], 3)


def _chances(day: Day, site: Site, now: datetime) -> Iterator[KeyFigure]:
    """Yield the day's chance of passing each limit, and that of what is left if it differs."""
    if not day.limits or not len(ahead := day.rows[day.rows.index + day.step > now]):
        return
    left = day.forecast.figures(ahead.index[0], day.end)
    for name in day.limits:
        risk = left[name] if (whole := getattr(day.figures, name)) is None else whole
        riskiest = f"highest at {clock_time(ahead[name].idxmax(), site.timezone)}"
        remark = passed(day, site, name) or (riskiest if left[name] >= 0.01 else "at any time")
        aside = f"{chance(left[name])} from now on" * (chance(left[name]) != chance(risk))
        label = chance_label(day, site, name)
        yield KeyFigure(f"C{label[1:]}", chance(risk), "", remark, risk > LIKELY, aside)


def chance_label(day: Day, site: Site, name: str) -> str:
    return f"chance {'above' if name == P_EXCEED else 'below'} {_limit(day, site, name)}"


def passed(day: Day, site: Site, name: str) -> str:
    """Return when a reading first passed the limit, in words; nothing if none has."""
    load, level = day.readings, _level(day, name)
    beyond = load.index[load > level if name == P_EXCEED else load < level]
    return f"passed at {clock_time(beyond[0], site.timezone)}" if len(beyond) else ""


def _chart(day: Day, table: pd.DataFrame, site: Site) -> Chart:
    size = number_format(table["p90"], 3)
    rows = table.reindex(site_grid(day.start, day.end, day.step, day.issue.scale.timezone))
    lines = pd.DataFrame({"Measured": rows["actual"], "Forecast": rows["value"]})
    lines = on_time_axis(lines.dropna(axis="columns", how="all"), day.step, day.start, day.end)
    styles = {"Forecast": "c0", "Measured": "actual"}
    # A limit far from the load would flatten the curve.
    reach = 2 * rows[["p10", "p90"]].abs().max(axis=None)
    for chance_name in day.limits:
        if abs(level := _level(day, chance_name)) <= reach:
            lines[name := f"Limit, {_limit(day, site, chance_name)}"] = level
            styles[name] = "limit"
    readouts = {}
    for moment, value, low, high, actual in table[["value", "p10", "p90", "actual"]].itertuples():
        said = [f"measured {size(actual)}"] * math.isfinite(actual)
        said += [f"forecast {size(value)} ({size(low)} to {size(high)})"] * math.isfinite(value)
        text = f"{clock_time(moment, site.timezone)} · {', '.join(said)} {site.unit}"
        readouts[time_span(moment, day.step)] = text
    remark = f"Mean power in {site.unit}. The band should hold 8 in 10 readings."
    if day.earlier is not None and len(day.earlier):
        begins = clock_time(day.rows.index[0], site.timezone)
        remark += f" Before {begins}, the forecast is an earlier one."
    return line_chart(
        "Forecast",
        remark,
        lines,
        styles,
        hour_ticks(day.date, site.place),
        band=on_time_axis(rows[["p10", "p90"]], day.step, day.start, day.end),
        band_of="Forecast",
        from_zero=False,
        dots=False,
        readouts=readouts,
    )


def _risk_chart(day: Day, site: Site) -> Chart:
    risk = day.rows[P_EXCEED]
    area = on_time_axis(
        pd.DataFrame({"none": 0.0, "risk": 100 * risk}), day.step, day.start, day.end
    )
    return line_chart(
        f"Chance of exceeding {_limit(day, site, P_EXCEED)}",
        "In percent, for each interval",
        area[["risk"]],
        {"risk": "risk"},
        hour_ticks(day.date, site.place),
        band=area,
        band_of="risk",
        up_to=100,
        steps=2,
        dots=False,
        readouts={
            time_span(moment, day.step): f"{clock_time(moment, site.timezone)} · {chance(value)}"
            for moment, value in risk.items()
        },
    )


def _numbers(table: pd.DataFrame, site: Site) -> TextTable:
    chances = {P_EXCEED: "Over limit", P_BELOW: "Under limit"}
    names = {"value": "Forecast", "p10": "p10", "p50": "p50", "p90": "p90"}
    names |= chances | {"actual": "Measured"}
    rows = table.filter(list(names)).dropna(axis="columns", how="all")
    size = number_format(table["p90"])
    formats = [chance if name in chances else size for name in rows]
    lines = [
        [
            clock_time(moment, site.timezone),
            *("–" if math.isnan(x) else show(x) for show, x in zip(formats, row, strict=True)),
        ]
        for moment, *row in rows.itertuples()
    ]
    return TextTable(f"Mean power in {site.unit}", ["From", *(names[name] for name in rows)], lines)


def _level(day: Day, name: str) -> float:
    """Return the limit. A month's peak is NaN before the month's first reading."""
    return float(day.rows[LIMIT].iloc[0]) if (limit := day.limits[name]) is None else limit


def _limit(day: Day, site: Site, name: str) -> str:
    level, unit = _level(day, name), f"\N{NO-BREAK SPACE}{site.unit}"
    if day.limits[name] is not None:
        return np.format_float_positional(level, trim="-") + unit
    known = f" of {number_format([level], 3)(level)}{unit}" if math.isfinite(level) else ""
    return f"the month's peak{known}"
