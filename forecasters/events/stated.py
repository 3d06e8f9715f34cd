"""The events that the user states, and what their adjustments do to a load."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.contract import Floats
from forecasters.events.event import Event, Kind


def stated_events(config: ForecastConfig) -> list[Event]:
    """Return the adjustments and the closures."""
    place = config.place
    closures = [
        Event(place.moment(first), place.moment(last + timedelta(1)), Kind.CLOSURE, stated=True)
        for first, last in place.closures
    ]
    return [*(adjustment.event for adjustment in config.adjustments), *closures]


def share_of(event: Event, times: pd.DatetimeIndex, step: pd.Timedelta) -> Floats:
    """Return how much of each interval lies in the event, from 0 to 1."""
    starts, length = times.as_unit("ns").asi8 / 1e9, step.total_seconds()
    end = np.inf if event.end is None else event.end.timestamp()
    inside = np.minimum(starts + length, end) - np.maximum(starts, event.start.timestamp())
    return np.asarray(np.maximum(inside, 0) / length)


@dataclass(frozen=True)
class Effect:
    """The stated adjustments as `gain * load + offset`, each shaped (intervals,)."""

    gain: Floats
    offset: Floats

    @classmethod
    def of(cls, events: Iterable[Event], times: pd.DatetimeIndex, step: pd.Timedelta) -> "Effect":
        """Combine them: first every scale, then every addition, and a set load holds over both."""
        gain, offset = np.ones(len(times)), np.zeros(len(times))
        stated = [event for event in events if event.stated]
        for kind in Kind.SCALE, Kind.ADD, Kind.SET:
            for event in (event for event in stated if event.kind == kind):
                share = share_of(event, times, step)
                if kind == Kind.SCALE:
                    gain *= 1 - share + share * event.size
                elif kind == Kind.ADD:
                    offset += share * event.size
                else:
                    gain, offset = (1 - share) * gain, (1 - share) * offset + share * event.size
        return cls(gain, offset)

    def __bool__(self) -> bool:
        return bool((self.gain != 1).any() or self.offset.any())

    def apply(self, values: Floats) -> Floats:
        """Return values, shaped (intervals,) or (intervals, columns), as adjusted."""
        return np.asarray((self.gain * values.T + self.offset).T)

    def undo(self, values: Floats) -> Floats:
        """Return what the values would be without the adjustments; NaN where the load is set."""
        return np.asarray(((values.T - self.offset) / np.where(self.gain, self.gain, np.nan)).T)


def without_stated(load: pd.Series, config: ForecastConfig, step: pd.Timedelta) -> pd.Series:
    """Return the load without its adjustments, and without the readings above `ignore_above`."""
    if not config.adjustments and config.ignore_above is None:
        return load
    effect = Effect.of((each.event for each in config.adjustments), load.index, step)
    ordinary = pd.Series(effect.undo(load.to_numpy(float)), load.index)
    return ordinary if config.ignore_above is None else ordinary.mask(load > config.ignore_above)
