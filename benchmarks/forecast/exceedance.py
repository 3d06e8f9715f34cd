"""Whether `p_exceed` comes true, for a limit near the recent peaks."""

from datetime import date, timedelta

import pandas as pd

from benchmarks.forecast.series import Series, ratio_error, show

LIMIT_QUANTILE = 0.9
LIMIT_DAYS = 28
CLASSES = (0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1)


def forecast_with_limit(series: Series, day: date, model: str) -> pd.DataFrame:
    """Return the day's forecast with `p_exceed`, and whether the limit was `exceeded`."""
    times, midnight = series.load.index, series.place.moment(day)
    recent = series.load[(times >= midnight - timedelta(LIMIT_DAYS)) & (times < midnight)]
    limit = recent.quantile(LIMIT_QUANTILE)
    rows = series.forecast(day, model, limit=limit)
    return rows.assign(exceeded=rows["actual"] > limit)


def report(rows: pd.DataFrame) -> None:
    """Print the stated probabilities beside the shares that happened."""
    rows = rows.reset_index(drop=True)
    table = rows.groupby(pd.cut(rows["p_exceed"], CLASSES, include_lowest=True)).agg(
        intervals=("exceeded", "size"), said=("p_exceed", "mean"), happened=("exceeded", "mean")
    )
    show(f"p_exceed for the {LIMIT_QUANTILE:.0%} quantile of the last {LIMIT_DAYS} days", table)
    # Neighbouring days share their weather and level, so only the series count as independent.
    doubtful = rows[rows["p_exceed"].between(0.05, 0.5, "right")].groupby("series")
    said, happened = doubtful["p_exceed"].sum(), doubtful["exceeded"].sum()
    ratio, doubt = said.sum() / happened.sum(), ratio_error(said, happened)
    print(f"from 5 to 50 %, said over happened {ratio:.2f} +- {doubt:.2f}")
