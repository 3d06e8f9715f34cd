"""Whether a day's figures come true, and how soon an abnormal day is noticed."""

from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from benchmarks.forecast.series import Series, geometric_mean, ratio_error, show
from forecasters.config import ForecastConfig
from forecasters.evaluation.backtest import Origin
from forecasters.paths import Paths, departure, span_figures
from forecasters.pipeline import issue_forecast

ISSUE_TIME = time(22)
LIMIT_QUANTILE, LIMIT_DAYS = 0.75, 28
"""The limit is this quantile of the last days' peaks."""
EXCESSES = (25, 50, 100)
EXCESS_BEGINS = timedelta(hours=8)
FIGURES = ("energy", "peak", "low")


def paths(all_series: list[Series]) -> None:
    rows = pd.DataFrame(
        {"series": series.name, **row}
        for series in all_series
        for day in series.test_days
        if (row := _one_day(series, day))
    )
    by_series = rows.groupby("series", sort=False)
    table = by_series.apply(_summary)
    show("A day's figures, issued at 22:00; `curve` reads them off the mean curve", table)
    print(
        f"{len(rows)} days: peak over real {table['peak over real'].mean():.3f},"
        f" error of peak_p50 over the curve's {geometric_mean(table['error over curve']):.3f},"
        f" said over happened {rows['p_exceed'].sum() / rows['exceeded'].sum():.3f},"
        f" Brier score {_brier(rows, 'p_exceed'):.4f} (curve {_brier(rows, 'curve risk'):.4f}),",
        *(f"{name} inside {100 * rows[f'{name} inside'].mean():.1f}%" for name in FIGURES),
    )
    show("Abnormal days; an excess begins at 08:00", by_series.apply(_alarms))
    show("All series", _alarms(rows).to_frame().T)


def _one_day(series: Series, day: date) -> dict[str, float]:
    """Return the day's figures beside what happened; nothing if a reading is missing."""
    place, origin = series.place, Origin(day, ISSUE_TIME, 1)
    issued_at, midnight, times = origin.issued_at(place), place.moment(day), series.load.index
    recent = series.load[(times >= midnight - timedelta(LIMIT_DAYS)) & (times < issued_at)]
    limit = recent.groupby(recent.index.tz_convert(place.timezone).date).max()
    limit = limit.quantile(LIMIT_QUANTILE)
    config = ForecastConfig(place, limit=limit)
    forecast = issue_forecast(series.inputs(issued_at), config, issued_at, origin.end(place))
    rows = forecast.values.loc[midnight:]
    actual = series.load.reindex(rows.index)
    if actual.isna().any():
        return {}
    found, hours = (
        span_figures(rows, forecast.paths, limit),
        forecast.paths.step / timedelta(hours=1),
    )
    real = {"energy": actual.sum() * hours, "peak": actual.max(), "low": actual.min()}
    for name, value in real.items():
        found[f"real {name}"] = value
        found[f"{name} inside"] = found[f"{name}_p10"] <= value <= found[f"{name}_p90"]
    for excess in (0, *EXCESSES):
        added = excess / 100 * actual.abs() * (actual.index >= midnight + EXCESS_BEGINS)
        since = midnight + EXCESS_BEGINS if excess else midnight
        found[f"alarm {excess}"] = _hours_to_alarm(forecast.paths, actual + added, since)
    return found | {
        "size": actual.abs().sum() * hours,
        "exceeded": actual.max() > limit,
        "curve peak": rows["value"].max(),
        "curve risk": rows["p_exceed"].max(),
    }


def _hours_to_alarm(issued: Paths, load: pd.Series, since: pd.Timestamp) -> float:
    """Check once an hour, and return the hours until the first alarm; NaN if there is none."""
    for hours in range(1, (load.index[-1] + issued.step - since) // timedelta(hours=1) + 1):
        found = departure(issued, load[load.index < since + timedelta(hours=hours)])
        if found and found.is_abnormal:
            return hours
    return np.nan


def _summary(rows: pd.DataFrame) -> pd.Series:
    def error(name: str) -> pd.Series:
        return rows[name] - rows["real peak"]

    size, surplus = rows["real peak"].abs().sum(), rows["energy"] - rows["real energy"]
    return pd.Series(
        {
            "days": len(rows),
            "peak over real": 1 + error("peak").sum() / size,
            "curve over real": 1 + error("curve peak").sum() / size,
            "error over curve": error("peak_p50").abs().sum() / error("curve peak").abs().sum(),
            **{f"{name} inside %": 100 * rows[f"{name} inside"].mean() for name in FIGURES},
            "said": rows["p_exceed"].mean(),
            "happened": rows["exceeded"].mean(),
            "bias %": 100 * surplus.sum() / rows["size"].sum(),
            "+- bias": 100 * ratio_error(surplus, rows["size"]),
        }
    )


def _brier(rows: pd.DataFrame, said: str) -> float:
    return float(((rows[said] - rows["exceeded"]) ** 2).mean())


def _alarms(rows: pd.DataFrame) -> pd.Series:
    """Every alarm on a real day counts as false, although some of those days were abnormal."""
    found = {"false alarms in 60 days": 60 * rows["alarm 0"].notna().mean()}
    for excess in EXCESSES:
        found[f"+{excess}% found %"] = 100 * rows[f"alarm {excess}"].notna().mean()
        found[f"+{excess}% median hours"] = rows[f"alarm {excess}"].median()
    return pd.Series(found)
