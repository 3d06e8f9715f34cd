"""Times that are written as numbers: Unix times, Excel dates, 202401310615 and periods."""

import numpy as np

from morrowatt.files.shapes import Floats
from morrowatt.files.times.stamps import days_from

DAY = 86400
EXCEL_DAYS_TO_1970 = 25569
PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


def seconds_since_1970(numbers: Floats) -> tuple[Floats, bool] | None:
    """And whether they count in UTC rather than by the local clock."""
    if np.isnan(numbers).all():
        return None
    typical = np.nanmedian(numbers)
    if 20_000 < typical < 80_000:
        return _tidy((numbers - EXCEL_DAYS_TO_1970) * DAY), False
    for digits in 0, 2, 4, 6:
        if 1990e4 <= typical / 10**digits < 2100e4:
            date, clock = np.divmod(numbers, 10**digits)
            days = days_from(date // 10_000, date // 100 % 100, date % 100)
            seconds = np.where(np.isnat(days), np.nan, days.astype(float) * DAY)
            return seconds + _from_hhmmss(clock * 10 ** (6 - digits)), False
    for per_second in 1, 1e3, 1e6, 1e9:
        if 3e8 < typical / per_second < 4.1e9:
            return numbers / per_second, True
    return None


def clock_seconds(numbers: Floats) -> Floats | None:
    """From fractions of a day, from 6.15 or from 615, all of which stand for a clock time."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or known.min() < 0:
        return None
    whole = (known % 1 == 0).all()
    if known.max() <= 1 and not whole:
        return _tidy(numbers * DAY)
    if known.max() <= 24 and not whole and (np.round(known * 100) % 100 < 60).all():
        return _from_hhmmss(np.round(numbers * 100) * 100)
    if whole and 2300 <= known.max() <= 2400 and (known % 100 < 60).all():
        return _from_hhmmss(numbers * 100)
    return None


def period_seconds(numbers: Floats, are_hours: bool) -> int | None:
    """The length of periods numbered through the day; a day may be an hour short or long."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or known.min() < 0 or (known % 1).any():
        return None
    if are_hours and known.max() <= 25:
        return 3600
    for count in PERIODS_A_DAY:
        if count * 23 / 24 <= known.max() <= count * 25 / 24:
            return DAY // count
    return None


def _from_hhmmss(numbers: Floats) -> Floats:
    return numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


def _tidy(seconds: Floats) -> Floats:
    """A fraction of a day with four decimals is up to 4.3 s off its minute."""
    minutes = np.round(seconds / 60) * 60
    return np.round(seconds) if (np.abs(seconds - minutes) > 4.4).any() else minutes
