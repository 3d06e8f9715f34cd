"""What stating `closures` gains, with the closures read off each series' own load."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from benchmarks.forecast.series import Series, coverage, geometric_mean, per_series, show

CLOSED_SHARE = 0.5
"""A workday is closed if its rise from night to day is under this share of the usual one."""
MIN_WORKDAYS = 3
MAX_DAYS = 5
"""Of each kind and series."""


def read_closures(series: Series) -> list[list[date]]:
    """Return the workdays of each closure. This stands in for the user, and so sees the future."""
    load = series.load.tz_convert(series.place.timezone)
    day, night = (load.between_time(*span) for span in (("09:00", "13:59"), ("00:00", "03:59")))
    rise = day.groupby(day.index.date).mean() - night.groupby(night.index.date).mean()
    holidays = series.place.holidays({each.year for each in rise.index})
    rise = rise[[not series.place.is_weekend(each) and each not in holidays for each in rise.index]]
    closed = rise < CLOSED_SHARE * rise.rolling(81, center=True, min_periods=20).quantile(0.75)
    runs = closed[closed].groupby((~closed).cumsum()[closed])
    return [list(run.index) for _, run in runs if len(run) >= MIN_WORKDAYS]


def closures(all_series: list[Series]) -> None:
    runs: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for series in all_series:
        found = read_closures(series)
        spans = tuple((days[0], days[-1]) for days in found)
        tested = [days for days in found if series.test_days[0] <= days[0] <= series.test_days[-1]]
        kinds = {
            "first closed day": [days[0] for days in tested],
            "later closed day": [days[len(days) // 2] for days in tested],
            "first day back": [_next_workday(series, days[-1]) for days in tested],
        }
        for kind, days in kinds.items():
            for closure, day in zip(tested[:MAX_DAYS], days, strict=False):
                if day > series.test_days[-1]:
                    continue
                stated = {"none": (), "all": spans, "this one alone": ((closure[0], closure[-1]),)}
                for name, given in stated.items():
                    told = replace(series, place=replace(series.place, closures=given))
                    runs.setdefault((kind, name), []).append(told.forecast(day))
    table = {
        key: {
            "days": len(forecasts),
            "WAPE %": geometric_mean(per_series(rows := pd.concat(forecasts))),
            "inside %": per_series(rows, coverage).mean(),
        }
        for key, forecasts in runs.items()
    }
    show("By kind of day, and the closures that were stated", pd.DataFrame(table).T)


def _next_workday(series: Series, day: date) -> date:
    day += timedelta(1)
    is_off = series.place.is_weekend(day) or day in series.place.holidays([day.year])
    return _next_workday(series, day) if is_off else day
