"""Scores, significance tests and breakdowns of a backtest's rows at one issue time.

As in the service, errors are those of `p50`, and the bias is that of `value`. Each table has a row
or a column for each requested model.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from forecasters.config import quantile_name
from forecasters.evaluation import metrics
from forecasters.evaluation.outside import outside_rows
from forecasters.evaluation.significance import (
    Significance,
    diebold_mariano,
    pesaran_timmermann,
    rate_test,
)
from forecasters.evaluation.sums import ErrorSums
from forecasters.evaluation.table import sum_errors
from forecasters.exceedance import P_BELOW, P_EXCEED

SERVICE_SCORES = (
    *("wape", "mape", "mae", "rmse", "bias", "skill", "coverage", "pinball"),
    *("energy_mae", "energy_wape", "energy_coverage"),
    *("peak_mae", "peak_wape", "peak_bias", "peak_coverage"),
)
SIGNIFICANT = 0.05
PROBABILITY_EDGES = (0.0, 0.05, 0.2, 0.5, 0.8, 1.0)


def by_model(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each requested model with its rows that have an actual, in order of time."""
    for model, own in rows.groupby("requested", sort=False):
        yield model, own.dropna(subset="actual").sort_values("time")


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row of scores for each requested model. Undefined scores are NaN."""
    sums = sum_errors(rows, ["requested"])
    return pd.DataFrame({m: _model_scores(own, sums[(m,)]) for m, own in by_model(rows)}).T


def outside_pairs(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Yield each outside forecast's name and scored rows, and the first model's at those times."""
    _, first = next(by_model(rows))
    for name, own in outside_rows(first).groupby("model", sort=False):
        yield (
            name,
            own.assign(requested=name, p50=own["value"]),
            first[first["time"].isin(own["time"])],
        )


def scores_with_outside(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the `scores` of the models, and then those of any outside forecasts."""
    return pd.concat([scores(rows), *(scores(own) for _, own, _ in outside_pairs(rows))])


def _model_scores(own: pd.DataFrame, sums: ErrorSums) -> dict[str, float]:
    """Return the service's scores, and the backtest's extra ones."""
    median, actual = own["p50"], own["actual"]
    return {
        **dict.fromkeys(SERVICE_SCORES, np.nan),
        **sums.scores(),
        "whole_days": sums.whole_days,
        "nrmse": metrics.nrmse(median, actual),
        "tic": metrics.tic(median, actual),
        "within_1": metrics.share_within(median, actual, 0.01),
        "within_3": metrics.share_within(median, actual, 0.03),
        "direction": metrics.direction(median, actual, own["previous"]),
    }


def error_test(
    own: pd.DataFrame, other: pd.DataFrame, loss: Literal["squared", "absolute"] = "squared"
) -> Significance:
    """Run the Diebold–Mariano test, which is negative when `own` has the smaller errors."""
    per_day = int(own.groupby("day").size().median())
    return diebold_mariano(own["p50"], other["p50"], own["actual"], per_day, loss)


def direction_rate_test(own: pd.DataFrame, other: pd.DataFrame) -> Significance:
    """Run the rate test, which is positive when `own` has the direction right more often."""
    rates = [metrics.direction(r["p50"], r["actual"], r["previous"]) for r in (own, other)]
    return rate_test(rates[0], rates[1], int(own["previous"].count()))


def direction_test(own: pd.DataFrame) -> Significance:
    """Run the Pesaran–Timmermann test, which is positive when the directions beat chance."""
    return pesaran_timmermann(own["p50"], own["actual"], own["previous"])


def fallbacks(rows: pd.DataFrame) -> pd.DataFrame:
    """Return, for each model that failed, on how many `days` and the first `reason`."""
    failed = rows[rows["failure"] != ""].groupby("requested", sort=False)
    return failed.agg(days=("day", "nunique"), reason=("failure", "first"))


def mae_by(rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    """Return the mean absolute error for each value of `key`, which has the index of `rows`."""
    return _mean_by((rows["p50"] - rows["actual"]).abs(), rows, key)


def coverage_by(rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    """Return the share of actuals between p10 and p90 for each value of `key`."""
    inside = rows["actual"].between(rows["p10"], rows["p90"]).astype(float)
    return _mean_by(inside.where(rows["actual"].notna()), rows, key)


def _mean_by(values: pd.Series, rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    table = values.groupby([key, rows["requested"]]).mean().unstack()
    return table[rows["requested"].unique()].dropna(how="all")


def wape_by_days_ahead(rows: pd.DataFrame) -> pd.DataFrame:
    table: dict[int, dict[str, float]] = {}
    for (ahead, model), sums in sum_errors(rows, ["days_ahead", "requested"]).items():
        table.setdefault(ahead, {})[model] = sums.scores().get("wape", np.nan)
    return pd.DataFrame(table).sort_index(axis="columns")


def calibration(rows: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """Return the share of actuals below the quantile of each level. A tie counts half."""

    def below(own: pd.DataFrame, level: float) -> float:
        return float((np.sign(own[quantile_name(level)] - own["actual"]).mean() + 1) / 2)

    shares = {model: [below(own, level) for level in levels] for model, own in by_model(rows)}
    return pd.DataFrame(shares, index=list(levels))


def peak_timing(rows: pd.DataFrame) -> pd.DataFrame:
    """Compare each day's `peak_time` with the measured one, on days measured throughout."""
    table = {}
    for model, own in by_model(rows.dropna(subset="actual_peak")):
        said = own.dropna(subset="day_peak_time").set_index("day")["day_peak_time"]
        real = own.loc[own.groupby("day")["actual"].idxmax()].set_index("day")["time"]
        minutes = ((said - real) / pd.Timedelta(minutes=1)).abs()
        table[model] = {"minutes_off": minutes.median(), "within_hour": (minutes <= 60).mean()}
    return pd.DataFrame(table).T


def chances(rows: pd.DataFrame, limit: str, by_day: bool) -> pd.DataFrame:
    """Return `requested`, the `chance` of passing `limit` or `lower_limit`, and if it was `passed`.

    There is a row for each measured interval, or for each day that was measured throughout.
    """
    is_upper = limit == "limit"
    chance = "day_" * by_day + (P_EXCEED if is_upper else P_BELOW)
    actual = ("actual_peak" if is_upper else "actual_low") if by_day else "actual"
    rows = rows.dropna(subset=[chance, actual, limit])
    passed = rows[actual] > rows[limit] if is_upper else rows[actual] < rows[limit]
    return pd.DataFrame({"requested": rows["requested"], "chance": rows[chance], "passed": passed})


def chance_scores(found: pd.DataFrame) -> pd.DataFrame:
    """Return how many of the `chances` were `expected` and `observed` to pass, and `brier`."""
    found = found.assign(square=(found["chance"] - found["passed"]) ** 2)
    return found.groupby("requested", sort=False).agg(
        expected=("chance", "sum"), observed=("passed", "sum"), brier=("square", "mean")
    )


def reliability(found: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of the `chances` and how often they came true, by band of chance."""
    bands = pd.cut(found["chance"], PROBABILITY_EDGES, include_lowest=True)
    return found.groupby(bands, observed=True).agg(
        count=("passed", "size"), forecast=("chance", "mean"), observed=("passed", "mean")
    )
