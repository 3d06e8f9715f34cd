"""The baseline and fallback: the load at the same local time a week earlier."""

import numpy as np
import pandas as pd

from forecasters.contract import Floats, ModelParameters, Prediction, Task
from forecasters.durations import DAY_NS

ERROR_DAYS = 56
# Where last week's reading is missing: earlier weeks, then the nearest day.
LAGS_IN_DAYS = (7, 14, 21, 28, 1, 2, 3, 4, 5, 6)


class Parameters(ModelParameters):
    pass


def predict(task: Task, parameters: Parameters) -> Prediction:
    """Repeat last week, with quantiles from the errors that doing so made lately."""
    zone = task.place.timezone
    recent = task.load.iloc[-ERROR_DAYS * task.per_day :]
    value = earlier_load(task.load, task.targets, zone, LAGS_IN_DAYS)
    if np.isnan(value).any():
        value = np.where(np.isnan(value), _daily_profile(recent, task.targets, zone), value)

    errors = (recent - earlier_load(task.load, recent.index, zone, LAGS_IN_DAYS)).dropna()
    if len(errors) < pd.Timedelta(days=1) / task.step:
        errors = (recent - recent.mean()).dropna()
    # Mirrored, so that the median stays last week's value.
    offsets = np.quantile(np.concatenate([errors, -errors]), task.quantiles)
    offsets[task.quantiles.index(0.5)] = 0.0
    return Prediction(value, value[:, None] + offsets)


def earlier_load(
    load: pd.Series, times: pd.DatetimeIndex, timezone: str, lags_in_days: tuple[int, ...] = (7,)
) -> Floats:
    """Return the reading at the same local clock time, at the first lag that has one."""
    since = load.index.searchsorted(times[0] - pd.Timedelta(days=max(lags_in_days) + 1))
    values, found = load.to_numpy(float)[since:], np.full(len(times), np.nan)
    is_known = ~np.isnan(values)
    # Of a clock time that comes twice, the first reading counts.
    known, firsts = np.unique(_clock_ns(load.index[since:], timezone)[is_known], return_index=True)
    values, clock = values[is_known][firsts], _clock_ns(times, timezone)
    for days in lags_in_days if len(known) else ():
        earlier = clock - days * DAY_NS
        places = known.searchsorted(earlier).clip(max=len(known) - 1)
        found = np.where(np.isnan(found) & (known[places] == earlier), values[places], found)
    return found


def _daily_profile(load: pd.Series, times: pd.DatetimeIndex, timezone: str) -> Floats:
    profile = load.groupby(_wall_clock(load.index, timezone).time).mean()
    values = profile.reindex(_wall_clock(times, timezone).time).fillna(load.mean())
    return np.asarray(values, dtype=float)


def _clock_ns(times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    return np.asarray(_wall_clock(times, timezone), "datetime64[ns]").view(np.int64)


def _wall_clock(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    return times.tz_convert(timezone).tz_localize(None)
