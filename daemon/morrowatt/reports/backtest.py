"""Renders a backtest's scores as tables, for the terminal and the page alike."""

from dataclasses import dataclass

import pandas as pd

from forecasters.evaluation import scorecard
from forecasters.evaluation.backtest import MIDNIGHT, Backtest
from forecasters.evaluation.updates import update_scores
from forecasters.models.table import BASELINE
from forecasters.quality import FALLBACK, flags_of
from morrowatt.reports.formats import (
    TextTable,
    counted,
    fixed,
    number_format,
    percent,
    significance,
    some_days,
    unit_name,
)
from morrowatt.reports.terminal import Terminal


@dataclass(frozen=True)
class BacktestReport:
    """A backtest, and what its reader must know of the data."""

    name: str
    unit: str | None
    result: Backtest
    updates: pd.DataFrame | None = None
    """The first model's intraday updates, with `actual` and `issue_time`, if they were replayed."""

    @property
    def notes(self) -> list[str]:
        """Sentences that account for the days and intervals that were not scored."""
        omitted = {
            "Not forecast, for lack of readings before the issue time": self.result.skipped_days,
            "Not scored, for lack of usable readings on the day": self.result.unmeasured_days,
        }
        notes = [
            f"{reason}: {counted(len(days), 'day')} ({some_days(days)})."
            for reason, days in omitted.items()
            if days
        ]
        counts = self.result.unscored_intervals
        if listed := ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count):
            notes.append(f"Intervals left out of the scores: {listed}.")
        return notes


def summary_tables(report: BacktestReport, issue_time: str, rows: pd.DataFrame) -> list[TextTable]:
    """Return the tables for the `rows` of one issue time, or none if nothing was scored."""
    if not rows["actual"].count():
        return []
    tables = [errors_table(rows, report.unit), hits_table(rows)]
    if rows["requested"].nunique() > 1:
        tables.append(significance_table(rows))
    horizon = report.result.rows[report.result.rows["issue_time"] == issue_time]
    if horizon["days_ahead"].max() > 1:
        tables.append(days_ahead_table(horizon))
    if report.result.config.fixed_limit is not None:
        tables.append(limit_table(rows, report.result.config.fixed_limit))
    if (updates := report.updates) is not None:
        model = report.result.requested[0]
        tables.append(updates_table(updates[updates["issue_time"] == issue_time], model))
    return tables


def print_summary(report: BacktestReport, terminal: Terminal) -> None:
    terminal.say(f"Backtest of {report.name}", "bold")
    for note in report.notes:
        terminal.say(note, "yellow")
    for issue_time, rows in report.result.by_issue_time().items():
        terminal.line()
        terminal.say(heading(issue_time, rows), "bold cyan")
        for remark in remarks(rows):
            terminal.say(remark, "yellow")
        for table in summary_tables(report, issue_time, rows):
            terminal.table(table)


def heading(issue_time: str, rows: pd.DataFrame) -> str:
    scored = rows.dropna(subset="actual")
    issued = "midnight" if issue_time == MIDNIGHT else f"{issue_time} the day before"
    if scored.empty:
        return f"Issued at {issued}: no day could be scored"
    days = scored["day"].nunique()
    return (
        f"Issued at {issued}: {counted(days, 'day')} from {scored['day'].min()} "
        f"to {scored['day'].max()}"
    )


def labels(rows: pd.DataFrame) -> dict[str, str]:
    """Return each model's label: its name, starred if the fallback ever stood in for it."""
    failed = scorecard.fallbacks(rows).index
    return {model: model + "*" * (model in failed) for model in rows["requested"].unique()}


def errors_table(rows: pd.DataFrame, unit: str | None) -> TextTable:
    scores, names = scorecard.scores(rows), labels(rows)
    size = number_format(scores["rmse"])
    lines = [
        [
            names[model],
            *(percent(score[name], 2) for name in ("wape", "mape", "nrmse")),
            *(size(score[name]) for name in ("mae", "rmse", "bias")),
            fixed(score["tic"], 4),
        ]
        for model, score in scores.iterrows()
    ]
    return TextTable(
        f"Errors (MAE, RMSE and ME in {unit_name(unit)})",
        ["Model", "WAPE", "MAPE", "NRMSE", "MAE", "RMSE", "ME", "TIC"],
        lines,
        "MAPE is not defined where the load touches zero." * scores["mape"].isna().any().item(),
    )


def hits_table(rows: pd.DataFrame) -> TextTable:
    scores, names = scorecard.scores(rows), labels(rows)
    size = number_format(scores["pinball"])
    shares = ("skill", "within_1", "within_3", "direction", "coverage")
    lines = [
        [names[model], *(percent(score[name]) for name in shares), size(score["pinball"])]
        for model, score in scores.iterrows()
    ]
    return TextTable(
        "Hits and bands",
        ["Model", "Skill", "±1%", "±3%", "Direction", "p10-p90", "Pinball"],
        lines,
        "Skill is 1 - MAE / MAE of last week's values. p10-p90 should hold 80%.",
    )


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


def days_ahead_table(rows: pd.DataFrame) -> TextTable:
    """Tabulate WAPE by days ahead, from the rows of the whole horizon."""
    errors, names = scorecard.wape_by_days_ahead(rows), labels(rows)
    lines = [[names[model], *(percent(x, 2) for x in row)] for model, row in errors.iterrows()]
    return TextTable("WAPE by days ahead", ["Model", *(f"Day {n}" for n in errors.columns)], lines)


def updates_table(updates: pd.DataFrame, model: str) -> TextTable:
    lines = [
        [lead, *(percent(x, 2) for x in row.drop("coverage")), percent(row["coverage"])]
        for lead, row in update_scores(updates).iterrows()
    ]
    return TextTable(
        f"Intraday updates of {model}: WAPE by lead",
        ["Lead", "Updated", "As issued", "Persistence", "p10-p90"],
        lines,
        "Persistence holds the newest reading. p10-p90 is the updated band's.",
    )


def limit_table(rows: pd.DataFrame, limit: float) -> TextTable:
    names = labels(rows)
    lines = [
        [names[model], fixed(row["expected"], 1), fixed(row["observed"], 0), fixed(row["brier"], 4)]
        for model, row in scorecard.exceedance_scores(rows, limit).iterrows()
    ]
    return TextTable(
        f"Intervals above the limit of {limit:g}",
        ["Model", "Expected", "Observed", "Brier score"],
        lines,
    )


def remarks(rows: pd.DataFrame) -> list[str]:
    """Return sentences on fallbacks, on the models that `auto` chose, and on quality flags."""
    total = counted(rows["day"].nunique(), "day")
    lines = [
        f"* On {failed['days']} of {total} the numbers of {model} are the fallback's, "
        f"{BASELINE}. The first time, {failed['reason']}"
        for model, failed in scorecard.fallbacks(rows).iterrows()
    ]
    daily = rows.drop_duplicates(["requested", "day"])
    for model, own in daily[daily["failure"] == ""].groupby("requested", sort=False):
        if (own["model"] != model).any():
            chosen = own["model"].value_counts().items()
            listed = ", ".join(f"{name} on {counted(days, 'day')}" for name, days in chosen)
            lines.append(f"{model} chose {listed}.")
    flags = daily.drop_duplicates("day")["quality"].map(flags_of).explode().dropna()
    if flag_days := flags[flags != FALLBACK].value_counts().to_dict():
        listed = ", ".join(f"{flag} on {counted(days, 'day')}" for flag, days in flag_days.items())
        lines.append(f"Quality: {listed}.")
    return lines
