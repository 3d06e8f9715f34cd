"""One day's forecast: its figures, its chart, the chance of exceeding the limit, its numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.exceedance import P_BELOW, P_EXCEED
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
from morrowatt.web.pages.forecast_days import HOUR, Day
from morrowatt.web.today import Today

MIN_CHARTED_RISK = 0.05


class KeyFigure(NamedTuple):
    label: str
    number: str
    unit: str
    remark: str
    alarming: bool = False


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


def describe(
    day: Day,
    site: Site,
    now: datetime,
    actual: pd.Series | None,
    whole: Today | None = None,
    origin: str = "",
) -> DaySection:
    """Return the day's section. For today, `whole` gives the figures and the readings.

    `origin` says where the forecast is from, if it is not the latest.
    """
    actual = whole.measured if whole else actual
    today = site.place.date_of(now)
    hours = (day.end - day.start) / HOUR
    remarks = {
        origin: bool(origin),
        "This day is over; there is no newer forecast.": day.date < today and not origin,
        f"The clocks change: this day has {hours:g} hours.": hours != 24,
        "The forecast covers only part of this day.": not (whole or day.is_whole),
    }
    is_risky = P_EXCEED in day.rows and day.rows[P_EXCEED].max() >= MIN_CHARTED_RISK
    return DaySection(
        " ".join(remark for remark, holds in remarks.items() if holds),
        [*_figures(day, site, whole), *_chances(day, site, now)],
        _chart(day, site, actual if origin or day.step == site.step else None),
        _risk_chart(day, site) if is_risky else None,
        _numbers(day, site),
    )


def _figures(day: Day, site: Site, whole: Today | None) -> list[KeyFigure]:
    figures, unit = whole.figures if whole else day.figures, site.unit
    amount, size = number_format([figures.energy]), number_format([figures.peak], 3)
    remark = f"likely {amount(figures.energy_p10)} to {amount(figures.energy_p90)}"
    if whole and len(whole.measured):
        so_far = amount(whole.measured.sum() * (day.step / HOUR))
        remark = f"{so_far} {energy_unit(unit)} measured, the rest forecast"
    label = "Energy" if whole or day.is_whole else "Energy, part of the day"
    when = f"at {clock_time(figures.peak_time, site.timezone)}"
    if figures.peak_p10 < figures.peak_p90:
        when += f", likely {size(figures.peak_p10)} to {size(figures.peak_p90)}"
    return [
        KeyFigure(label, amount(figures.energy), energy_unit(unit), remark),
        KeyFigure("Peak", size(figures.peak), unit, when),
    ]


def _chances(day: Day, site: Site, now: datetime) -> Iterator[KeyFigure]:
    """Yield the chance of passing each limit at any time in what is left of the day."""
    if not day.limits or not len(ahead := day.rows[day.rows.index + day.step > now]):
        return
    figures = day.forecast.figures(ahead.index[0], day.end)
    for name in day.limits:
        risk, riskiest = figures[name], clock_time(ahead[name].idxmax(), site.timezone)
        remark = f"highest at {riskiest}" if risk >= 0.01 else "at any time"
        label = f"Chance {'above' if name == P_EXCEED else 'below'} {_limit(day, site, name)}"
        label += ", from now on" * (day.start < now)
        yield KeyFigure(label, chance(risk), "", remark, risk > LIKELY)


def _chart(day: Day, site: Site, actual: pd.Series | None) -> Chart:
    rows, size = day.rows, number_format(day.rows["p90"], 3)
    lines = pd.DataFrame({"Forecast": rows["value"]})
    if actual is not None and (measured := actual[day.start : day.end - day.step]).count():
        whole_day = site_grid(day.start, day.end, day.step, site.timezone)
        lines = pd.DataFrame({"Measured": measured, **lines}).reindex(whole_day)
    lines = on_time_axis(lines, day.step, day.start, day.end)
    styles = {"Forecast": "c0", "Measured": "actual"}
    # A limit far from the load would flatten the curve.
    reach = 2 * rows[["p10", "p90"]].abs().max(axis=None)
    for chance_name, limit in day.limits.items():
        if limit is not None and abs(limit) <= reach:
            lines[name := f"Limit, {_limit(day, site, chance_name)}"] = limit
            styles[name] = "limit"
    readouts = {
        time_span(moment, day.step): (
            f"{clock_time(moment, site.timezone)} · {size(value)} {site.unit} "
            f"({size(low)} to {size(high)})"
        )
        for moment, value, low, high in rows[["value", "p10", "p90"]].itertuples()
    }
    return line_chart(
        "Forecast",
        f"Mean power in {site.unit}. The band should hold 8 in 10 readings.",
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


def _numbers(day: Day, site: Site) -> TextTable:
    chances = {P_EXCEED: "Over limit", P_BELOW: "Under limit"}
    names = {"value": "Forecast", "p10": "p10", "p50": "p50", "p90": "p90"} | chances
    rows, size = day.rows.filter(list(names)), number_format(day.rows["p90"])
    formats = [chance if name in chances else size for name in rows]
    lines = [
        [
            clock_time(moment, site.timezone),
            *(show(x) for show, x in zip(formats, row, strict=True)),
        ]
        for moment, *row in rows.itertuples()
    ]
    return TextTable(f"Mean power in {site.unit}", ["From", *(names[name] for name in rows)], lines)


def _limit(day: Day, site: Site, name: str) -> str:
    if (limit := day.limits[name]) is None:
        return "the month's peak"
    return f"{np.format_float_positional(limit, trim='-')}\N{NO-BREAK SPACE}{site.unit}"
