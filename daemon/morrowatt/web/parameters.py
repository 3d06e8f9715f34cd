"""The query parameters of the API's routes, as models that both check and describe them."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from typing import Annotated, Any, Literal, Self

from flask import request
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema
from pydantic_core import ErrorDetails
from werkzeug.exceptions import BadRequest

from forecasters.config import MAX_HORIZON_DAYS
from forecasters.paths import COUNT
from morrowatt.records.schedule import day_start
from morrowatt.settings.fields import parse_clock_time, parse_delay, parse_duration
from morrowatt.settings.site import Site
from morrowatt.units import WATT_HOURS, WATTS
from morrowatt.web.shape import Shape, Span

DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
# A plus sign arrives as a space unless the caller has encoded it.
RELATIVE = re.compile(rf"(now|{'|'.join(DAYS)})?(?:([-+ ])(\d[\d.]*(?:s|min|m|h|d)))?")
MAX_DISTANCE = timedelta(days=36_500)
HISTORY_DAYS = 7
# What one answer holds at most, which keeps it to a few seconds and megabytes.
MAX_DAYS, MAX_POINTS = 366, 100_000
SITES_PER_PAGE, MAX_SITES_PER_PAGE, MAX_PATTERNS = 200, 1000, 200

MAX_SCENARIOS, MAX_SCENARIO_VALUES = 1000, 1_000_000
UNITS = (*WATTS, *WATT_HOURS)


def _one_of(units: Collection[str]) -> Callable[[str], str]:
    def check(unit: str) -> str:
        if unit not in units:
            raise ValueError(f"Unknown unit {unit[:40]!r}; use one of {', '.join(units)}.")
        return unit

    return check


def _parse_step(text: str) -> timedelta:
    with suppress(ValueError):
        step, hour = parse_duration(text[:40]), timedelta(hours=1)
        is_even = not hour % step or not (step % hour or timedelta(1) % step)
        if is_even and not step % timedelta(minutes=1):
            return step
    raise ValueError(
        f"step={text[:40]!r} is not a usable step; use minutes that divide an hour, like 15min, "
        "or hours that divide a day, like 1h or 24h."
    )


def _parse_run(text: str) -> time:
    try:
        return parse_clock_time(text[:40])
    except ValueError as error:
        raise ValueError(f"run_at={error}.") from None


PowerUnit = Annotated[
    str, BeforeValidator(_one_of(WATTS)), WithJsonSchema({"type": "string", "enum": list(WATTS)})
]
Unit = Annotated[
    str, BeforeValidator(_one_of(UNITS)), WithJsonSchema({"type": "string", "enum": list(UNITS)})
]
Step = Annotated[timedelta, BeforeValidator(_parse_step), WithJsonSchema({"type": "string"})]
DaysAhead = Annotated[int, Field(ge=0, le=MAX_HORIZON_DAYS)]
RunAt = Annotated[time, BeforeValidator(_parse_run), WithJsonSchema({"type": "string"})]


class Query(BaseModel):
    """Refuses unknown parameters. With a misspelt `unit`, a caller would take kW for W."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    format: Literal["json", "csv"] | None = None
    """By default as `Accept` says, or JSON."""

    @classmethod
    def of_request(cls) -> Self:
        """Return the parameters of the request in hand, or refuse the first that is wrong."""
        given: dict[str, Any] = request.args.to_dict()
        if "site" in given:
            given["site"] = request.args.getlist("site")
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise BadRequest(cls._refusal(error.errors()[0])) from None

    @classmethod
    def _refusal(cls, fault: ErrorDetails) -> str:
        name, text = str(fault["loc"][0]), str(fault["input"])[:40]
        match fault["type"], name:
            case "extra_forbidden", _:
                return f"Unknown parameter {name[:40]!r}; use {', '.join(cls.model_fields)}."
            case "literal_error", _:
                return f"Unknown {name} {text!r}; use {fault['ctx']['expected']}."
            case "too_long", "site":
                return f"Give `site` at most {MAX_PATTERNS} times; use a pattern like feeder-*."
            case _, "count":
                return f"count={text!r} is not a number of scenarios from 1 to {MAX_SCENARIOS}."
            case _, "days_ahead":
                return f"days_ahead={text!r} is not a number of days from 0 to {MAX_HORIZON_DAYS}."
            case _, "limit":
                return f"limit={text!r} is not a number of sites from 1 to {MAX_SITES_PER_PAGE}."
        return fault["msg"].removeprefix("Value error, ")


