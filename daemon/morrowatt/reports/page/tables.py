"""The tables that only the page has room for."""

from itertools import combinations

import pandas as pd

from forecasters.config import quantile_name
from forecasters.evaluation import breakdown, scorecard
from forecasters.models.table import BASELINE
from morrowatt.reports.formats import Table, fixed, like, percent, significance, unit_name
from morrowatt.reports.score_tables import labels


def pairs_table(rows: pd.DataFrame) -> Table:
    """The first model and the baseline, each against all others."""
    models, names = dict(scorecard.by_model(rows)), labels(rows)
    first = next(iter(models))
    lines = []
    for one, other in combinations(models, 2):
        if one == first or BASELINE in (one, other):
            test = scorecard.error_test(models[one], models[other], "absolute")
            better = names[one if test.statistic < 0 else other]
            verdict = better if test.p_value < scorecard.SIGNIFICANT else "too close to tell"
            lines.append([f"{names[one]} or {names[other]}", verdict, significance(test)])
    return Table(
        "Which is more accurate?",
        ["Pair", "Answer", "Statistic (p-value)"],
        lines,
        "Diebold-Mariano on absolute errors, at the 5% level. It needs at least two test days.",
    )


def calibration_table(rows: pd.DataFrame, levels: tuple[float, ...]) -> Table:
    shares, names = breakdown.calibration(rows, levels), labels(rows)
    lines = [[names[model], *map(percent, shares[model])] for model in shares]
    return Table(
        "Actuals below each quantile",
        ["Model", *map(quantile_name, levels)],
        [["The aim", *map(percent, levels)], *lines],
    )


def peaks_table(rows: pd.DataFrame, unit: str | None) -> Table:
    peaks, names = breakdown.peak_errors(rows), labels(rows)
    title = f"The day's peak (sizes in {unit_name(unit)})"
    if peaks.empty:
        return Table(title, [], [], "No test day was measured throughout.")
    size = like(peaks["mae"])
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
    return Table(
        title,
        ["Model", "Days", "Size: MAE", "Size: ME", "Time: median miss", "Within an hour"],
        lines,
        "The highest expected value against the highest reading, on days measured throughout. "
        "An expected value is smoother than a meter, so its peak tends to be lower.",
    )


def reliability_table(rows: pd.DataFrame, limit: float) -> Table:
    model, own = next(scorecard.by_model(rows))
    lines = [
        [
            f"{percent(max(band.left, 0), 0)} to {percent(band.right, 0)}",
            fixed(row["intervals"], 0),
            percent(row["forecast"]),
            percent(row["observed"]),
        ]
        for band, row in breakdown.reliability(own, limit).iterrows()
    ]
    title = f"Did {labels(rows)[model]}'s probabilities of exceeding {limit:g} come true?"
    return Table(title, ["Probability", "Intervals", "Mean forecast", "Came true"], lines)
