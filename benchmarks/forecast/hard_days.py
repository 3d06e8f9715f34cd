"""Holidays, bridge days, Christmas week, heat waves and the days after a shift in level."""

from datetime import date, timedelta

import pandas as pd

from benchmarks.forecast.operation import beside_last_week
from benchmarks.forecast.series import Series, coverage, geometric_mean, per_series, show
from forecasters.task import Inputs

MAX_DAYS = 6
"""Of each kind and series."""
SHIFT = 0.3
DAYS_AFTER_SHIFT = (1, 2, 4, 7, 14)


def kinds_of_day(series: Series) -> dict[str, list[date]]:
    days = list(pd.date_range(series.test_days[0], series.test_days[-1]).date)
    holidays = series.place.holidays({day.year for day in days})

    def off(day: date) -> bool:
        return day in holidays or day.weekday() >= 5

    one = timedelta(1)
    kinds = {
        "ordinary": [day for day in series.test_days if day not in holidays],
        "holiday": [day for day in days if day in holidays and day.weekday() < 5],
        "bridge day": [day for day in days if not off(day) and off(day - one) and off(day + one)],
        "Christmas week": [day for day in days if day.month == 12 and day.day >= 24],
    }
    if "temperature" in series.weather:
        temperature = series.weather["temperature"].tz_convert(series.place.timezone)
        highs = temperature.groupby(temperature.index.date).max()
        hottest = highs.rolling(3).mean().reindex(days).nlargest(4)
        kinds["heat wave"] = list(hottest.index[hottest > 25])
    return {kind: found[:: -(-len(found) // MAX_DAYS)] for kind, found in kinds.items() if found}


def special_days(all_series: list[Series]) -> None:
    runs: dict[str, dict[str, list[pd.DataFrame]]] = {}
    for series in all_series:
        for kind, days in kinds_of_day(series).items():
            for model in ("emd-boost", "last-week"):
                forecasts = runs.setdefault(kind, {}).setdefault(model, [])
                forecasts += [series.forecast(day, model) for day in days]
    table = {
        kind: {"days": len(run["emd-boost"])} | beside_last_week(*map(pd.concat, run.values()))
        for kind, run in runs.items()
    }
    show("By kind of day", pd.DataFrame(table).T)


def level_shifts(all_series: list[Series]) -> None:
    cases = [
        (series, day, factor)
        for series in all_series
        for day, factor in zip(series.test_days[8::12], (1 + SHIFT, 1 - SHIFT), strict=False)
    ]
    table = {"no shift": _summary(pd.concat(series.forecast(day) for series, day, _ in cases))}
    for after in DAYS_AFTER_SHIFT:
        table[f"after {after} days"] = _summary(pd.concat(_shifted(*c, after) for c in cases))
    show(f"After the load rises or falls by {SHIFT:.0%} for good", pd.DataFrame(table).T)


def _shifted(series: Series, day: date, factor: float, days_since: int) -> pd.DataFrame:
    since = series.load.index >= series.place.moment(day - timedelta(days_since))
    load = series.load.mask(since, series.load * factor)
    return series.forecast(day, inputs=Inputs(load, series.weather))


def _summary(rows: pd.DataFrame) -> dict[str, float]:
    return {
        "WAPE %": geometric_mean(per_series(rows)),
        "inside %": per_series(rows, coverage).mean(),
    }
