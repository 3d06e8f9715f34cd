"""Scores and significance for the rows of a backtest at one issue time.

As in the service, errors are those of `p50`, and the mean error is that of `value`.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from forecasters.config import STANDARD_QUANTILES, quantile_name
from forecasters.evaluation import metrics
from forecasters.evaluation.significance import (
    Significance,
    diebold_mariano,
    pesaran_timmermann,
    rate_test,
)
from forecasters.models.table import BASELINE

SIGNIFICANT = 0.05


def by_model(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each requested model's rows that have an actual, in order of time."""
    for model, own in rows.groupby("requested", sort=False):
        yield model, own.dropna(subset="actual").sort_values("time")


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """One row per requested model. The baseline must be among them."""
    table = pd.DataFrame({model: _measures(own) for model, own in by_model(rows)}).T
    baseline = table.loc[BASELINE, "mae"]
    return table.assign(skill=1 - table["mae"] / baseline if baseline > 0 else np.nan)


def _measures(own: pd.DataFrame) -> dict[str, float]:
    median, actual = own["p50"], own["actual"]
    pinballs = [metrics.pinball(own[quantile_name(q)], actual, q) for q in STANDARD_QUANTILES]
    return {
        "wape": metrics.wape(median, actual),
        "mape": metrics.mape(median, actual),
        "mae": metrics.mae(median, actual),
        "rmse": metrics.rmse(median, actual),
        "nrmse": metrics.nrmse(median, actual),
        "mean_error": metrics.mean_error(own["value"], actual),
        "tic": metrics.tic(median, actual),
        "within_1": metrics.share_within(median, actual, 0.01),
        "within_3": metrics.share_within(median, actual, 0.03),
        "direction": metrics.direction(median, actual, own["previous"]),
        "coverage": metrics.coverage(own["p10"], own["p90"], actual),
        "pinball": float(np.mean(pinballs)),
    }


def error_test(
    own: pd.DataFrame, other: pd.DataFrame, loss: Literal["squared", "absolute"] = "squared"
) -> Significance:
    """Diebold–Mariano; negative when `own` has the smaller errors."""
    per_day = int(own.groupby("day").size().median())
    return diebold_mariano(own["p50"], other["p50"], own["actual"], per_day, loss)


def direction_rate_test(own: pd.DataFrame, other: pd.DataFrame) -> Significance:
    """The rate test; positive when `own` has the direction right more often."""
    rates = [metrics.direction(r["p50"], r["actual"], r["previous"]) for r in (own, other)]
    return rate_test(rates[0], rates[1], int(own["previous"].count()))


def direction_test(own: pd.DataFrame) -> Significance:
    """Pesaran–Timmermann; positive when the direction is right more often than by chance."""
    return pesaran_timmermann(own["p50"], own["actual"], own["previous"])


def fallbacks(rows: pd.DataFrame) -> pd.DataFrame:
    """For each model that failed: on how many `days`, and the first `reason`."""
    failed = rows[rows["failure"] != ""].groupby("requested", sort=False)
    return failed.agg(days=("day", "nunique"), reason=("failure", "first"))
