"""The field types that several settings share."""

import re
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from forecasters.durations import DAY_SECONDS
from forecasters.place import Place

SECONDS = {"s": 1, "min": 60, "m": 60, "h": 3600, "d": DAY_SECONDS}


class Section(BaseModel):
    """A table of the settings. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        allow_inf_nan=False,
    )


def parse_duration(value: Any) -> timedelta:
    if isinstance(value, timedelta):
        return value
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(s|min|m|h|d)", str(value).strip().lower())
    if not match or not float(match[1]):
        raise ValueError(f'{value!r} is not a duration; write it like "30s", "15min", "1h" or "2d"')
    return timedelta(seconds=float(match[1]) * SECONDS[match[2]])


def parse_delay(value: Any) -> timedelta:
    """Parse a duration that may be zero, so that a site can undo a default."""
    is_zero = re.fullmatch(r"0 ?(s|min|m|h|d)?", str(value).strip().lower())
    return timedelta() if is_zero else parse_duration(value)


def parse_update_every(value: Any) -> timedelta:
    every = parse_delay(value)
    if every % timedelta(minutes=1) or every > timedelta(hours=12):
        raise ValueError('give whole minutes up to 12 hours, like "15min", or "0" for never')
    return every


def parse_date(value: Any) -> date:
    if isinstance(value, datetime) and str(value)[11:19] == "00:00:00":
        return value.date()  # pandas has no plain dates.
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{str(value)!r} is not a date; write it like 2026-08-03") from None


def parse_date_or_time(value: Any) -> date | datetime:
    text = str(value).strip()
    try:
        edge = datetime.fromisoformat(text) if ":" in text else date.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a date or a time; write it like 2026-03-01 or 2026-03-01T12:00:00"
        ) from None
    # Beyond these, nanosecond timestamps overflow.
    if not 1700 <= edge.year <= 2200:
        raise ValueError(f"{text} lies in the year {edge.year}; use 1700 to 2200")
    return edge


def moment_of(edge: date | datetime, place: Place, is_end: bool = False) -> datetime:
    """Return a span's edge, which is local unless it has an offset. An end date is included."""
    if not isinstance(edge, datetime):
        return place.moment(edge + timedelta(is_end))
    return edge if edge.tzinfo else place.moment(edge.date(), edge.time())


def parse_clock_time(value: Any) -> time:
    if isinstance(value, time):
        return time(value.hour, value.minute)
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not match:
        raise ValueError(f'{value!r} is not a time of day; write it like "22:00", 00:00 to 23:59')
    return time(int(match[1]), int(match[2]))


def check_name(text: str) -> str:
    """Refuse a name that InfluxDB's line protocol would mangle."""
    if not text or len(text) > 256 or not text.isprintable() or re.search(r"\\($|[ ,=])", text):
        raise ValueError(
            f"{text[:60]!r} cannot be stored as a name; use 1 to 256 printable characters, "
            "with no backslash at the end or before a space, comma or equals sign"
        )
    return text


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Delay = Annotated[timedelta, BeforeValidator(parse_delay)]
UpdateEvery = Annotated[timedelta, BeforeValidator(parse_update_every)]
Day = Annotated[date, BeforeValidator(parse_date)]
DateOrTime = Annotated[date | datetime, BeforeValidator(parse_date_or_time)]
ClockTime = Annotated[time, BeforeValidator(parse_clock_time)]
Name = Annotated[str, AfterValidator(check_name)]
OneOrMore = BeforeValidator(as_list)
