"""Where a backtest's errors lie. Each table has a row or a column per requested model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecasters.config import quantile_name
from forecasters.evaluation import metrics
from forecasters.evaluation.scorecard import by_model

PROBABILITY_EDGES = (0.0, 0.05, 0.2, 0.5, 0.8, 1.0)


def mae_by(rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    """The mean absolute error for each value of `key`, which has the index of `rows`."""
    return _mean_by((rows["p50"] - rows["actual"]).abs(), rows, key)


def coverage_by(rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    """The share of actuals between p10 and p90 for each value of `key`."""
    inside = rows["actual"].between(rows["p10"], rows["p90"]).astype(float)
    return _mean_by(inside.where(rows["actual"].notna()), rows, key)


def _mean_by(values: pd.Series, rows: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
    table = values.groupby([key, rows["requested"]]).mean().unstack()
    return table[rows["requested"].unique()].dropna(how="all")


def wape_by_days_ahead(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            ahead: {model: metrics.wape(own["p50"], own["actual"]) for model, own in by_model(part)}
            for ahead, part in rows.groupby("days_ahead")
        }
    )


def calibration(rows: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """For each level, the share of actuals below that quantile. A tie counts half."""

    def below(own: pd.DataFrame, level: float) -> float:
        return float((np.sign(own[quantile_name(level)] - own["actual"]).mean() + 1) / 2)

    shares = {model: [below(own, level) for level in levels] for model, own in by_model(rows)}
    return pd.DataFrame(shares, index=list(levels))


def peak_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """The daily peak of `value` against the measured one, on the days measured throughout."""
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
    """How many intervals were `expected` and `observed` above the limit, and the Brier score."""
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
    """For one model, by band of `p_exceed`: the mean probability and how often it came true."""
    own = own.assign(above=own["actual"] > limit)
    bands = pd.cut(own["p_exceed"], PROBABILITY_EDGES, include_lowest=True)
    return own.groupby(bands, observed=True).agg(
        intervals=("above", "size"), forecast=("p_exceed", "mean"), observed=("above", "mean")
    )
