"""The model at other issue times, horizons, histories and weather, and on unusual days."""

from datetime import date, time, timedelta

import numpy as np
import pandas as pd

from benchmarks.forecast import exceedance
from benchmarks.forecast.series import Series, coverage, geometric_mean, per_series, show
from forecasters.choice import choose_model
from forecasters.features.smoothing import running_mean
from forecasters.task import Inputs

TEMPERATURE_NOISE = 1.5
"""The standard deviation in °C; an error lasts for about half a day."""
CONSECUTIVE_DAYS = 35
CANDIDATES = ("emd-boost", "boost", "last-week")
MAX_DAYS = 6
"""Of each kind and series."""
SHIFT = 0.3
DAYS_AFTER_SHIFT = (1, 2, 4, 7, 14)


def beside_last_week(ours: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    ratios = per_series(ours) / per_series(baseline)
    return {
        "WAPE %": geometric_mean(per_series(ours)),
        "over last-week": geometric_mean(ratios),
        "worst series": ratios.max(),
        "inside %": per_series(ours, coverage).mean(),
    }


def _both(all_series: list[Series], every: int, **options) -> list[pd.DataFrame]:
    return [
        pd.concat(s.forecast(d, model, **options) for s in all_series for d in s.test_days[::every])
        for model in ("emd-boost", "last-week")
    ]


def issue_times(all_series: list[Series]) -> None:
    clocks = {"midnight": None, "22:00": time(22), "09:00": time(9)}
    rows = {k: beside_last_week(*_both(all_series, 4, issue_time=v)) for k, v in clocks.items()}
    show("By issue time, every 4th test day", pd.DataFrame(rows).T)


def horizons(all_series: list[Series]) -> None:
    ours, baseline = _both(all_series, 2, horizon_days=7)
    rows = {
        ahead: beside_last_week(part, baseline[baseline["days_ahead"] == ahead])
        for ahead, part in ours.groupby("days_ahead")
    }
    show("By days ahead, every 2nd test day", pd.DataFrame(rows).T)


def histories(all_series: list[Series]) -> None:
    rows = {n: beside_last_week(*_both(all_series, 2, window_days=n)) for n in (3, 14, 60)}
    show("By days of history, every 2nd test day", pd.DataFrame(rows).T)


def weather(all_series: list[Series]) -> None:
    runs: dict[str, list[pd.DataFrame]] = {}
    for seed, series in enumerate(s for s in all_series if "temperature" in s.weather):
        noisy = series.weather.assign(
            temperature=series.weather["temperature"] + _noise(series.weather.index, seed)
        )
        for day in series.test_days[::4]:
            past = series.weather.index < series.place.moment(day)
            as_issued = pd.concat([series.weather[past], noisy[~past]])
            for name, inputs in {
                "observed": Inputs(series.load, series.weather, is_backtest=True),
                "noisy": Inputs(series.load, as_issued),
                "noisy, with archive": Inputs(series.load, as_issued, noisy[past]),
                "missing": Inputs(series.load, series.weather[past]),
            }.items():
                runs.setdefault(name, []).append(series.forecast(day, inputs=inputs))
    table = {
        name: {
            "WAPE %": geometric_mean(per_series(pd.concat(days))),
            "inside %": per_series(pd.concat(days), coverage).mean(),
        }
        for name, days in runs.items()
    }
    show("By tomorrow's weather, every 4th test day", pd.DataFrame(table).T)


def _noise(times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    shocks = np.random.default_rng(seed).normal(size=len(times))
    drifting = running_mean(shocks, pd.Timedelta(hours=12) / times.diff().median())
    return TEMPERATURE_NOISE * drifting / drifting.std()


def consecutive_days(all_series: list[Series]) -> None:
    """Replays the choice of `auto`, and checks `p_exceed` against a limit near recent peaks."""
    choices, forecasts = {}, []
    for series in all_series:
        middle = series.test_days[len(series.test_days) // 3]
        days = [middle + timedelta(offset) for offset in range(CONSECUTIVE_DAYS)]
        errors = {}
        for model in CANDIDATES:
            rows = pd.concat(exceedance.forecast_with_limit(series, day, model) for day in days)
            errors[model] = (rows["p50"] - rows["actual"]).abs().groupby(rows["day"]).mean()
            if model == "emd-boost":
                forecasts.append(rows)
        choices[series.name] = _replay(pd.DataFrame(errors))
    show(f"auto over {CONSECUTIVE_DAYS} consecutive days", pd.DataFrame(choices).T)
    exceedance.report(pd.concat(forecasts))


def _replay(errors: pd.DataFrame) -> dict[str, float]:
    current, published, changes = CANDIDATES[0], 0.0, 0
    for number in range(len(errors)):
        # On the evening before a day, the last day that has been scored is two days back.
        current, reason = choose_model(current, errors.iloc[: max(number - 1, 0)])
        published += errors[current].iloc[number]
        changes += reason is not None
    return {"error over the best model's": published / errors.sum().min(), "changes": changes}


def kinds_of_day(series: Series, most: int | None = MAX_DAYS) -> dict[str, list[date]]:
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
        hottest = highs.rolling(3).mean().reindex(days).nlargest(4 if most else len(days) // 20)
        kinds["heat wave"] = list(hottest.index[hottest > 25])
    return {
        k: found[:: -(-len(found) // (most or len(found)))] for k, found in kinds.items() if found
    }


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
    return series.forecast(day, inputs=Inputs(load, series.weather, is_backtest=True))


def _summary(rows: pd.DataFrame) -> dict[str, float]:
    return {
        "WAPE %": geometric_mean(per_series(rows)),
        "inside %": per_series(rows, coverage).mean(),
    }
