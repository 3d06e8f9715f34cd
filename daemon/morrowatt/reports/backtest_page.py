"""Renders a backtest as one HTML page that loads nothing from elsewhere."""

import calendar
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from forecasters.config import quantile_name
from forecasters.evaluation import metrics, scorecard
from forecasters.models.table import BASELINE
from forecasters.place import Place
from morrowatt.reports.backtest import (
    MIN_DAYS_FOR_BAND,
    BacktestReport,
    heading,
    labels,
    limit_names,
    remarks,
    scored_days,
    summary_tables,
)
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
        "papers": [papers_table(rows), *([significance_table(rows)] if compared else [])],
        "tables": summary_tables(report, issue_time, rows),
        "error_charts": error_charts(rows, config.place, unit),
        "worst_days": worst_day_charts(rows, config.place, unit),
        "calibration": calibration_table(rows, config.quantiles),
        "coverage": coverage_chart(rows, config.place),
        "limits": [
            table
            for limit in limit_names(report).items()
            for table in (
                reliability_table(rows, *limit, by_day=True),
                reliability_table(rows, *limit, by_day=False),
                intervals_table(rows, *limit),
            )
        ],
        "peaks": peaks_table(rows, unit),
    }


def _headlines(rows: pd.DataFrame, unit: str | None) -> list[tuple[str, str]]:
    """Return the first model's key figures, each with its meaning."""
    score = scorecard.scores(rows).iloc[0]
    direction = "more" if score["skill"] < 0 else "less"
    aim = "the aim is 80%" if scored_days(rows) >= MIN_DAYS_FOR_BAND else "too few days to judge"
    return [
        (percent(score["wape"], 2), "error, as a share of the load (WAPE)"),
        (percent(abs(score["skill"]), 0), f"{direction} error than last week's values"),
        (number_format([score["mae"]])(score["mae"]), f"mean absolute error, in {unit_name(unit)}"),
        (percent(score["coverage"], 0), f"of actuals within p10–p90; {aim}"),
    ]


def papers_table(rows: pd.DataFrame) -> TextTable:
    shares = ("within_1", "within_3", "direction")
    lines = [
        [label, fixed(score["tic"], 4), *(percent(score[name]) for name in shares)]
        for label, score in scorecard.scores(rows).rename(labels(rows)).iterrows()
    ]
    return TextTable("Further measures", ["Model", "TIC", "±1%", "±3%", "Direction"], lines)


def significance_table(rows: pd.DataFrame) -> TextTable:
    models, names = dict(scorecard.by_model(rows)), labels(rows)
    first = next(iter(models))
    lines = []
    for model, own in models.items():
        tests = (scorecard.error_test, scorecard.direction_rate_test)
        paired = [
            significance(test(models[first], own)) if model != first else "" for test in tests
        ]
        lines.append([names[model], *paired, significance(scorecard.direction_test(own))])
    return TextTable(
        f"{names[first]} against each model: statistic (p-value)",
        ["Model", "Diebold-Mariano", "Rate test", "Pesaran-Timmermann"],
        lines,
        f"{first} has the smaller squared errors where Diebold-Mariano is negative, and more "
        "directions right where the rate test is positive. Pesaran-Timmermann is positive where "
        "the row's directions beat chance. A p-value above 0.05 may be luck.",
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
    timing, scores, names = scorecard.peak_timing(rows), scorecard.scores(rows), labels(rows)
    title = f"The day's peak (sizes in {unit_name(unit)})"
    if timing.empty:
        return TextTable(title, [], [], "No test day was measured throughout.")
    size = number_format(scores["peak_mae"])
    lines = [
        [
            names[model],
            fixed(row["whole_days"], 0),
            size(row["peak_mae"]),
            size(row["peak_bias"]),
            f"{row['minutes_off']:.0f} min",
            percent(row["within_hour"], 0),
        ]
        for model, row in timing.join(scores).iterrows()
    ]
    return TextTable(
        title,
        ["Model", "Days", "Size: MAE", "Size: ME", "Time: median miss", "Within an hour"],
        lines,
        "The forecast of the day's peak against the highest reading, on days measured throughout.",
    )


def intervals_table(rows: pd.DataFrame, limit: str, words: str) -> TextTable:
    found = scorecard.chance_scores(scorecard.chances(rows, limit, by_day=False))
    lines = [
        [label, fixed(row["expected"], 1), fixed(row["observed"], 0), fixed(row["brier"], 4)]
        for label, row in found.rename(labels(rows)).iterrows()
    ]
    return TextTable(f"Intervals {words}", ["Model", "Expected", "Observed", "Brier score"], lines)


def reliability_table(rows: pd.DataFrame, limit: str, words: str, by_day: bool) -> TextTable:
    model, own = next(scorecard.by_model(rows))
    lines = [
        [
            f"{percent(max(band.left, 0), 0)} to {percent(band.right, 0)}",
            fixed(row["count"], 0),
            percent(row["forecast"]),
            percent(row["observed"]),
        ]
        for band, row in scorecard.reliability(scorecard.chances(own, limit, by_day)).iterrows()
    ]
    spans = "Days" if by_day else "Intervals"
    title = f"Did {labels(rows)[model]}'s chances of {spans.lower()} {words} come true?"
    return TextTable(title, ["Chance", spans, "Mean forecast", "Came true"], lines)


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