class SpanQuery(Query):
    unit: PowerUnit | None = None
    """By default the site's."""
    start: str | None = None
    """`now`, `today`, `tomorrow`, `yesterday`, a date, or a time, local unless it has an offset;
    or a distance, like `+24h`, `-7d` or `tomorrow+6h`."""
    end: str | None = None
    """Written as `start`, and not included. `start=tomorrow&end=+6h` gives tomorrow's first six
    hours. In `start=+2h&end=+6h`, both count from now."""

    def span(self, site: Site, now: datetime) -> Span:
        """Return `start` and `end`, which depend on the site's clock."""
        start = _moment("start", self.start, site, now, now)
        is_fixed = not (self.start or "").startswith(("+", "-", " "))
        is_length = (self.end or "").startswith(("+", " "))
        base = start if start and is_fixed and is_length else now
        return start, _moment("end", self.end, site, now, base)

    def past_span(
        self, site: Site, now: datetime, days: int, longest: timedelta
    ) -> tuple[datetime, datetime]:
        """Return the wanted span, by default `days` local days before its end, and up to now."""
        start, end = self.span(site, now)
        end = end or now
        start = start or day_start(site, end, -days)
        if end < start:
            raise BadRequest("The span ends before it starts; give an `end` after `start`.")
        if end == start and self.end is not None:
            raise BadRequest(
                "The span is empty, since `end` is not included; for a day, use end=+1d."
            )
        # An hour more, since a local day may have 25.
        if end - start > longest + timedelta(hours=1):
            raise BadRequest(
                f"The span is longer than {longest.days} days, the most that one request gives "
                "for this site; ask for it in parts, with `start` and `end`."
            )
        return start, end


class SummaryQuery(SpanQuery):
    unit: Unit | None = None
    """By default the site's. With a unit of energy, intervals have their energy, while a peak and
    a low stay power."""
    timezone: Literal["UTC", "local"] | None = None
    """`local` gives the site's times, with their offset."""

    def shape(self, site: Site) -> Shape:
        return Shape(site, self.unit or site.unit, None, self.timezone == "local")


class ForecastQuery(SummaryQuery):
    step: Step | None = None
    """The length of an interval, like `15min`, `1h` or `24h`. By default the site's."""

    def shape(self, site: Site) -> Shape:
        return replace(super().shape(site), step=self.step)


class IssueQuery(ForecastQuery):
    as_of: str | None = None
    """A past time, written as `start`. Gives the issue that stood then, without intraday updates.
    `start` and `end` then count from it."""

    def moment(self, site: Site, now: datetime) -> datetime:
        """Return the time as of which the request is answered."""
        return min(now, _moment("as_of", self.as_of, site, now, now) or now)


class SiteForecastQuery(IssueQuery):
    format: Literal["json", "csv", "emhass", "evcc", "predbat", "eos"] | None = None  # type: ignore[assignment]
    """By default as `Accept` says, or JSON. The last four give the JSON that this home optimiser
    takes, in place of the answer described here."""
    series: Literal["load", "solar"] | None = None
    """What a home optimiser is to take the site for. By default the load; for evcc, solar."""


class ScenariosQuery(IssueQuery):
    count: int = Field(COUNT, ge=1, le=MAX_SCENARIOS)
    """How many scenarios."""


class HistoryQuery(ForecastQuery):
    run_at: RunAt | None = None
    """A run's local time, like `09:00`. By default each day's last."""
    days_ahead: DaysAhead = 1
    """The local days from the issue to the day forecast."""


class ScoresQuery(SpanQuery):
    days_ahead: DaysAhead = 1
    """The local days from the issue to the day forecast."""


class PageQuery(ForecastQuery):
    site: list[str] = Field([], max_length=MAX_PATTERNS)
    """A site, a fleet, or a pattern like `a-*`. May repeat."""
    limit: int = Field(SITES_PER_PAGE, ge=1, le=MAX_SITES_PER_PAGE)
    """The most sites on a page."""
    after: str | None = None
    """The page begins after this site; `next` sets it."""


def _moment(
    name: str, text: str | None, site: Site, now: datetime, base: datetime
) -> datetime | None:
    """Return the parameter's time. A duration alone counts from `base`."""
    if text is None:
        return None
    try:
        if text and (match := RELATIVE.fullmatch(text)):
            word, sign, length = match.groups()
            moment = day_start(site, now, DAYS[word]) if word in DAYS else now if word else base
            moment = moment.astimezone(UTC) + parse_delay(length or 0) * (-1 if sign == "-" else 1)
        else:
            given = datetime.fromisoformat(text[:16] + text[16:].replace(" ", "+"))
            moment = given if given.tzinfo else site.place.moment(given.date(), given.time())
        if abs(moment - now) < MAX_DISTANCE:
            return moment.astimezone(UTC)
    except (ValueError, OverflowError):
        pass
    raise BadRequest(
        f"{name}={text[:40]!r} is not a usable time; use now, today, tomorrow, yesterday, "
        "+24h, -7d, a local date such as 2024-06-01, or 2024-06-01T12:00Z."
    )
