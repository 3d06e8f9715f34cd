"""A backtest's scores at one issue time as tables, for the terminal and the page alike."""

import pandas as pd

from forecasters.evaluation import breakdown, scorecard
from forecasters.evaluation.backtest import MIDNIGHT
from forecasters.models.table import BASELINE
from forecasters.quality import FALLBACK, flags_of
from morrowatt.reports.formats import Table, counted, fixed, like, percent, significance, unit_name


def heading(issue_time: str, rows: pd.DataFrame) -> str:
    scored = rows.dropna(subset="actual")
    when = "midnight" if issue_time == MIDNIGHT else f"{issue_time} the day before"
    if scored.empty:
        return f"Issued at {when}: no day could be scored"
    days = scored["day"].nunique()
    return (
        f"Issued at {when}: {counted(days, 'day')} from {scored['day'].min()} "
        f"to {scored['day'].max()}"
    )


def labels(rows: pd.DataFrame) -> dict[str, str]:
    """Each model's name, starred if some of its numbers are the fallback's."""
    failed = scorecard.fallbacks(rows).index
    return {model: model + "*" * (model in failed) for model in rows["requested"].unique()}


def errors_table(rows: pd.DataFrame, unit: str | None) -> Table:
    scores, names = scorecard.scores(rows), labels(rows)
    size = like(scores["rmse"])
    lines = [
        [
            names[model],
            *(percent(score[name], 2) for name in ("wape", "mape", "nrmse")),
            *(size(score[name]) for name in ("mae", "rmse", "mean_error")),
            fixed(score["tic"], 4),
        ]
        for model, score in scores.iterrows()
    ]
    return Table(
        f"Errors (MAE, RMSE and ME in {unit_name(unit)})",
        ["Model", "WAPE", "MAPE", "NRMSE", "MAE", "RMSE", "ME", "TIC"],
        lines,
        "MAPE is not defined where the load touches zero." * scores["mape"].isna().any().item(),
    )


def hits_table(rows: pd.DataFrame) -> Table:
    scores, names = scorecard.scores(rows), labels(rows)
    size = like(scores["pinball"])
    shares = ("skill", "within_1", "within_3", "direction", "coverage")
    lines = [
        [names[model], *(percent(score[name]) for name in shares), size(score["pinball"])]
        for model, score in scores.iterrows()
    ]
    return Table(
        "Hits and bands",
        ["Model", "Skill", "±1%", "±3%", "Direction", "p10-p90", "Pinball"],
        lines,
        f"Skill is the share of {BASELINE}'s error that is gone. p10-p90 should hold 80%.",
    )


def significance_table(rows: pd.DataFrame) -> Table:
    models, names = dict(scorecard.by_model(rows)), labels(rows)
    first = next(iter(models))
    lines = []
    for model, own in models.items():
        tests = (scorecard.error_test, scorecard.direction_rate_test)
        paired = [
            significance(test(models[first], own)) if model != first else "" for test in tests
        ]
        lines.append([names[model], *paired, significance(scorecard.direction_test(own))])
    return Table(
        f"{names[first]} against each model: statistic (p-value)",
        ["Model", "Diebold-Mariano", "Rate test", "Pesaran-Timmermann"],
        lines,
        f"{first} has the smaller squared errors where Diebold-Mariano is negative, and more "
        "directions right where the rate test is positive. Pesaran-Timmermann is positive where "
        "the row's directions beat chance. A p-value above 0.05 may be luck.",
    )


def days_ahead_table(rows: pd.DataFrame) -> Table:
    """Takes the rows of the whole horizon."""
    errors, names = breakdown.wape_by_days_ahead(rows), labels(rows)
    lines = [[names[model], *(percent(x, 2) for x in row)] for model, row in errors.iterrows()]
    return Table("WAPE by days ahead", ["Model", *(f"Day {n}" for n in errors.columns)], lines)


def limit_table(rows: pd.DataFrame, limit: float) -> Table:
    names = labels(rows)
    lines = [
        [names[model], fixed(row["expected"], 1), fixed(row["observed"], 0), fixed(row["brier"], 4)]
        for model, row in breakdown.exceedance_scores(rows, limit).iterrows()
    ]
    return Table(
        f"Intervals above the limit of {limit:g}",
        ["Model", "Expected", "Observed", "Brier score"],
        lines,
    )


def remarks(rows: pd.DataFrame) -> list[str]:
    """Whose numbers stand under which name, and what the forecasts had to do without."""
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
    if lacking := flags[flags != FALLBACK].value_counts().to_dict():
        listed = ", ".join(f"{flag} on {counted(days, 'day')}" for flag, days in lacking.items())
        lines.append(f"Quality: {listed}.")
    return lines
