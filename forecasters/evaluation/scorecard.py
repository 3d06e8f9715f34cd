"""Scores, significance tests and breakdowns of a backtest's rows at one issue time.

As in the service, errors are those of `p50`, and the bias is that of `value`. Each table has a row
or a column for each requested model.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from forecasters.config import STANDARD_QUANTILES, quantile_name
from forecasters.evaluation import metrics
from forecasters.evaluation.metrics import ErrorSums
from forecasters.evaluation.significance import (
    Significance,
    diebold_mariano,
    pesaran_timmermann,
    rate_test,
)
from forecasters.evaluation.table import sum_errors

SERVICE_SCORES = ("wape", "mape", "mae", "rmse", "bias", "skill", "coverage")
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


def _model_scores(own: pd.DataFrame, sums: ErrorSums) -> dict[str, float]:
    """Return the service's scores, and the backtest's extra ones."""
    median, actual = own["p50"], own["actual"]
    pinballs = [metrics.pinball(own[quantile_name(q)], actual, q) for q in STANDARD_QUANTILES]
    return {
        **dict.fromkeys(SERVICE_SCORES, np.nan),
        **sums.scores(),
        "nrmse": metrics.nrmse(median, actual),
        "tic": metrics.tic(median, actual),
        "within_1": metrics.share_within(median, actual, 0.01),
        "within_3": metrics.share_within(median, actual, 0.03),
        "direction": metrics.direction(median, actual, own["previous"]),
        "pinball": float(np.mean(pinballs)),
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


def peak_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Compare the daily peak of `value` with the measured one, on days measured throughout."""
    whole = rows[rows["actual"].notna().groupby(rows["day"]).transform("all")]
    table = {}
    for model, own in by_model(whole):
        days = own.groupby("day")
        forecast, actual = own.loc[days["value"].idxmax()], own.loc[days["actual"].idxmax()]
        late = (forecast["time"].array - actual["time"].array) / pd.Timedelta(minutes=1)
        table[model] = {
            "days": len(actual),
            "mae": metrics.mae(forecast["value"], actual["actual"]),
            "mean_error": metrics.mean_error(forecast["value"], actual["actual"]),
            "minutes_off": np.median(np.abs(late)),
            "within_hour": np.mean(np.abs(late) <= 60),
        }
    return pd.DataFrame(table).T


def exceedance_scores(rows: pd.DataFrame, limit: float) -> pd.DataFrame:
    """Count the intervals `expected` and `observed` above the limit, with the Brier score."""
    return pd.DataFrame(
        {
            model: {
                "expected": own["p_exceed"].sum(),
                "observed": (own["actual"] > limit).sum(),
                "brier": ((own["p_exceed"] - (own["actual"] > limit)) ** 2).mean(),
            }
            for model, own in by_model(rows)
        }
    ).T


def reliability(own: pd.DataFrame, limit: float) -> pd.DataFrame:
    """Return one model's mean `p_exceed` and the observed frequency, by band of `p_exceed`."""
    own = own.assign(above=own["actual"] > limit)
    bands = pd.cut(own["p_exceed"], PROBABILITY_EDGES, include_lowest=True)
    return own.groupby(bands, observed=True).agg(
        intervals=("above", "size"), forecast=("p_exceed", "mean"), observed=("above", "mean")
    )
