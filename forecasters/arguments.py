"""Turns what a caller of the Python API usually has into series, frames and times in UTC.

Times without a zone are read in `timezone`, or refused if that is None.
"""

from datetime import date, datetime

import numpy as np
import pandas as pd

from forecasters.counters import is_surely_counter
from forecasters.errors import InvalidRequestError
from forecasters.grid import in_utc, step_of
from forecasters.spacing import STEPS_NS, far_from_the_rest, own_spacing


def as_load(given: object, timezone: str | None) -> pd.Series:
    """Return a Series, or a frame's only column, as floats by UTC time."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if not isinstance(given, pd.Series):
        _refuse_other_library(given, "load")
        raise InvalidRequestError(
            f"the load must be a pandas Series with a DatetimeIndex, not {type(given).__name__}; "
            "`morrowatt.read_file` reads a file, and `morrowatt.forecast` takes several series"
        )
    return _numbers_by_time(given.to_frame("load"), timezone, "load")["load"]


def check_load(load: pd.Series) -> None:
    """Refuse a load by UTC time that is not mean power on one step, which the models need."""
    if len(load) < 2:
        return
    remedy = "`morrowatt.forecast` reads such a load as it would a file"
    if is_surely_counter(load.to_numpy(), (load.index[-1] - load.index[0]) / pd.Timedelta(days=1)):
        raise InvalidRequestError(
            f"the values keep rising like a counter's; give mean power; {remedy}"
        )
    times = load.index.asi8
    step = own_spacing(times) or int(np.diff(times).min())
    phases, counts = np.unique(times % step, return_counts=True)
    stray = (times % step != phases[counts.argmax()]) | far_from_the_rest(times)
    if step in STEPS_NS and stray.any():
        raise InvalidRequestError(
            f"the load must be evenly spaced, but {load.index[stray][0]:%Y-%m-%d %H:%M:%S} UTC "
            f"lies apart from the other times; drop it, or resample the load; {remedy}"
        )
    if step_of(load.index).value != step:
        raise InvalidRequestError(
            f"the load must be evenly spaced; use .resample('15min').mean(); {remedy}"
        )


def as_weather(given: object, timezone: str | None, what: str = "weather") -> pd.DataFrame | None:
    """Return a frame or a named Series as columns of floats by UTC time."""
    if given is None:
        return None
    if isinstance(given, pd.Series):
        if not isinstance(given.name, str):
            raise InvalidRequestError(
                f"the {what} does not say what it holds; name it, as with .rename('temperature')"
            )
        given = given.to_frame()
    if not isinstance(given, pd.DataFrame):
        _refuse_other_library(given, what)
        raise InvalidRequestError(
            f"the {what} must be a pandas DataFrame or Series, not {type(given).__name__}"
        )
    if given.columns.has_duplicates:
        raise InvalidRequestError(f"the {what} has two columns of one name; keep one")
    return None if given.columns.empty else _numbers_by_time(given, timezone, what)


def as_moment(given: object, timezone: str | None, what: str) -> datetime:
    """Return a time in UTC. Without an offset it is local, and a date is its first moment."""
    try:
        if isinstance(given, str):
            given = datetime.fromisoformat(given.strip())  # Never guesses at 03/04/2024.
        moment = pd.Timestamp(given) if isinstance(given, date | np.datetime64) else pd.NaT
    except ValueError:
        moment = pd.NaT
    if moment is pd.NaT or not 1900 <= moment.year <= 2200:
        raise InvalidRequestError(
            f"{what} {str(given)!r} is not a time in 1900 to 2200; write it like '2024-04-20 22:00'"
        )
    if moment.tz is None:
        if timezone is None:
            raise InvalidRequestError(f"{what} needs a time zone; pass tz=... when you create it")
        moment = moment.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    utc: datetime = moment.tz_convert("UTC").floor("us").to_pydatetime()
    return utc


def _refuse_other_library(given: object, what: str) -> None:
    """Name the conversion for a table of Polars, Arrow, xarray or Darts."""
    for method in "to_pandas", "to_dataframe":
        if hasattr(type(given), method):
            library = type(given).__module__.partition(".")[0]
            raise InvalidRequestError(
                f"the {what} comes from {library}, not pandas; convert it with .{method}()"
            )


def _numbers_by_time(frame: pd.DataFrame, timezone: str | None, what: str) -> pd.DataFrame:
    index = frame.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise InvalidRequestError(
            f"the {what} needs a DatetimeIndex with a time in every row; make one with "
            "pd.to_datetime and .set_index"
        )
    columns = {name: _numbers(column, what) for name, column in frame.items()}
    frame = pd.DataFrame(columns, index)
    if index.tz is None and timezone is not None:
        frame = _localized(frame, timezone, what)
    return in_utc(frame, what)


def _numbers(column: pd.Series, what: str) -> object:
    try:
        if column.dtype.kind not in "mM":
            return pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        pass
    which = "" if column.name == what else f"'s column {column.name!r}"
    raise InvalidRequestError(
        f"the {what}{which} holds something other than numbers; convert it with pd.to_numeric, "
        "or leave it out"
    )


def _localized(frame: pd.DataFrame, timezone: str, what: str) -> pd.DataFrame:
    """Read naive times as local. In the hour that comes twice, the earlier row is the first."""
    if frame.index.size and frame.index[0] > frame.index[-1]:
        frame = frame.iloc[::-1]
    times = frame.index.tz_localize(
        timezone, ambiguous=~frame.index.duplicated(), nonexistent="NaT"
    )
    if (skipped := times.isna() & frame.notna().any(axis=1).to_numpy()).any():
        raise InvalidRequestError(
            f"the {what} has a value at {frame.index[skipped][0]:%Y-%m-%d %H:%M}, which the clocks "
            f"of {timezone} skipped; give the times their own zone, as with .tz_localize('UTC'), "
            "or drop that hour"
        )
    return frame.set_axis(times)[times.notna()]
