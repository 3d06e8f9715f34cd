"""The entries of a site's `exclude`, `closures` and `adjustments`: what its user knows of it."""

import re
from contextlib import suppress
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, SecretStr, field_validator, model_validator

from forecasters import events
from forecasters.place import Place
from morrowatt.settings.fields import DateOrTime, Day, Name, Section, moment_of
from morrowatt.settings.secrets import remember_secret

MAX_NOTE_LENGTH = 200
MAX_AMOUNT = 1e15
CALENDAR_SUFFIXES = (".ics", ".ical")


class Period(Section):
    """A span of time, local unless an offset is given. A plain date as `end` includes that day."""

    start: DateOrTime
    """The first day or moment."""
    end: DateOrTime
    """The last day, or the moment at which it ends."""

    @model_validator(mode="before")
    @classmethod
    def _check_table(cls, given: Any) -> Any:
        if not isinstance(table := _as_table(given), dict | Period):
            raise ValueError(
                'write a period like { start = 2024-12-24, end = 2024-12-26 }, as "START..END" or '
                "as a pair; to leave out meters, put `exclude` beside `each`"
            )
        return table

    def span(self, place: Place) -> tuple[datetime, datetime]:
        return moment_of(self.start, place), moment_of(self.end, place, is_end=True)


class Closure(Section):
    """Local days on which the site is shut or its people are away, both ends included."""

    start: Day
    """The first day."""
    end: Day
    """The last day."""

    @model_validator(mode="before")
    @classmethod
    def _check_table(cls, given: Any) -> Any:
        if is_one_day(given):
            return {"start": given, "end": given}
        if not isinstance(table := _as_table(given), dict | Closure):
            raise ValueError("write a closure like { start = 2026-08-03, end = 2026-08-14 }")
        return table

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(
                f"the closure from {self.start} to {self.end} ends before it starts; swap the dates"
            )
        return self


class Calendar(Section):
    """A calendar whose entries are closures. It has a `file`, a `url`, or the other two keys."""

    file: Path | None = None
    """An iCalendar file."""
    url: SecretStr | None = None
    """The address of one. It counts as a secret, since many hold a key."""
    source: Name | None = None
    """The name of a Home Assistant among the `[sources]`."""
    calendar: str | None = None
    """Its calendar entity, such as `calendar.away`."""

    @property
    def title(self) -> str:
        """Its name in messages, which gives no secret away."""
        if self.url:
            return f"the calendar at {urlsplit(self.url.get_secret_value()).hostname}"
        return f"the calendar {self.file}" if self.file else f"{self.calendar} of {self.source!r}"

    def within(self, folder: Path) -> "Calendar":
        """Return the calendar with its file's path resolved against the folder."""
        if self.file is None:
            return self
        return self.model_copy(update={"file": folder.absolute() / self.file.expanduser()})

    @field_validator("calendar")
    @classmethod
    def _check_entity(cls, entity: str | None) -> str | None:
        if entity is not None and not re.fullmatch(r"calendar\.[a-z0-9_]+", entity):
            raise ValueError('write the entity\'s id, like "calendar.away"')
        return entity

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None:
            return None
        text = url.get_secret_value().strip()
        try:
            parts = urlsplit(text)
            is_sound = bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound or parts.scheme not in ("http", "https", "webcal", "webcals"):
            raise ValueError('write the address like "https://example.org/holidays.ics"')
        remember_secret(text)
        if parts.scheme.startswith("webcal"):
            text = parts._replace(scheme="https").geturl()
        return SecretStr(text)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if [name for name, value in self if value] not in (
            ["file"], ["url"], ["source", "calendar"],
        ):  # fmt: skip
            raise ValueError(
                'write a calendar like "school.ics", "https://example.org/holidays.ics" or '
                '{ source = "home", calendar = "calendar.away" }'
            )
        return self


def _closure_or_calendar(given: Any) -> "Closure | Calendar":
    """Decide which of the two is meant, so that a mistake gets one message and not one of each."""
    if isinstance(given, str) and "://" in given:
        return Calendar(url=SecretStr(given))
    if names_calendar(given):
        return Calendar(file=Path(given))
    if isinstance(given, str) and not given.strip()[:1].isdigit():
        raise ValueError(
            f"{given!r} is neither a date like 2026-08-03, nor a calendar's address or .ics file"
        )
    is_table = isinstance(given, dict) and given.keys() & Calendar.model_fields.keys()
    return (Calendar if is_table or isinstance(given, Calendar) else Closure).model_validate(given)


ClosureOrCalendar = Annotated[Closure | Calendar, BeforeValidator(_closure_or_calendar)]


def _parse_amount(given: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and abs(float(given)) <= MAX_AMOUNT:
            return float(given)
    raise ValueError(
        f"{str(given)!r} is no finite number up to {MAX_AMOUNT:g}; write it like 300 or 1.4, "
        "without a unit"
    )


Amount = Annotated[float, BeforeValidator(_parse_amount)]


class Adjustment(Section):
    """A change of the load that the user knows of. It has one of `add`, `scale` and `set`."""

    start: DateOrTime
    """The first day or moment, local unless an offset is given."""
    end: DateOrTime | None = None
    """The last day, or the moment at which it ends. Without it, the change lasts."""
    add: Amount | None = None
    """So much more load, in the site's unit, or less if it is negative."""
    scale: Amount | None = None
    """A factor on the load. 1 says that nothing happened, whatever is detected."""
    set: Amount | None = None
    """The load itself, in the site's unit."""
    note: str = ""
    """What it is, for the explanation."""

    def at(self, place: Place) -> events.Adjustment:
        """Return it as the forecasters take it."""
        end = None if self.end is None else moment_of(self.end, place, is_end=True)
        start = moment_of(self.start, place)
        if end is not None and end <= start:
            raise ValueError(f"the adjustment from {self.start} must end after it starts")
        return events.Adjustment(start, end, self.add, self.scale, self.set, self.note)

    @model_validator(mode="before")
    @classmethod
    def _check_table(cls, given: Any) -> Any:
        if not isinstance(given, dict | Adjustment):
            raise ValueError(
                "write an adjustment like { start = 2027-01-12, end = 2027-01-14, add = 300 }"
            )
        return given

    @field_validator("note")
    @classmethod
    def _check_note(cls, note: str) -> str:
        note = " ".join(note.split())
        if len(note) > MAX_NOTE_LENGTH or any(c < " " or "\x7f" <= c <= "\x9f" for c in note):
            raise ValueError(f"a note may have {MAX_NOTE_LENGTH} printable characters; shorten it")
        return note

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        if (self.add, self.scale, self.set).count(None) != 2:
            raise ValueError(f"give the adjustment from {self.start} one of add, scale and set")
        if self.scale is not None and self.scale < 0:
            raise ValueError(
                f"the adjustment from {self.start} has a negative scale; use 0.6 for 40% less"
            )
        return self


def names_calendar(given: Any) -> bool:
    """Return whether this is the path or the address of a calendar."""
    if isinstance(given, str):
        return "://" in given or given.lower().endswith(CALENDAR_SUFFIXES)
    return isinstance(given, PathLike)


def is_one_day(given: Any) -> bool:
    return isinstance(given, str | date) and ".." not in str(given) and not names_calendar(given)


def _as_table(given: Any) -> Any:
    """Return START..END or a pair as a table of `start` and `end`, and anything else as it is."""
    edges = given.split("..", 1) if isinstance(given, str) and ".." in given else given
    if not isinstance(edges, list | tuple):
        return given
    if len(edges) != 2:
        raise ValueError("give pairs of a start and an end")
    return {"start": edges[0], "end": edges[1]}
