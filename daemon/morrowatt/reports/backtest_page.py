"""Renders a backtest as one HTML page that loads nothing from elsewhere."""

import calendar
from datetime import date
from importlib.metadata import version
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from forecasters.config import quantile_name
from forecasters.evaluation import metrics, scorecard
from forecasters.models.table import BASELINE
from forecasters.place import Place
from morrowatt.reports.backtest import BacktestReport, heading, labels, remarks, summary_tables
from morrowatt.reports.formats import (
    TextTable,
    fixed,
    number_format,
    percent,
    significance,
    unit_name,
)
from morrowatt.reports.html import Chart, line_chart, templates_of

COLOURS = 6
WORST_DAYS = 4
HOURS = {float(hour): f"{hour:02}:00" for hour in range(0, 24, 6)}
WEEKDAYS = {float(number): name for number, name in enumerate(calendar.day_abbr)}
MONTHS = {float(number): name for number, name in enumerate(calendar.month_abbr)}


def render_page(report: BacktestReport) -> str:
    sections = [
        _section(report, issue_time, rows)
        for issue_time, rows in report.result.by_issue_time().items()
        if rows["actual"].count()
    ]
    template = templates_of("morrowatt.reports").get_template("backtest.html")
    return template.render(
        name=report.name,
        config=report.result.config,
        notes=report.notes,
        sections=sections,
        version=version("morrowatt"),
    )


def _section(report: BacktestReport, issue_time: str, rows: pd.DataFrame) -> dict[str, Any]:
    config, unit = report.result.config, report.unit
    compared = rows["requested"].nunique() > 1
    return {
        "issue_time": issue_time,
        "heading": heading(issue_time, rows),
        "remarks": remarks(rows),
        "first": next(iter(labels(rows).values())),
        "headlines": _headlines(rows, unit),
        "pairs": [pairs_table(rows)] if compared else [],
        "tables": summary_tables(report, issue_time, rows),
        "error_charts": error_charts(rows, config.place, unit),
        "worst_days": worst_day_charts(rows, config.place, unit),
        "calibration": calibration_table(rows, config.quantiles),
        "coverage": coverage_chart(rows, config.place),
        "reliability": config.fixed_limit is not None
        and reliability_table(rows, config.fixed_limit),
        "peaks": peaks_table(rows, unit),
    }


def _headlines(rows: pd.DataFrame, unit: str | None) -> list[tuple[str, str]]:
    """Return the first model's key figures, each with its meaning."""
    score = scorecard.scores(rows).iloc[0]
    direction = "more" if score["skill"] < 0 else "less"
    return [
        (percent(score["wape"], 2), "error, as a share of the load (WAPE)"),
        (percent(abs(score["skill"]), 0), f"{direction} error than last week's values"),
        (number_format([score["mae"]])(score["mae"]), f"mean absolute error, in {unit_name(unit)}"),
        (percent(score["coverage"], 0), "of actuals within p10–p90; the aim is 80%"),
    ]


def pairs_table(rows: pd.DataFrame) -> TextTable:
    """Test the first model and the baseline, each against every other model."""
    models, names = dict(scorecard.by_model(rows)), labels(rows)
    first = next(iter(models))
    lines = []
    for one, other in combinations(models, 2):
        if one == first or BASELINE in (one, other):
            test = scorecard.error_test(models[one], models[other], "absolute")
            better = names[one if test.statistic < 0 else other]
            verdict = better if test.p_value < scorecard.SIGNIFICANT else "too close to tell"
            lines.append([f"{names[one]} or {names[other]}", verdict, significance(test)])
    return TextTable(
        "Which is more accurate?",
        ["Pair", "Answer", "Statistic (p-value)"],
        lines,
        "Diebold-Mariano on absolute errors, at the 5% level. It needs at least two test days.",
    )


def calibration_table(rows: pd.DataFrame, levels: tuple[float, ...]) -> TextTable:
    shares, names = scorecard.calibration(rows, levels), labels(rows)
    lines = [[names[model], *map(percent, shares[model])] for model in shares]
    return TextTable(
        "Actuals below each quantile",
        ["Model", *map(quantile_name, levels)],
        [["The aim", *map(percent, levels)], *lines],
    )


def peaks_table(rows: pd.DataFrame, unit: str | None) -> TextTable:
    peaks, names = scorecard.peak_errors(rows), labels(rows)
    title = f"The day's peak (sizes in {unit_name(unit)})"
    if peaks.empty:
        return TextTable(title, [], [], "No test day was measured throughout.")
    size = number_format(peaks["mae"])
    lines = [
        [
            names[model],
            fixed(row["days"], 0),
            size(row["mae"]),
            size(row["mean_error"]),
            f"{row['minutes_off']:.0f} min",
            percent(row["within_hour"], 0),
        ]
        for model, row in peaks.iterrows()
    ]
    return TextTable(
        title,
        ["Model", "Days", "Size: MAE", "Size: ME", "Time: median miss", "Within an hour"],
        lines,
        "The highest expected value against the highest reading, on days measured throughout. "
        "An expected value is smoother than a meter, so its peak tends to be lower.",
    )


def reliability_table(rows: pd.DataFrame, limit: float) -> TextTable:
    model, own = next(scorecard.by_model(rows))
    lines = [
        [
            f"{percent(max(band.left, 0), 0)} to {percent(band.right, 0)}",
            fixed(row["intervals"], 0),
            percent(row["forecast"]),
            percent(row["observed"]),
        ]
        for band, row in scorecard.reliability(own, limit).iterrows()
    ]
    title = f"Did {labels(rows)[model]}'s probabilities of exceeding {limit:g} come true?"
    return TextTable(title, ["Probability", "Intervals", "Mean forecast", "Came true"], lines)


def model_styles(rows: pd.DataFrame) -> dict[str, str]:
    """Return a CSS class for each model's label. Colours that repeat are dotted."""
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
        errors = scorecard.mae_by(rows, key).rename(columns=labels(rows))
        if ticks is not dates:  # A weekday or month that was not tested is a gap in the line.
            errors = errors.reindex(range(errors.index.min(), errors.index.max() + 1))
        charts.append(line_chart(title, remark, errors, styles, ticks))
    return charts


def coverage_chart(rows: pd.DataFrame, place: Place) -> Chart:
    hours = rows["time"].dt.tz_convert(place.timezone).dt.hour
    shares = 100 * scorecard.coverage_by(rows, hours).rename(columns=labels(rows))
    styles = model_styles(rows) | {"aim": "aim"}
    remark = "Percent of actuals between p10 and p90; the aim is 80"
    return line_chart("The band by hour", remark, shares.assign(aim=80), styles, HOURS, dots=False)


def worst_day_charts(rows: pd.DataFrame, place: Place, unit: str | None) -> list[Chart]:
    """Chart the days on which the first model's error was largest."""
    errors = scorecard.mae_by(rows, rows["day"]).iloc[:, 0]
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
        f"MAE {number_format([mae])(mae)} {unit or ''}".strip(),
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
