"""What an issue has learnt for its updates, and its form as text."""

import base64
import json
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.durations import HOUR
from forecasters.intraday.limits import Limits
from forecasters.intraday.ongoing import Ongoing
from forecasters.intraday.predictors import ErrorPaths, Places
from forecasters.intraday.regression import DAY_PARTS, part_of_day

REACH = timedelta(hours=12)
"""From this long after the newest reading, the forecast stays as it was issued."""
LARGEST_WEIGHT = 1e4
"""Weights are kept as 16-bit floats, since every issue stores some thousand."""


@dataclass(frozen=True, eq=False)
class Fade:
    """How a load's errors carry forward, and which of its readings can be believed."""

    limits: Limits
    leads: tuple[float, ...] = ()
    """The leads that were learnt, in hours; none if the history was too short."""
    noise: float = 0.0
    """The usual change of the error from one reading to the next."""
    sides: tuple[tuple[float, float], ...] = ()
    """For each lead, how many spreads p10 lies below the median, and p90 above it."""
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    """Shaped (parts of the UTC day, leads, predictors): of the error, then of the spread."""
    usual: Floats = field(default_factory=lambda: np.zeros((2, 1)))
    """The mean load and the mean error of the last days, shaped (2, intervals of the UTC day)."""
    ongoing: Ongoing = field(default_factory=Ongoing)

    def to_text(self) -> str:
        weights = np.clip(self.weights, -LARGEST_WEIGHT, LARGEST_WEIGHT)
        arrays = weights.astype("<f2"), self.usual.astype("<f4")
        packed = (base64.b64encode(array.tobytes()).decode() for array in arrays)
        fields = self.limits, self.leads, self.noise, self.sides, *packed, *self.ongoing
        return json.dumps(fields, separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str) -> "Fade":
        limits, leads, noise, sides, weights, usual, *rest = json.loads(text)
        limits, ongoing = Limits(*limits), Ongoing(*rest)
        if not leads:
            return cls(limits, ongoing=ongoing)
        weights = np.frombuffer(base64.b64decode(weights), "<f2").reshape(DAY_PARTS, len(leads), -1)
        usual = np.frombuffer(base64.b64decode(usual), "<f4").reshape(2, -1)
        return cls(limits, tuple(leads), noise, tuple(map(tuple, sides)), weights, usual, ongoing)

    def paths(
        self, times: pd.DatetimeIndex, actual: Floats, median: Floats, width: Floats
    ) -> ErrorPaths:
        """Return the paths of one forecast, from arrays shaped like its `times`."""
        usual = self.usual[:, intervals_of_day(times, self.usual.shape[1])].astype(float)
        actual, median, width, usual = (x[..., None] for x in (actual, median, width, usual))
        return ErrorPaths(actual, median, width, usual, HOUR // (times[1] - times[0]))

    def predict(
        self, paths: ErrorPaths, times: pd.DatetimeIndex, origin: int, targets: Places
    ) -> tuple[Floats, Floats]:
        """Return each target's expected error, and how far p10 and p90 lie from it (targets, 2)."""
        leads, origins = (targets - origin) / paths.per_hour, np.full(len(targets), origin)
        shares = np.transpose(
            [np.interp(leads, self.leads, one) for one in np.eye(len(self.leads))]
        )
        weights = shares @ self.weights[part_of_day(hours_of_day(times, paths.per_hour))[origin]]
        design = paths.of_error(origins, targets, self.noise)[..., 0]
        sizes, count = paths.of_spread(origins, targets)[..., 0], design.shape[1]
        spread = (weights[:, count:] * sizes).sum(axis=1, keepdims=True)
        return (weights[:, :count] * design).sum(axis=1), spread * (shares @ np.array(self.sides))


def intervals_of_day(times: pd.DatetimeIndex, per_day: int) -> Places:
    """Return the place of each time among the intervals of its UTC day."""
    places: Places = times.as_unit("ns").asi8 // (pd.Timedelta(days=1).value // per_day) % per_day
    return places


def hours_of_day(times: pd.DatetimeIndex, per_hour: int) -> Floats:
    """Return the middle of each interval in hours of the UTC day."""
    return (intervals_of_day(times, 24 * per_hour) + 0.5) / per_hour
