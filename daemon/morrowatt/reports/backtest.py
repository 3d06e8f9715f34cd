"""Renders a backtest's scores as tables, for the terminal and the page alike."""

from dataclasses import dataclass
from itertools import combinations

import pandas as pd

from forecasters.config import MONTHLY_PEAK
from forecasters.evaluation import scorecard
from forecasters.evaluation.backtest import MIDNIGHT, Backtest
from forecasters.evaluation.sums import ALARM_CHANCE, OUTCOMES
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

# A day's errors move together, so the days count and not the intervals. With fewer days than
# these, a right band often seems to hold under 70% or over 90%.
MIN_DAYS_FOR_BAND, MIN_DAYS_FOR_DAILY_BAND = 14, 28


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
    scores = scorecard.scores(rows).rename(labels(rows))
    tables = [errors_table(scores, report.unit), bands_table(scores, rows)]
    if scores["whole_days"].any():
        tables.append(days_table(scores, report.unit))
    tables += [limit_table(scores, rows, *limit) for limit in limit_names(report).items()]
    if rows["requested"].nunique() > 1:
        tables.append(pairs_table(rows))
    if (outside := outside_table(rows)).rows:
        tables.append(outside)
    horizon = report.result.rows[report.result.rows["issue_time"] == issue_time]
    if horizon["days_ahead"].max() > 1:
        tables.append(days_ahead_table(horizon))
    if (updates := report.updates) is not None:
        model = report.result.requested[0]
        tables.append(updates_table(updates[updates["issue_time"] == issue_time], model))
    return tables


def limit_names(report: BacktestReport) -> dict[str, str]:
    """Return words such as "above the limit of 400" for each limit's column."""
    config, names = report.result.config, {}
    if config.limit == MONTHLY_PEAK:
        names["limit"] = "above the month's peak so far"
    elif config.limit is not None:
        names["limit"] = f"above the limit of {config.limit:g}"
    if config.lower_limit is not None:
        names["lower_limit"] = f"below the lower limit of {config.lower_limit:g}"
    return names


def band_remark(days: int) -> str:
    """Say what a band should hold, or that the days are too few to tell."""
    if days >= MIN_DAYS_FOR_BAND:
        return "p10-p90 should hold 80%."
    return (
        f"{counted(days, 'day')} {'is' if days == 1 else 'are'} too few to judge whether p10-p90 "
        f"holds its 80%; test at least {MIN_DAYS_FOR_BAND}."
    )


def scored_days(rows: pd.DataFrame) -> int:
    return int(rows.dropna(subset="actual")["day"].nunique())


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


def errors_table(scores: pd.DataFrame, unit: str | None) -> TextTable:
    size = number_format(scores["rmse"])
    lines = [
        [
            label,
            *(percent(score[name], 2) for name in ("wape", "mape", "nrmse")),
            *(size(score[name]) for name in ("mae", "rmse", "bias")),
        ]
        for label, score in scores.iterrows()
    ]
    return TextTable(
        f"Errors (MAE, RMSE and ME in {unit_name(unit)})",
        ["Model", "WAPE", "MAPE", "NRMSE", "MAE", "RMSE", "ME"],
        lines,
        "MAPE is not defined where the load touches zero." * scores["mape"].isna().any().item(),
    )


def bands_table(scores: pd.DataFrame, rows: pd.DataFrame) -> TextTable:
    size = number_format(scores["pinball"])
    lines = [
        [label, percent(score["skill"]), percent(score["coverage"]), size(score["pinball"])]
        for label, score in scores.iterrows()
    ]
    return TextTable(
        "Skill and band",
        ["Model", "Skill", "p10-p90", "Pinball"],
        lines,
        f"Skill is 1 - MAE / MAE of last week's values. {band_remark(scored_days(rows))}",
    )


def days_table(scores: pd.DataFrame, unit: str | None) -> TextTable:
    size, days = number_format(scores["peak_mae"], 3), int(scores["whole_days"].max())
    lines = [
        [
            label,
            percent(score["energy_wape"], 2),
            percent(score["energy_coverage"], 0),
            percent(score["peak_wape"], 2),
            percent(score["peak_coverage"], 0),
            size(score["peak_bias"]),
        ]
        for label, score in scores.iterrows()
    ]
    return TextTable(
        f"The day's energy and peak (ME in {unit_name(unit)})",
        ["Model", "Energy: WAPE", "p10-p90", "Peak: WAPE", "p10-p90", "ME"],
        lines,
        f"Of the {counted(days, 'day')} measured throughout."
        + " That is too few to judge these bands." * (days < MIN_DAYS_FOR_DAILY_BAND),
    )


def limit_table(scores: pd.DataFrame, rows: pd.DataFrame, limit: str, words: str) -> TextTable:
    days = scorecard.chance_scores(scorecard.chances(rows, limit, by_day=True)).rename(labels(rows))
    lines = [
        [
            label,
            fixed(row["expected"], 1),
            fixed(row["observed"], 0),
            *(fixed(scores.at[label, f"{limit}_{outcome}"], 0) for outcome in OUTCOMES),
            fixed(row["brier"], 4),
        ]
        for label, row in days.iterrows()
    ]
    return TextTable(
        f"Days {words}",
        ["Model", "Expected", "Observed", "Hits", "Misses", "False alarms", "Brier score"],
        lines,
        f"An alarm is a day with a chance above {percent(ALARM_CHANCE, 0)}."
        if lines
        else "No test day had a limit and was measured throughout.",
    )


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


def outside_table(rows: pd.DataFrame) -> TextTable:
    """Compare each outside forecast with the first model, on the intervals that it covers."""
    first, lines = next(iter(labels(rows).values())), []
    for name, theirs, ours in scorecard.outside_pairs(rows):
        errors = (percent(scorecard.scores(own)["wape"].iloc[0], 2) for own in (theirs, ours))
        test = scorecard.error_test(ours, theirs, "absolute")
        better = first if test.statistic < 0 else name
        verdict = better if test.p_value < scorecard.SIGNIFICANT else "too close to tell"
        lines.append([name, str(scored_days(theirs)), *errors, verdict])
    return TextTable(
        "Outside forecasts: WAPE on the intervals that each covers",
        ["Forecast", "Days", "Its own", first, "More accurate"],
        lines,
        "Values that were overwritten after the issue time flatter it, and any model that uses it.",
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
