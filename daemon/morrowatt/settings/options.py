"""The options of a site that shape its forecast, wherever its readings come from.

Each field of `SiteOptions` is a setting, a keyword of the Python functions and a flag of the
commands. Its docstring describes all three, and the first sentence is what `--help` shows. A tuple
makes a flag that repeats, and a flag takes a table as the settings write it, in braces.
"""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from forecasters.config import (
    MAX_HORIZON_DAYS,
    MONTHLY_PEAK,
    STANDARD_QUANTILES,
    with_standard_quantiles,
)
from forecasters.delivery import delay_at, longest_delay
from forecasters.place import Place, check_country, check_timezone, parse_weekend
from morrowatt.errors import OptionError, UserError
from morrowatt.settings.describing import Metavar
from morrowatt.settings.fields import ClockTime, Day, Delay, OneOrMore, Section, as_list
from morrowatt.settings.statements import (
    Adjustment,
    Calendar,
    Closure,
    ClosureOrCalendar,
    Period,
    is_one_day,
)
from morrowatt.spelling import option

Power = Annotated[float | None, Metavar("POWER")]
Degrees = Annotated[float | None, Metavar("DEGREES")]


class SiteOptions(Section):
    timezone: Annotated[str, AfterValidator(check_timezone), Metavar("ZONE")]
    """The site's time zone, such as `Europe/Berlin`. It is an IANA name. Days, the calendar and
    times without a zone are local."""
    country: Annotated[str, AfterValidator(check_country), Metavar("CC")] | None = None
    """Whose public holidays the site keeps, such as `FR` or `DE-BY`."""
    extra_holidays: Annotated[tuple[Day, ...], OneOrMore, Metavar("DATE")] = ()
    """Further dates on which the site behaves as on a holiday."""
    weekend: Annotated[tuple[str, ...] | None, Metavar("DAYS")] = None
    """The weekly days off, such as `"Fri,Sat"`, in place of the country's. A list serves too, and
    `[]` is none. Without a country they are Saturday and Sunday."""
    closures: Annotated[tuple[ClosureOrCalendar, ...], OneOrMore, Metavar("START..END")] = ()
    """Past and coming local days on which the site is shut or its people are away, both ends
    included. Each is a date, `"2026-08-03..2026-08-14"`, a pair, or a table of `start` and
    `end`. A calendar serves too: an `.ics` file, its address, or one in Home Assistant as
    `{ source = "home", calendar = "calendar.away" }`."""
    adjustments: Annotated[tuple[Adjustment, ...], OneOrMore, Metavar("TABLE")] = ()
    """Past and coming changes of the load, such as `{ start = 2027-02-01, add = 300 }`. Each has
    one of `add`, `scale` and `set`, and may have a `note`. `start` and `end` are as in `exclude`,
    and without `end` it lasts."""
    ignore_above: Power = None
    """Intervals above this, such as a car's charge, are left out of the fit and the scores."""
    latitude: Degrees = Field(None, ge=-90, le=90)
    """In degrees north. It serves for the sun's position and for Open-Meteo."""
    longitude: Degrees = Field(None, ge=-180, le=180)
    """In degrees east."""
    horizon_days: Annotated[int, Metavar("N")] = Field(1, ge=1, le=MAX_HORIZON_DAYS)
    """How many whole days after today are forecast, up to 7."""
    window_days: Annotated[int, Metavar("N")] = Field(730, ge=1, le=7300)
    """How many days of history each forecast learns from."""
    quantiles: Annotated[
        tuple[float, ...], OneOrMore, AfterValidator(with_standard_quantiles), Metavar("LEVEL")
    ] = STANDARD_QUANTILES
    """Levels to add to the default ones: 0.95 adds `p95`, and 0.025 adds `p2_5`."""
    limit: Annotated[float | Literal["monthly_peak"] | None, Metavar("POWER")] = None
    """Adds `p_exceed`: the chance that the mean power is above this, in the site's unit. An
    interval has its own chance, and a day that of any of its intervals. `"monthly_peak"` takes the
    highest interval of that day's month so far, and so gives the chance of a new demand charge."""
    lower_limit: Power = None
    """Adds `p_below`: the chance that the mean power is below this, in the site's unit. A negative
    one watches back-feed."""
    minimum: Power = None
    """The least that the site can draw, in its unit, such as minus an inverter's rating. No value
    or quantile lies below it, except that a total's `value` stays the sum of its members'."""
    maximum: Power = None
    """The most that it can draw, such as its fuse's rating. It bounds the forecast likewise."""
    meter_delay: Annotated[Delay, Metavar("DURATION")] = timedelta()
    """Readings this late are normal, such as `"4h"`. `stale_meter` then begins that much later,
    and `backtest` and `backfill` hold the readings back by as much."""
    readings_arrive: Annotated[ClockTime | None, Metavar("TIME")] = None
    """Yesterday's readings come all at once, by this local time. From then on a missing day is
    `stale_meter`, and `backtest` and `backfill` hold each day back until then."""
    exclude: Annotated[tuple[Period, ...], OneOrMore, Metavar("START..END")] = ()
    """Periods whose readings are left out, between local dates or times. Each is `"START..END"`, a
    pair, or a table of `start` and `end`. A date as `end` includes that day."""

    def delay_at(self, moment: datetime) -> timedelta:
        """Return how old the newest reading normally is at this moment."""
        return delay_at(moment, self.place, self.meter_delay, self.readings_arrive)

    @property
    def longest_delay(self) -> timedelta:
        """The age that the newest reading normally reaches."""
        return longest_delay(self.meter_delay, self.readings_arrive)

    @property
    def place(self) -> Place:
        return Place(
            self.timezone,
            self.country,
            self.latitude,
            self.longitude,
            self.extra_holidays,
            weekend=None if self.weekend is None else parse_weekend(self.weekend),
            closures=tuple((c.start, c.end) for c in self.closures if isinstance(c, Closure)),
        )

    @property
    def calendars(self) -> list[Calendar]:
        """Those among the closures. `place` knows their days only once they have been read."""
        return [each for each in self.closures if isinstance(each, Calendar)]

    def with_options(self, given: Mapping[str, Any]) -> Self:
        """Return the site with a caller's keywords or flags in place of its own options."""
        own = {name: getattr(self, name) for name in SiteOptions.model_fields}
        checked = from_caller(SiteOptions, {**own, **given})
        return self.model_copy(update={name: getattr(checked, name) for name in given})

    @field_validator("weekend", mode="before")
    @classmethod
    def _check_weekend(cls, given: Any) -> Any:
        if given is None:
            return None
        if not isinstance(given, str | list | tuple):
            raise ValueError('name its days, like ["Fri", "Sat"]')
        names = [name for item in as_list(given) for name in str(item).split(",")]
        parse_weekend(names)
        return names

    @field_validator("limit", mode="wrap")
    @classmethod
    def _check_limit(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(given)
        except ValidationError:
            raise ValueError(f'give a number, or "{MONTHLY_PEAK}"') from None

    @field_validator("closures", mode="before")
    @classmethod
    def _refuse_bare_pair(cls, given: Any) -> Any:
        if isinstance(given, tuple) and len(given) == 2 and all(map(is_one_day, given)):
            raise ValueError(
                "write [(first, last)] for a span of days, or [one, other] for two days"
            )
        return given

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError(
                f"the minimum {self.minimum:g} is above the maximum {self.maximum:g}; swap them"
            )
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        upper, lower = self.limit, self.lower_limit
        if isinstance(upper, float) and lower is not None and lower >= upper:
            raise ValueError(
                f"the lower limit {lower:g} is not below the limit {upper:g}; swap them"
            )
        return self

    @model_validator(mode="after")
    def _check_delivery(self) -> Self:
        if self.readings_arrive and self.meter_delay:
            raise ValueError(
                "`meter_delay` would hide a delivery that `readings_arrive` waits for; keep one"
            )
        return self

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        for period in self.exclude:
            start, end = period.span(self.place)
            if start >= end:
                raise ValueError(f"the period from {period.start} ends before it starts; swap them")
        for adjustment in self.adjustments:
            adjustment.at(self.place)
        return self


Options = TypeVar("Options", bound=SiteOptions)


def from_caller(model: type[Options], given: Mapping[str, Any]) -> Options:
    """Return the model of a caller's keywords or flags, or refuse the first that is wrong."""
    if given.get("timezone") is None:
        raise UserError(
            "days and holidays depend on the load's time zone, which is never guessed; "
            f"add {option('timezone')}, such as {option('timezone', 'Europe/Berlin')}"
        )
    try:
        return model.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ")
        if fault["type"] in ("missing", "extra_forbidden"):
            verb = "add" if fault["type"] == "missing" else "remove"
            reason = f"{verb} the key {fault['loc'][-1]!r}"
        if fault["loc"]:
            raise OptionError(str(fault["loc"][0]), reason) from None
        raise UserError(reason) from None
