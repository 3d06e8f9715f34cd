"""The quality flags, which say what a forecast had to do without, and where it is in doubt."""

from collections.abc import Iterable
from datetime import timedelta

import pandas as pd

from forecasters.contract import WEATHER, Task

OK = "ok"
FALLBACK = "fallback"
SHORT_HISTORY = "short_history"
STALE_METER = "stale_meter"
NO_WEATHER = "no_weather"
PARTIAL_WEATHER = "partial_weather"
STALE_WEATHER = "stale_weather"
SUSPECT_WEATHER = "suspect_weather"
NO_COVARIATE = "no_covariate"
NO_OUTSIDE_FORECAST = "no_outside_forecast"
SUSPECT_OUTSIDE_FORECAST = "suspect_outside_forecast"
STALE_CALENDAR = "stale_calendar"
MISSING_MEMBER = "missing_member"
ASSUMED_LOAD = "assumed_load"
UNUSED_INPUT = "unused_input"
UNUSUAL_LOAD = "unusual_load"
UNMEASURED_HOURS = "unmeasured_hours"
DAILY_READINGS = "daily_readings"
EXTREME_WEATHER = "extreme_weather"

FINAL = frozenset(
    {
        FALLBACK,
        UNUSED_INPUT,
        UNUSUAL_LOAD,
        UNMEASURED_HOURS,
        DAILY_READINGS,
        EXTREME_WEATHER,
    }
)
"""Flags that no late input lifts, so that there is nothing to wait for."""

ENOUGH_HISTORY = pd.Timedelta(weeks=4)
FRESH_READING = pd.Timedelta(hours=3)


def input_flags(task: Task, arrived: pd.DatetimeIndex, meter_delay: timedelta) -> set[str]:
    """Return the flags for inputs that are short, late or missing.

    `arrived` has the times of the sound readings, including those that are not learnt from.
    """
    flags = set()
    if len(arrived) * task.step < ENOUGH_HISTORY:
        flags.add(SHORT_HISTORY)
    if task.targets[0] - (arrived[-1] + task.step) > FRESH_READING + meter_delay:
        flags.add(STALE_METER)
    ahead = task.covariates.loc[task.targets[0] :].notna().mean()
    # A forecast of something never seen beside the load is of no use either.
    seen = task.covariates.iloc[: len(task.load)].notna().any()
    if task.past_weather_forecasts is not None:
        seen |= task.past_weather_forecasts.notna().any().reindex(seen.index, fill_value=False)
    ahead = ahead.where(seen, 0.0)
    is_weather = ahead.index.isin(WEATHER)
    if (ahead[is_weather] < 1).any():
        flags.add(NO_WEATHER if ahead[is_weather].max() < 0.5 else PARTIAL_WEATHER)
    if (ahead[~is_weather] < 1).any():
        flags.add(NO_COVARIATE)
    return flags


def has_improved(before: Iterable[str], now: Iterable[str]) -> bool:
    """Tell whether some input that was missing has arrived."""
    lifted = set(before) - set(now) - FINAL
    return bool(lifted - ({PARTIAL_WEATHER, STALE_WEATHER} if NO_WEATHER in now else set()))


def label(flags: Iterable[str]) -> str:
    """Join flags into the text of the `quality` column."""
    return ",".join(sorted(set(flags))) or OK


def flags_of(quality: str) -> frozenset[str]:
    """Split the text of the `quality` column into flags."""
    return frozenset(quality.split(",")) - {OK}
