"""The daily runs of a site, and their gates."""

from datetime import date, datetime, time, timedelta
from typing import Any, Self

from pydantic import model_validator

from forecasters.place import Place
from morrowatt.settings.fields import ClockTime, Section, parse_clock_time

USUAL_GATE = timedelta(hours=3)
MIDNIGHT = time(0)


class Run(Section):
    """An entry of `run_at`: a time, or a table with these keys."""

    time: ClockTime
    """The local time at which the forecast is made."""
    gate: ClockTime | None = None
    """The local time at which it is acted on, and as of which it is scored. By default 3 hours
    later, or midnight if that is sooner."""

    def gate_on(self, day: date, place: Place) -> datetime:
        """Return the gate of this run on a local day."""
        start, midnight = place.moment(day, self.time), place.moment(day + timedelta(1))
        if self.gate is None:
            return min(start + USUAL_GATE, midnight)
        # A time in the hour that the clock skips may fall later than a gate just after that hour.
        gate = midnight if self.gate == MIDNIGHT else place.moment(day, self.gate)
        return gate if gate > start else start + timedelta(hours=1)

    @model_validator(mode="before")
    @classmethod
    def _from_time(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return given | {"gate": MIDNIGHT} if given.get("gate") == "24:00" else given
        return given if isinstance(given, Run) else {"time": parse_clock_time(given)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gate and self.gate != MIDNIGHT and self.gate <= self.time:
            raise ValueError(
                f"the gate {self.gate:%H:%M} is not after its run at {self.time:%H:%M}; "
                'give a later time of the same day, or "24:00"'
            )
        return self
