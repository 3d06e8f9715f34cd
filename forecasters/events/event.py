"""An event, its words, and what a user would state to confirm or overrule it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from enum import StrEnum
from zoneinfo import ZoneInfo

from forecasters.errors import InvalidRequestError
from forecasters.place import Place


class Kind(StrEnum):
    """What happened, which also gives `Event.size` its meaning."""

    ADD = "add"
    """The load is higher by `size`."""
    SCALE = "scale"
    """The load is `size` times the usual."""
    SET = "set"
    """The load is `size`."""
    CLOSURE = "closure"
    """The site is shut. It has no size."""
    SPIKE = "spike"
    STUCK = "stuck"
    OUTAGE = "outage"
    """Faults of the meter. `size` is the median of their readings."""
    WRAPPED = "wrapped"
    """Negative readings were read as unsigned. `size` is that of the register."""
    REVERSED = "reversed"
    """The meter's sign is turned round."""
    EXPORT = "export"
    """The load feeds in for the first time, down to `size`."""
    DAILY_READINGS = "daily_readings"
    UNMEASURED_HOURS = "unmeasured_hours"
    """The meter is read once a day, or never at some times of day. They have no size."""
    SWITCHED = "switched"
    """The load is `size` whenever an input is beyond a threshold."""
    PLACEHOLDER = "placeholder"
    """An input holds the value `size` in place of real ones."""
    EXTREME_WEATHER = "extreme_weather"
    """The temperature reaches `size`, far beyond the history."""


FAULTS = frozenset({Kind.SPIKE, Kind.STUCK, Kind.OUTAGE})
ONLY_WIDENED = frozenset(
    {Kind.EXPORT, Kind.DAILY_READINGS, Kind.UNMEASURED_HOURS, Kind.EXTREME_WEATHER}
)
YEARLESS = timedelta(days=300)
"""Dates that lie within so long of each other are clear without their years."""


@dataclass(frozen=True)
class Statement:
    """An entry for one of a site's lists: `adjustments` or `exclude`."""

    setting: str
    start: datetime
    end: datetime | None
    amount: Mapping[str, float] = field(default_factory=dict)
    """For an adjustment: one of `add`, `scale` and `set`."""

    def entry(self, place: Place) -> dict[str, date | float]:
        """Return the keys and values as a user writes them: local, and whole days as dates."""
        start, end = _local_span(self.start, self.end, place)
        return {"start": start, **({} if end is None else {"end": end}), **self.amount}

    def line(self, place: Place) -> str:
        """Return the line of TOML to paste into the site's settings."""
        pairs = ", ".join(
            f"{key} = {value.isoformat() if isinstance(value, date) else f'{value:g}'}"
            for key, value in self.entry(place).items()
        )
        return f"{self.setting} = [{{ {pairs} }}]"


@dataclass(frozen=True)
class Event:
    start: datetime
    end: datetime | None
    """The moment at which it is over, or None if it lasts."""
    kind: Kind
    size: float = math.nan
    stated: bool = False
    note: str = ""
    input: str = ""
    """The covariate that it concerns, if any."""

    def describe(self, place: Place, unit: str = "", with_year: bool = False) -> str:
        """Say it in words, such as "40% higher from 11 to 15 January; left out".

        The year is named if it is asked for, or if the event is long.
        """
        with_year = with_year or (self.end or self.start) - self.start > YEARLESS
        when = _when(self.start, self.end, place, with_year)
        words = f"{self._what(unit)} {when}; {self._treatment}"
        return f"{words} ({self.note})" if self.note and self.kind != Kind.SWITCHED else words

    @property
    def confirmation(self) -> Statement | None:
        """What makes a detected event a stated one."""
        if self.stated:
            return None
        if self.kind in FAULTS:
            return Statement("exclude", self.start, self.end)
        if self.kind not in (Kind.ADD, Kind.SCALE):
            return None
        size = float(f"{self.size:.3g}")
        return Statement("adjustments", self.start, self.end, {self.kind.value: size})

    @property
    def overruling(self) -> Statement | None:
        """What says that a detected event was none, so that its readings are learnt as they are."""
        if self.stated or self.kind in (Kind.DAILY_READINGS, Kind.UNMEASURED_HOURS):
            return None
        end = self.end or self.start + timedelta(days=1)
        return Statement("adjustments", self.start, end, {"scale": 1})

    @property
    def overrules(self) -> bool:
        """Whether it states that nothing happened."""
        return (self.kind, self.size) in ((Kind.SCALE, 1), (Kind.ADD, 0))

    @property
    def is_new_level(self) -> bool:
        """Whether it is a detected change of the load that goes on."""
        return not self.stated and self.end is None and self.kind in (Kind.ADD, Kind.SCALE)

    def _what(self, unit: str) -> str:
        def amount(size: float) -> str:
            return f"{float(f'{size:.3g}'):,.10g} {unit}".strip()

        if self.overrules:
            return "nothing unusual"
        match self.kind:
            case Kind.ADD:
                return f"{amount(abs(self.size))} {'higher' if self.size > 0 else 'lower'}"
            case Kind.SCALE if 0.1 <= self.size < 2:
                return f"{abs(self.size - 1):.0%} {'higher' if self.size > 1 else 'lower'}"
            case Kind.SCALE:
                return f"{float(f'{self.size:.3g}'):,.10g} times the usual load"
            case Kind.SET:
                return f"at {amount(self.size)}"
            case Kind.CLOSURE:
                return "closed"
            case Kind.SPIKE:
                return f"a spike of {amount(self.size)}"
            case Kind.STUCK:
                return f"stuck at {amount(self.size)}"
            case Kind.OUTAGE:
                return "an outage"
            case Kind.WRAPPED:
                return f"negative readings wrapped round to about {amount(self.size)}"
            case Kind.REVERSED:
                return "the sign turned round"
            case Kind.EXPORT:
                return f"feeding in up to {amount(-self.size)}, which it never did before,"
            case Kind.DAILY_READINGS:
                return "one reading a day"
            case Kind.UNMEASURED_HOURS:
                return "some hours never measured"
            case Kind.SWITCHED:
                return f"at {amount(self.size)} whenever {self.input} is {self.note},"
            case Kind.PLACEHOLDER:
                return f"{self.input} stuck at {self.size:g}"
            case Kind.EXTREME_WEATHER:
                return f"a {self.input} of {self.size:.0f}°, far beyond the history,"

    @property
    def _treatment(self) -> str:
        if self.stated:
            return "as stated"
        if self.kind in (Kind.WRAPPED, Kind.REVERSED):
            return "repaired"
        if self.kind in ONLY_WIDENED:
            return "the band is widened"
        return "followed" if self.end is None else "left out"


