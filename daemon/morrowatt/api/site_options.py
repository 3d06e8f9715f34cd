"""The keyword arguments that describe a site in Python. They are named as in the settings."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from typing import Any, Required, TypedDict

import numpy as np
import pandas as pd
from pydantic import ValidationError

from forecasters.arguments import as_moment
from forecasters.errors import InvalidRequestError
from forecasters.place import check_timezone
from morrowatt.settings.fields import parse_date
from morrowatt.settings.site import Site

Day = date | str
Span = timedelta | str


class SiteOptions(TypedDict, total=False):
    """The site's options:
    timezone: An IANA name. Days and holidays are local, and so are times without a zone.
    country: For public holidays, such as "FR" or "DE-BY".
    latitude: In degrees north, for the sun's position.
    longitude: In degrees east.
    weekend: The weekly days off, such as ["Fri", "Sat"]. By default the country's.
    extra_holidays: Further dates on which the site behaves as on a holiday.
    closures: Days on which it is shut: (first, last) pairs, "first..last", or single dates.
    exclude: (start, end) pairs of dates or times whose readings are left out.
    minimum: The least that it can draw. No forecast lies below.
    maximum: The most that it can draw. No forecast lies above.
    meter_delay: Readings this late are normal, such as "36h". A backtest holds them back.
    window_days: How many days to learn from. By default 730.
    horizon_days: How many whole days to forecast, from 1 (the default) to 7.
    step: Average the load to this step, such as "1h". By default it keeps its own.
    quantiles: Levels to add to 0.1, 0.5 and 0.9. 0.95 gives the column `p95`.
    limit: Adds `p_exceed`, the probability that the load is above this.
    unit: "W", "kW", "MW" or "GW". It only labels charts and reports.
    """

    timezone: Required[str]
    country: str | None
    latitude: float | None
    longitude: float | None
    weekend: Iterable[str] | None
    extra_holidays: Iterable[Day] | Day | None
    closures: Iterable[tuple[Day, Day] | Mapping[str, Day] | Day] | Day | None
    exclude: Iterable[tuple[Day, Day] | Mapping[str, Day]] | None
    minimum: float | None
    maximum: float | None
    meter_delay: Span | None
    window_days: int | None
    horizon_days: int | None
    step: Span | None
    quantiles: Iterable[float] | float | None
    limit: float | None
    unit: str | None


def site_of(options: SiteOptions) -> Site:
    """Return the site that the options describe. Its `model_fields_set` are those given."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    zone = given.get("timezone")
    if zone is None:
        raise InvalidRequestError(
            "days and holidays depend on the load's time zone, which is never guessed; "
            "add it, such as timezone='Europe/Berlin'"
        )
    given["timezone"] = check_timezone(str(zone))
    if not isinstance(given.get("weekend", ""), str):
        given["weekend"] = several(given["weekend"])
    given["quantiles"] = several(given.get("quantiles"))
    holidays = several(given.get("extra_holidays"))
    given["extra_holidays"] = [day_of(day, "extra_holidays") for day in holidays]
    given["closures"] = _closures(given.get("closures"))
    given["exclude"] = [_edges(each, "exclude") for each in several(given.get("exclude"))]
    try:
        site = Site.model_validate({"unit": "kW"} | given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = f"{fault['loc'][0]}: " if fault["loc"] else ""
        raise InvalidRequestError(name + fault["msg"].removeprefix("Value error, ")) from None
    return site.model_copy(update={"unit": given.get("unit", "")})


def several(given: Any) -> list[Any]:
    """Return the items of a collection, a single item as a list of one, and None as no item."""
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        return list(given)
    return [] if given is None else [given]


def day_of(given: Any, what: str) -> date:
    """Return the date of text, a date, or a time on its own clock."""
    if isinstance(given, datetime | np.datetime64) and not pd.isna(given):
        given = pd.Timestamp(given).date()
    try:
        day = parse_date(given)
    except ValueError as error:
        raise InvalidRequestError(f"{what}: {error}") from None
    as_moment(day, "UTC", what)  # Refuses a year that pandas cannot hold.
    return day


def _closures(given: Any) -> list[Any]:
    closures = several(given)
    is_day = [isinstance(each, str | date) and ".." not in str(each) for each in closures]
    if isinstance(given, tuple) and is_day == [True, True]:
        raise InvalidRequestError(
            "closures: write [(first, last)] for a span of days, or [one, other] for two days"
        )
    return [_closure(each) for each in closures]


def _closure(given: Any) -> Any:
    if isinstance(given, str):
        return given
    if isinstance(given, date | np.datetime64):
        return day_of(given, "closures")
    return {edge: day_of(day, "closures") for edge, day in _edges(given, "closures").items()}


def _edges(given: Any, what: str) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    if len(pair := several(given)) != 2:
        raise InvalidRequestError(f"{what}: give pairs, like [('2024-08-05', '2024-08-16')]")
    return {"start": pair[0], "end": pair[1]}
