"""Collects what was dropped or filled in, and words it once however often it happened."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Remarks:
    def __init__(self) -> None:
        self._seen: dict[str, tuple[int, int, int]] = {}
        self._span = (-(2**63), 2**63 - 1)

    def only_within(self, start: int, end: int) -> None:
        """Points read as context for a span are remarked on with their own span."""
        self._span = (start, end)

    def add(self, what: str, times: ArrayLike) -> None:
        """`times` are nanoseconds since 1970."""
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
            f"{what}: {count:,} {when((first, last), timezone)}"
            for what, (count, first, last) in self._seen.items()
        ]


def when(moments: Iterable[int | datetime], timezone: str) -> str:
    first, last = (
        f"{pd.to_datetime(moment, utc=True).tz_convert(timezone):%Y-%m-%d %H:%M}"
        for moment in moments
    )
    return f"at {first}" if first == last else f"from {first} to {last}"
