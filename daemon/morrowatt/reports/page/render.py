"""Fills the page's template."""

from importlib.metadata import version
from typing import Any

import pandas as pd

from forecasters.evaluation import scorecard
from forecasters.models.table import BASELINE
from morrowatt.reports import score_tables
from morrowatt.reports.backtest_run import Backtest
from morrowatt.reports.backtest_summary import summary_tables
from morrowatt.reports.formats import like, percent, unit_name
from morrowatt.reports.html import templates_of
from morrowatt.reports.page import charts, tables
from morrowatt.reports.subject import FileSubject


def render_page(backtest: Backtest) -> str:
    sections = [
        _section(backtest, issue_time, rows)
        for issue_time, rows in backtest.by_issue_time().items()
        if rows["actual"].count()
    ]
    template = templates_of("morrowatt.reports.page").get_template("report.html")
    return template.render(
        name=backtest.subject.name,
        config=backtest.config,
        is_file=isinstance(backtest.subject, FileSubject),
        notes=backtest.notes,
        sections=sections,
        version=version("morrowatt"),
    )


def _section(backtest: Backtest, issue_time: str, rows: pd.DataFrame) -> dict[str, Any]:
    config, unit = backtest.config, backtest.subject.unit
    compared = rows["requested"].nunique() > 1
    return {
        "issue_time": issue_time,
        "heading": score_tables.heading(issue_time, rows),
        "remarks": score_tables.remarks(rows),
        "first": next(iter(score_tables.labels(rows).values())),
        "headlines": _headlines(rows, unit),
        "pairs": [tables.pairs_table(rows)] if compared else [],
        "tables": summary_tables(backtest, issue_time, rows),
        "error_charts": charts.error_charts(rows, config.place, unit),
        "worst_days": charts.worst_day_charts(rows, config.place, unit),
        "calibration": tables.calibration_table(rows, config.quantiles),
        "coverage": charts.coverage_chart(rows, config.place),
        "reliability": config.limit is not None and tables.reliability_table(rows, config.limit),
        "peaks": tables.peaks_table(rows, unit),
    }


def _headlines(rows: pd.DataFrame, unit: str | None) -> list[tuple[str, str]]:
    """The first model's figures, each with what it means."""
    score = scorecard.scores(rows).iloc[0]
    direction = "more" if score["skill"] < 0 else "less"
    return [
        (percent(score["wape"], 2), "error, as a share of the load (WAPE)"),
        (percent(abs(score["skill"]), 0), f"{direction} error than {BASELINE}"),
        (like([score["mae"]])(score["mae"]), f"mean absolute error, in {unit_name(unit)}"),
        (percent(score["coverage"], 0), "of actuals within p10–p90; the aim is 80%"),
    ]
