"""The regular load series that the rest of the program sees, and the notes on how it was made."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Readings:
    """Mean power on a regular grid, and which of its values were filled in."""

    load: pd.Series
    """Mean power by UTC interval start, on a gapless grid; missing is NaN."""
    filled: pd.Series
    """True where the value was spread over a gap rather than measured."""
    step: pd.Timedelta
    unit: str | None
    """W, kW, MW or GW; None for a file that names none."""
    notes: list[str] = field(default_factory=list)
    """What was dropped, filled in or assumed, in plain words."""

    @property
    def measured(self) -> pd.Series:
        """The load with filled-in values as NaN."""
        return self.load.mask(self.filled) if self.filled.to_numpy().any() else self.load.copy()

    @property
    def filled_load(self) -> pd.Series | None:
        """The filled-in values alone, if there are any."""
        return self.load.where(self.filled) if self.filled.any() else None


class NoteLog:
    """Counts what was dropped or filled in, to give one note for each kind of event."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[int, int, int]] = {}
        self._span = (-(2**63), 2**63 - 1)

    def only_within(self, start: int, end: int) -> None:
        """Ignore events outside this span, so that points read as context are not counted twice."""
        self._span = (start, end)

    def add(self, what: str, times: ArrayLike) -> None:
        """Record an event at each of `times`, which are nanoseconds since 1970."""
        moments = np.atleast_1d(times)
        moments = moments[(moments >= self._span[0]) & (moments < self._span[1])]
        if len(moments):
            count, first, last = self._seen.get(what, (0, moments.min(), moments.max()))
            self._seen[what] = (
                count + len(moments),
                min(first, moments.min()),
                max(last, moments.max()),
            )

    def notes(self, timezone: str) -> list[str]:
        return [
            f"{what}: {count:,} {describe_period((first, last), timezone)}"
            for what, (count, first, last) in self._seen.items()
        ]


def describe_period(moments: Iterable[int | datetime], timezone: str) -> str:
    """Return "at ..." or "from ... to ..." in local time, for a first and a last moment."""
    first, last = (
        f"{pd.to_datetime(moment, utc=True).tz_convert(timezone):%Y-%m-%d %H:%M}"
        for moment in moments
    )
    return f"at {first}" if first == last else f"from {first} to {last}"
