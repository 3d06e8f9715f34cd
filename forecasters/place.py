"""Where a load is: its clock, its calendar and its sun."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache, partial
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from forecasters.errors import InvalidRequestError

if TYPE_CHECKING:
    from holidays import HolidayBase

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
USUAL_WEEKEND = (5, 6)
# The holidays that the law leaves optional, but on which much of the country does not work. The
# whole category will not do: India's has dozens of days, of which each employee picks two.
# Each value is a pattern for the start of their names.
KEPT_OPTIONAL_HOLIDAYS = {
    "BR": "Carnival|Corpus Christi|Christmas Eve|New Year's Eve",
    "CA": "Boxing|Civic|Heritage|Natal|Terry Fox|Thanksgiving|Victoria",
    "CY": "Christmas Eve",
    "DK": "Constitution Day|Christmas Eve|New Year's Eve",
    "GL": "National Day|Christmas Eve|New Year's Eve",
    "HK": ".",
    "IE": "Good Friday",
    "MO": ".",
    "PT": "Carnival|Christmas Eve",
    "TT": "Carnival",
}


@dataclass(frozen=True)
class Place:
    timezone: str
    country: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    extra_holidays: tuple[date, ...] = ()
    weekend: tuple[int, ...] | None = None
    """Days of the week, from 0 for Monday. None takes the country's."""
    closures: tuple[tuple[date, date], ...] = ()
    """The first and last local date of each."""

    def __post_init__(self) -> None:
        check_timezone(self.timezone)
        if self.country:
            check_country(self.country)
        for name, value, bound in (
            ("latitude", self.latitude, 90),
            ("longitude", self.longitude, 180),
        ):
            if value is not None and not -bound <= value <= bound:
                raise InvalidRequestError(f"{name} {value} must lie between -{bound} and {bound}")
        for first, last in self.closures:
            if last < first:
                raise InvalidRequestError(
                    f"the closure from {first} to {last} ends before it starts; swap the dates"
                )

    def holidays(self, years: Iterable[int]) -> frozenset[date]:
        return frozenset(self.holiday_names(years))

    def holiday_names(self, years: Iterable[int]) -> dict[date, frozenset[str]]:
        """Return the holidays with their names, less remarks such as "(observed)"."""
        names = dict.fromkeys(self.extra_holidays, frozenset[str]())
        for year in years:
            names |= _holiday_names(self.country, year) if self.country else {}
        return names

    def is_weekend(self, day: date) -> bool:
        """Tell whether the day is a weekly day off, and not one that is officially worked."""
        if self.weekend is None and self.country:
            return day in _weekend_days(self.country, day.year)
        weekend = USUAL_WEEKEND if self.weekend is None else self.weekend
        return day.weekday() in weekend and not self.is_working_weekend(day)

    def is_working_weekend(self, day: date) -> bool:
        """Tell whether the country works on this weekend day, in exchange for a day off."""
        return bool(self.country and day in _calendar(self.country, day.year).weekend_workdays)

    def is_closed(self, day: date) -> bool:
        return any(first <= day <= last for first, last in self.closures)

    def date_of(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.timezone)).date()

    def moment(self, day: date, clock: time = time()) -> datetime:
        """Return the UTC moment of a local time; by default the start of the day.

        A doubled time means its first occurrence; a skipped one falls that much later.
        """
        return datetime.combine(day, clock, ZoneInfo(self.timezone)).astimezone(UTC)


def check_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InvalidRequestError(
            f"unknown time zone {name!r}; use an IANA name such as Europe/Berlin or UTC"
        ) from None
    return name


def check_country(code: str) -> str:
    _calendar(code, 2020)
    return code


def parse_weekend(names: Iterable[str]) -> tuple[int, ...]:
    """Turn names such as "Fri" or "saturday" into days of the week."""
    days = set()
    for name in names:
        start = str(name).strip().capitalize()
        found = [number for number, day in enumerate(WEEKDAYS) if day.startswith(start)]
        if len(found) != 1:
            raise InvalidRequestError(f"unknown day {name!r} in the weekend; use Mon to Sun")
        days.update(found)
    return tuple(sorted(days))


def regions_worth_naming(code: str, year: int) -> tuple[str, ...]:
    """Return a country's regions if most of them keep a holiday that the country alone lacks."""
    if "-" in code:
        return ()
    national = _calendar(code, year)
    regions = [f"{code.upper()}-{region}" for region in national.subdivisions]
    kept = Counter(
        day
        for region in regions
        for day in _calendar(region, year)
        if day not in national and not national.is_weekend(day)
    )
    return tuple(regions) if 2 * max(kept.values(), default=0) > len(regions) else ()


@lru_cache(maxsize=1024)
def _calendar(code: str, year: int) -> "HolidayBase":
    import holidays

    country, _, region = code.partition("-")
    try:
        national = holidays.country_holidays(country.upper())
        region = next((r for r in national.subdivisions if r.lower() == region.lower()), region)
        # Days off by custom, such as Sweden's Midsummer Eve, lower the load like any holiday.
        kinds = {"de_facto", national.default_category} & set(national.supported_categories)
        days_off = partial(
            holidays.country_holidays,
            country.upper(),
            region or None,
            year,
            expand=False,
            language="en_US",
        )
        calendar = days_off(categories=sorted(kinds))
        if kept := KEPT_OPTIONAL_HOLIDAYS.get(national.country):
            for day, name in days_off(categories=["optional"]).items():
                if day not in calendar and re.match(kept, name):
                    calendar[day] = name
        return calendar
    except (NotImplementedError, TypeError):
        raise InvalidRequestError(
            f"no holiday calendar for {code!r}; use an ISO 3166 code such as FR or DE-BY"
        ) from None


@lru_cache(maxsize=1024)
def _holiday_names(code: str, year: int) -> Mapping[date, frozenset[str]]:
    calendar = _calendar(code, year)
    return {
        day: frozenset(re.sub(r" \(.*", "", name) for name in calendar.get_list(day))
        for day in calendar
    }


@lru_cache(maxsize=1024)
def _weekend_days(code: str, year: int) -> frozenset[date]:
    calendar = _calendar(code, year)
    days = (date(year, 1, 1) + timedelta(number) for number in range(366))
    return frozenset(filter(calendar.is_weekend, days)) - calendar.weekend_workdays
