"""One day's forecast: its figures, its chart, the chance of exceeding the limit, its numbers."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from morrowatt.inputs.resample import site_grid
from morrowatt.records.risk import P_EXCEED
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
from morrowatt.web.forecast_days import HOUR, Day
from morrowatt.web.health import LIKELY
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
    """Return the day's section. For today, `whole` gives the energy, the peak and the readings.

    `origin` says where the forecast is from, if it is not the latest.
    """
    actual = whole.measured if whole else actual
    today = site.place.date_of(now)
    hours = (day.end - day.start) / HOUR
    remarks = {
        origin: bool(origin),
        "This day is over; there is no newer forecast.": day.date < today and not origin,
        f"The clocks change: this day has {hours:g} hours.": hours != 24,
        "The forecast covers only part of this day.": not (whole or day).is_whole,
    }
    has_limit = site.limit is not None and day.p_exceed is not None
    return DaySection(
        " ".join(remark for remark, holds in remarks.items() if holds),
        _figures(whole or day, site, has_limit, now),
        _chart(day, site, actual if origin or day.step == site.step else None),
        _risk_chart(day, site) if has_limit and (day.p_exceed or 0) >= MIN_CHARTED_RISK else None,
        _numbers(day, site),
    )


def _figures(day: Day, site: Site, has_limit: bool, now: datetime) -> list[KeyFigure]:
    zone, unit, size = site.timezone, site.unit, number_format(day.rows["value"], 3)
    mean = f"a mean of {size(day.rows['value'].mean())} {unit}"
    if isinstance(day, Today) and len(day.measured):
        so_far = number_format([day.energy])(day.measured.sum() * (day.step / HOUR))
        mean = f"{so_far} {energy_unit(unit)} measured, the rest forecast"
    label = "Energy" if day.is_whole else "Energy, part of the day"
    figures = [
        KeyFigure(label, number_format([day.energy])(day.energy), energy_unit(unit), mean),
        KeyFigure("Peak", size(day.peak), unit, f"at {clock_time(day.peak_time, zone)}"),
    ]
    if has_limit and len(ahead := day.rows[P_EXCEED][day.rows.index + day.step > now]):
        risk, riskiest = float(ahead.max()), clock_time(ahead.idxmax(), zone)
        remark = f"highest at {riskiest}" if risk >= 0.01 else "in every interval"
        label = f"Chance above {_limit(site)}{', from now on' if day.start < now else ''}"
        figures.append(KeyFigure(label, chance(risk), "", remark, risk > LIKELY))
    return figures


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
    if isinstance(site.limit, float) and abs(site.limit) <= reach:
        lines[name := f"Limit, {_limit(site)}"] = site.limit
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
        f"Chance of exceeding {_limit(site)}",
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
    names = {"value": "Forecast", "p10": "p10", "p50": "p50", "p90": "p90", P_EXCEED: "Over limit"}
    rows, size = day.rows.filter(list(names)), number_format(day.rows["p90"])
    formats = [chance if name == P_EXCEED else size for name in rows]
    lines = [
        [
            clock_time(moment, site.timezone),
            *(show(x) for show, x in zip(formats, row, strict=True)),
        ]
        for moment, *row in rows.itertuples()
    ]
    return TextTable(f"Mean power in {site.unit}", ["From", *(names[name] for name in rows)], lines)


def _limit(site: Site) -> str:
    if isinstance(site.limit, str):
        return "the month's peak"
    return f"{np.format_float_positional(site.limit or 0.0, trim='-')}\N{NO-BREAK SPACE}{site.unit}"