@dataclass(frozen=True)
class Adjustment:
    """The user's statement that the load is raised, scaled or set over a span, past or coming.

    `scale=1` says that nothing happened, and overrules the events that are detected in its span.
    """

    start: datetime
    end: datetime | None = None
    """The moment at which it is over, or None if it lasts."""
    add: float | None = None
    scale: float | None = None
    set: float | None = None
    note: str = ""

    def __post_init__(self) -> None:
        for moment in self.start, self.end:
            if moment is not None and getattr(moment, "tzinfo", None) is None:
                raise InvalidRequestError(f"the adjustment's time {moment} needs a time zone")
        name = f"the adjustment from {self.start:%Y-%m-%d %H:%M %Z}"
        if self.end is not None and self.end <= self.start:
            raise InvalidRequestError(f"{name} must end after it starts")
        sizes = [size for size in (self.add, self.scale, self.set) if size is not None]
        if len(sizes) != 1 or not math.isfinite(sizes[0]):
            raise InvalidRequestError(f"{name} needs a number for one of add, scale and set")
        if self.scale is not None and self.scale < 0:
            raise InvalidRequestError(f"{name} has a negative scale; use 0.6 for 40% less")

    @property
    def event(self) -> Event:
        sizes = {Kind.ADD: self.add, Kind.SCALE: self.scale, Kind.SET: self.set}
        ((kind, size),) = ((kind, size) for kind, size in sizes.items() if size is not None)
        return Event(self.start, self.end, kind, float(size), stated=True, note=self.note)


def _local_span(start: datetime, end: datetime | None, place: Place) -> tuple[date, date | None]:
    """Return local times, or for a midnight the first or the last day."""

    def local(moment: datetime, days_back: int) -> date:
        clock = datetime.fromtimestamp(moment.timestamp(), ZoneInfo(place.timezone))
        if clock.time() == time():
            return clock.date() - timedelta(days_back)
        # The second of a doubled hour needs its offset.
        return clock if clock.fold else clock.replace(tzinfo=None)

    return local(start, 0), None if end is None else local(end, 1)


def _when(start: datetime, end: datetime | None, place: Place, with_year: bool) -> str:
    def words(moment: date) -> str:
        clock = f" {moment:%H:%M}" if isinstance(moment, datetime) else ""
        year = f" {moment.year}" if with_year else ""
        return f"{moment.day} {moment:%B}{year}{clock}"

    first, last = _local_span(start, end, place)
    if last is None:
        return f"from {words(first)} on"
    if isinstance(first, datetime) and isinstance(last, datetime) and first.date() == last.date():
        return f"on {words(first.date())} from {first:%H:%M} to {last:%H:%M}"
    if isinstance(first, datetime) and first.date() == last:
        return f"on {words(last)} from {first:%H:%M} to 24:00"
    if isinstance(last, datetime) and first == last.date():
        return f"on {words(first)} from 00:00 to {last:%H:%M}"
    if first == last:
        return f"on {words(first)}"
    are_days = not isinstance(first, datetime) and not isinstance(last, datetime)
    if are_days and (first.year, first.month) == (last.year, last.month):
        return f"from {first.day} to {words(last)}"
    return f"from {words(first)} to {words(last)}"
