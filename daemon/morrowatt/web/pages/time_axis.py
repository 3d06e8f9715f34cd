"""Time along a chart: elapsed seconds, so that no hour is skipped or doubled; local labels."""

from datetime import date, datetime, time, timedelta

import pandas as pd

from forecasters.place import Place


def along(rows: pd.DataFrame, step: timedelta, start: datetime, end: datetime) -> pd.DataFrame:
    """Each interval at its middle, between empty rows that stretch the axis over the span."""
    middles = [(moment + step / 2).timestamp() for moment in rows.index.to_pydatetime()]
    return rows.set_axis(middles).reindex(sorted({start.timestamp(), *middles, end.timestamp()}))


def stretch(start: datetime, length: timedelta) -> tuple[float, float]:
    return start.timestamp(), (start + length).timestamp()


def hour_ticks(day: date, place: Place) -> dict[float, str]:
    moments = pd.DatetimeIndex([place.moment(day, time(hour)) for hour in range(0, 24, 3)])
    ticks = {each.timestamp(): f"{each:%H:%M}" for each in moments.tz_convert(place.timezone)}
    return ticks | {place.moment(day + timedelta(1)).timestamp(): "24:00"}


def day_ticks(start: datetime, end: datetime, place: Place) -> dict[float, str]:
    days = pd.date_range(place.date_of(start), place.date_of(end)).date
    return {place.moment(day).timestamp(): f"{day:%a} {day.day}" for day in days}
