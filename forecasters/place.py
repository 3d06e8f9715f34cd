"""Where a load is: its clock, its holidays and its sun."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

from forecasters.errors import InvalidRequestError


@dataclass(frozen=True)
class Place:
    timezone: str
    country: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    extra_holidays: tuple[date, ...] = ()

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

    def holidays(self, years: Iterable[int]) -> frozenset[date]:
        public = [_public_holidays(self.country, year) for year in years] if self.country else []
        return frozenset(self.extra_holidays).union(*public)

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
    _public_holidays(code, 2020)
    return code


@lru_cache(maxsize=1024)
def _public_holidays(code: str, year: int) -> frozenset[date]:
    import holidays

    country, _, subdivision = code.partition("-")
    try:
        return frozenset(
            holidays.country_holidays(country.upper(), subdiv=subdivision or None, years=year)
        )
    except (NotImplementedError, TypeError):
        raise InvalidRequestError(
            f"no holiday calendar for {code!r}; use an ISO 3166 code such as FR or DE-BY"
        ) from None
