"""The model as a control room runs it: on the morning before, beside the operator's forecast."""

from dataclasses import replace
from datetime import date, time

import numpy as np
import pandas as pd

from benchmarks.forecast.operation import kinds_of_day
from benchmarks.forecast.series import Series, geometric_mean, inside_band, show
from forecasters.evaluation.backtest import Origin

ISSUE_TIME = time(7)
BIAS_DAYS = 28
BIAS_DELAY_DAYS = 2
"""On the morning before a day, the last whole day that has been measured is two days back."""
SAMPLES = 1000


def operational(all_series: list[Series]) -> None:
    rows = pd.concat(_forecast(series, day) for series in all_series for day in series.test_days)
    _report(
        "Issued at 07:00 the day before, from that morning's weather forecast", rows, all_series
    )


def outside_forecast(all_series: list[Series]) -> None:
    chosen = [series for series in all_series if series.operator is not None]
    if chosen:
        rows = pd.concat(_forecast(s, d, with_operator=True) for s in chosen for d in s.test_days)
        _report("With the operator's forecast as an input", rows, chosen)


def no_archive(all_series: list[Series]) -> None:
    chosen = [series for series in all_series if series.forecast_weather is not None]
    if chosen:
        rows = pd.concat(_forecast(s, d, with_archive=False) for s in chosen for d in s.test_days)
        _report("As a new site: with a weather forecast, but none of the past", rows, chosen)


def _forecast(
    series: Series, day: date, with_operator: bool = False, with_archive: bool = True
) -> pd.DataFrame:
    inputs = series.inputs(Origin(day, ISSUE_TIME).issued_at(series.place))
    if with_operator:
        inputs = replace(inputs, outside_forecasts=series.operator.to_frame())
    if not with_archive:
        inputs = replace(inputs, past_weather_forecasts=None, is_backtest=False)
    return series.forecast(day, issue_time=ISSUE_TIME, inputs=inputs)


def without_bias(series: Series) -> pd.Series:
    """Return the operator's forecast, scaled by how the load lately compared at each hour."""
    ratios = series.load / series.operator
    clock = ratios.index.tz_convert(series.place.timezone)
    by_time = ratios.groupby([clock.hour, clock.minute])
    recent = by_time.transform(
        lambda days: days.rolling(BIAS_DAYS, BIAS_DAYS // 2).mean().shift(BIAS_DELAY_DAYS)
    )
    return series.operator * recent


def _report(title: str, rows: pd.DataFrame, all_series: list[Series]) -> None:
    """Print each figure with its standard error over resampled weeks."""
    sums = {s.name: _weekly_sums(s, rows[rows["series"] == s.name]) for s in all_series}
    table, samples = {}, {}
    for name, weeks in sums.items():
        # Series of one year draw the same weeks, since they share their weather.
        drawn = np.random.default_rng(0).integers(len(weeks), size=(SAMPLES, len(weeks)))
        totals = np.vstack([weeks.sum(), weeks.to_numpy()[drawn].sum(axis=1)])
        samples[name] = _figures(pd.DataFrame(totals, columns=weeks.columns))
        table[name] = {"days": weeks["days"].sum()} | _with_errors(samples[name])
    together = pd.concat(samples).groupby(level=1)
    means = together.agg(geometric_mean).assign(**{"inside %": together["inside %"].mean()})
    show(title, pd.DataFrame(table | {"mean": _with_errors(means)}).T)

    kinds: dict[str, list[pd.Series]] = {}
    for series in all_series:
        own = rows[rows["series"] == series.name]
        inside = inside_band(own).groupby(own["day"]).mean()
        for kind, days in kinds_of_day(series, most=None).items():
            kinds.setdefault(kind, []).append(100 * inside[inside.index.isin(days)])
    by_kind = {kind: pd.concat(days).agg(["count", "mean", "sem"]) for kind, days in kinds.items()}
    show("Inside p10-p90 by kind of day, %", pd.DataFrame(by_kind).T)


def _weekly_sums(series: Series, rows: pd.DataFrame) -> pd.DataFrame:
    error = (rows["p50"] - rows["actual"]).abs()
    parts = {
        "days": ~rows["day"].duplicated(),
        "intervals": 1,
        "inside": inside_band(rows),
        "error": error,
        "load": rows["actual"].abs(),
    }
    if series.operator is not None:
        for name, theirs in ("published", series.operator), ("corrected", without_bias(series)):
            parts[name] = (theirs.reindex(rows.index) - rows["actual"]).abs()
            parts[f"beside {name}"] = error.where(parts[name].notna())
    weeks = [(day - series.test_days[0]).days // 7 for day in rows["day"]]
    return pd.DataFrame(parts).astype(float).groupby(np.array(weeks)).sum()


def _figures(sums: pd.DataFrame) -> pd.DataFrame:
    figures = {
        "WAPE %": 100 * sums["error"] / sums["load"],
        "inside %": 100 * sums["inside"] / sums["intervals"],
    }
    for name in sums.columns.intersection(["published", "corrected"]):
        figures[f"over {name}"] = sums[f"beside {name}"] / sums[name]
    return pd.DataFrame(figures)


def _with_errors(samples: pd.DataFrame) -> dict[str, float]:
    """Return the first row, which is that of the real weeks, and the spread of the others."""
    found = {}
    for name, values in samples.items():
        found |= {name: values.iloc[0], f"+- {name}": values.iloc[1:].std()}
    return found
