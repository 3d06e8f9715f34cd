"""The paths of one forecast, their form as text, and what is made from them."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.paths.steps import means_between, places_of

COUNT = 200
CODES = 255
"""A value is kept in one byte, as a place between the lowest and the highest of its interval."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Equally likely courses of the load.

    Path `k` repeats the errors of the same past days at every site. So adding the sites' paths one
    by one gives a total whose members err together as much as they really do.
    """

    times: pd.DatetimeIndex
    """The UTC starts of consecutive intervals."""
    step: timedelta
    values: Floats
    """Mean power, shaped (paths, intervals)."""

    def to_text(self) -> str:
        """Return the values as Base64. They are rounded to 1/255 of each interval's range."""
        return base64.b64encode(zlib.compress(self._packed(), 1)).decode()

    @classmethod
    def from_text(cls, text: str, start: datetime, step: timedelta) -> "Paths":
        """Undo `to_text`, for paths whose first interval begins at `start`."""
        values = _unpacked(zlib.decompress(base64.b64decode(text)))
        times = pd.date_range(start, periods=values.shape[1], freq=step, unit="ns", name="time")
        return cls(times.tz_convert("UTC"), step, values)

    def rounded(self) -> "Paths":
        """Return the paths as `to_text` keeps them, so that storing them changes no figure."""
        return replace(self, values=_unpacked(self._packed()))

    def _packed(self) -> bytes:
        low, high = self.values.min(axis=0), self.values.max(axis=0)
        codes = np.rint(CODES * (self.values - low) / np.where(high > low, high - low, 1))
        ranges = np.stack([low, high], dtype="<f8")
        return bytes(ranges.tobytes() + codes.T.astype(np.uint8).tobytes())

    def between(self, start: datetime, end: datetime) -> "Paths":
        """Return the intervals that begin from `start` on and before `end`."""
        kept = slice(*self.times.searchsorted([start, end]))
        return Paths(self.times[kept], self.step, self.values[:, kept])

    def with_known(self, known: pd.Series) -> "Paths":
        """Return paths that all take the `known` values, such as today's readings so far.

        These may begin before the paths do, if they leave no gap.
        """
        known = known.dropna()
        times = self.times.union(known.index)
        values = np.empty((len(self.values), len(times)))
        values[:, times.get_indexer(self.times)] = self.values
        values[:, times.get_indexer(known.index)] = known.to_numpy(float)
        return Paths(times, self.step, values)

    def at_step(self, times: pd.DatetimeIndex, step: timedelta) -> "Paths":
        """Return each path's mean over other intervals, which must lie within these."""
        places = places_of(times.append(times[-1:] + step), self.times[0], self.step)
        return Paths(times, step, means_between(self.values, places))

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """Return each interval's quantiles, shaped (intervals, levels)."""
        return quantiles_of(self.values, levels).T

    def scenarios(self, count: int = COUNT) -> pd.DataFrame:
        """Return `count` paths as columns, the same on each call.

        Any number of them has the quantiles of all: they keep their ranks, and take new values.
        """
        values = self.values
        if count != len(values):
            by_energy = values.sum(axis=1).argsort(kind="stable")
            chosen = np.sort(by_energy[(even_levels(count) * len(values)).astype(int)])
            ranks = ranks_of(values)[chosen] + 0.0
            # A path that is taken more than once must not give the same scenario each time.
            ranks += np.random.default_rng(0).random(ranks.shape)
            values = np.take_along_axis(
                quantiles_of(values, even_levels(count)), ranks_of(ranks), axis=0
            )
        return pd.DataFrame(values.T, self.times).rename_axis(columns="scenario")


def _unpacked(packed: bytes) -> Floats:
    intervals = len(packed) // (16 + COUNT)
    low, high = np.frombuffer(packed, "<f8", 2 * intervals).reshape(2, -1)
    shares = np.frombuffer(packed, np.uint8, offset=16 * intervals).reshape(-1, COUNT).T / CODES
    return np.asarray(np.where(shares == 1, high, low + shares * (high - low)))


def even_levels(count: int) -> Floats:
    """Return the level that each of `count` equally likely values stands for, in order."""
    return (np.arange(count) + 0.5) / count


def quantiles_of(values: Floats, levels: Sequence[float] | Floats) -> Floats:
    """Return quantiles along the first axis, of values that stand at `even_levels`."""
    return np.asarray(np.quantile(values, levels, axis=0, method="hazen"))


def ranks_of(values: Floats) -> np.ndarray:
    """Return each value's rank along the first axis, from 0. NaN ranks last."""
    ranks = np.empty(values.shape, int)
    order = values.argsort(axis=0, kind="stable")
    np.put_along_axis(ranks, order, np.arange(len(values))[:, None], axis=0)
    return ranks
