"""The page's charts for the rows of one issue time."""

import calendar
from datetime import date

import numpy as np
import pandas as pd

from forecasters.evaluation import breakdown, metrics
from forecasters.models.table import BASELINE
from forecasters.place import Place
from morrowatt.reports.chart import Chart, line_chart
from morrowatt.reports.formats import like, percent, unit_name
from morrowatt.reports.score_tables import labels

COLOURS = 6
WORST_DAYS = 4
HOURS = {float(hour): f"{hour:02}:00" for hour in range(0, 24, 6)}
WEEKDAYS = {float(number): name for number, name in enumerate(calendar.day_abbr)}
MONTHS = {float(number): name for number, name in enumerate(calendar.month_abbr)}


def model_styles(rows: pd.DataFrame) -> dict[str, str]:
    """By label. When the colours run out they return, dotted."""
    return {
        label: "baseline" if model == BASELINE else f"c{n % COLOURS}" + " dotted" * (n >= COLOURS)
        for n, (model, label) in enumerate(labels(rows).items())
    }


def error_charts(rows: pd.DataFrame, place: Place, unit: str | None) -> list[Chart]:
    local = rows["time"].dt.tz_convert(place.timezone).dt
    days = rows["day"].map(date.toordinal)
    marks = np.unique(np.linspace(days.min(), days.max(), 3).round())
    dates = {mark: str(date.fromordinal(int(mark))) for mark in marks}
    views = {
        "By hour of the day": (local.hour, HOURS),
        "By weekday": (local.day_of_week, WEEKDAYS),
        "By month": (local.month, MONTHS),
        "Day by day": (days, dates),
    }
    remark, styles = f"Mean absolute error in {unit_name(unit)}", model_styles(rows)
    charts = []
    for title, (key, ticks) in views.items():
        errors = breakdown.mae_by(rows, key).rename(columns=labels(rows))
        if ticks is not dates:  # A weekday or month that was not tested is a gap in the line.
            errors = errors.reindex(range(errors.index.min(), errors.index.max() + 1))
        charts.append(line_chart(title, remark, errors, styles, ticks))
    return charts


def coverage_chart(rows: pd.DataFrame, place: Place) -> Chart:
    hours = rows["time"].dt.tz_convert(place.timezone).dt.hour
    shares = 100 * breakdown.coverage_by(rows, hours).rename(columns=labels(rows))
    styles = model_styles(rows) | {"aim": "aim"}
    remark = "Percent of actuals between p10 and p90; the aim is 80"
    return line_chart("The band by hour", remark, shares.assign(aim=80), styles, HOURS, dots=False)


def worst_day_charts(rows: pd.DataFrame, place: Place, unit: str | None) -> list[Chart]:
    """The days on which the first model erred most."""
    errors = breakdown.mae_by(rows, rows["day"]).iloc[:, 0]
    worst = errors.nlargest(WORST_DAYS).index
    return [_day_chart(rows, day, place, unit) for day in worst]


def _day_chart(rows: pd.DataFrame, day: date, place: Place, unit: str | None) -> Chart:
    of_day = rows[rows["day"] == day]
    of_day = of_day.set_index((of_day["time"] - place.moment(day)) / pd.Timedelta(hours=1))
    own = of_day[of_day["requested"] == rows["requested"].iloc[0]]
    medians = {
        label: of_day.loc[of_day["requested"] == model, "p50"]
        for model, label in labels(rows).items()
        if model in (own["requested"].iloc[0], BASELINE)
    }
    clock = own["time"].dt.tz_convert(place.timezone).dt.strftime("%H:%M")
    mae = metrics.mae(own["p50"], own["actual"])
    facts = [
        f"WAPE {percent(metrics.wape(own['p50'], own['actual']))}",
        f"MAE {like([mae])(mae)} {unit or ''}".strip(),
        *["a holiday"] * (day in place.holidays([day.year])),
        f"quality {own['quality'].iloc[0]}",
    ]
    return line_chart(
        f"{day:%A} {day}",
        ", ".join(facts),
        pd.DataFrame({"actual": own["actual"], **medians}),
        model_styles(rows) | {"actual": "actual"},
        clock[clock.isin(HOURS.values())].to_dict(),
        band=own[["p10", "p90"]],
        from_zero=False,
        dots=False,
    )
