"""A roster says whom a total's forecast is for. Each issue keeps its own, and is scored by it.

So a later change of the members cannot rewrite a day's actuals or its scores.
"""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.contract import Floats
from forecasters.durations import SECOND_NS

Spans = tuple[tuple[int, int], ...]
"""The start and the end of each time in which a member counts, in Unix seconds."""
EVER, NEVER = -(2**33), 2**33
ALWAYS: Spans = ((EVER, NEVER),)
NEGLIGIBLE_SHARE = 0.01
"""This share of the load may lack readings, since in a large fleet some meter is always silent."""


class Entry(NamedTuple):
    """What a roster says of one member."""

    size: float
    """Its mean absolute load, which only serves to weigh it against the others."""
    spans: Spans = ALWAYS
    replaces: tuple[str, ...] = ()
    """The meters that measured the same load before it."""


Roster = Mapping[str, Entry]


class Period(NamedTuple):
    """A time, usually a day, and the roster of the forecast that was made for it."""

    start: datetime
    end: datetime
    roster: Roster


def within(spans: Spans, start: datetime, end: datetime) -> Spans:
    """Return what is left of the spans between two moments."""
    first, stop = int(start.timestamp()), int(end.timestamp())
    return tuple((max(a, first), min(b, stop)) for a, b in spans if a < stop and b > first)


def counts_at(spans: Spans, times: pd.DatetimeIndex) -> np.ndarray:
    """Return whether each interval, given by its start, lies in one of the spans."""
    is_counted, seconds = np.zeros(len(times), bool), _seconds(times)
    for span in spans:
        is_counted[slice(*seconds.searchsorted(span))] = True
    return is_counted


def counted(roster: Roster, start: datetime, end: datetime) -> dict[str, Spans]:
    """Return who counts between two moments, and when."""
    return {name: own for name, each in roster.items() if (own := within(each.spans, start, end))}


def measured_total(
    periods: Sequence[Period], times: pd.DatetimeIndex, read: Callable[[str], Floats]
) -> tuple[pd.Series, list[str]]:
    """Return the sum of the readings of each period's members, and those that lack too many.

    Nothing is estimated: the sum is NaN where more than a negligible share has no reading.
    `read` gives a meter's readings at the `times`. It is called once for each.
    """
    seconds, places = _seconds(times), defaultdict[str, list[tuple[slice, float]]](list)
    is_covered, whole = np.zeros(len(times), bool), np.zeros(len(times))
    for start, end, roster in periods:
        is_covered |= counts_at(within(ALWAYS, start, end), times)
        for name, spans in counted(roster, start, end).items():
            places[name] += [(slice(*seconds.searchsorted(s)), roster[name].size) for s in spans]

    total, lacking, gaps = np.zeros(len(times)), np.zeros(len(times)), {}
    for meters in _same_loads(places, [period.roster for period in periods]):
        sizes = np.zeros((len(meters), len(times)))
        for row, name in enumerate(meters):
            for place, size in places.get(name, ()):
                sizes[row, place] = max(size, 1e-100)  # A meter at zero must still report.
        load, size = _one_load(np.array([read(name) for name in meters]), sizes > 0), sizes.max(0)
        total += np.where(size > 0, np.nan_to_num(load), 0)
        whole += size
        if (is_gap := np.isnan(load) & (size > 0)).any():
            lacking += size * is_gap
            gaps[meters[0]] = np.packbits(is_gap)
    is_measured = is_covered & (lacking <= NEGLIGIBLE_SHARE * whole)
    # Before the first and after the last reading of all, no single member is to blame.
    spoilt = np.packbits(~is_measured & (lacking < whole))
    silent = [name for name, packed in gaps.items() if (packed & spoilt).any()]
    return pd.Series(np.where(is_measured, total, np.nan), times, name="load"), silent


def _same_loads(names: Iterable[str], rosters: Sequence[Roster]) -> list[list[str]]:
    """Return each name with the meters that came before or after it, the newest first."""
    successor = {
        old: name for roster in rosters for name, each in roster.items() for old in each.replaces
    }
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys((*names, *successor)):
        chain = [name]
        while (later := successor.get(chain[0])) and later not in chain:
            chain.insert(0, later)
        groups[chain[0]] = list(dict.fromkeys((*groups.get(chain[0], ()), *chain)))
    return list(groups.values())


def _one_load(readings: Floats, is_counted: np.ndarray) -> Floats:
    """Return the sum of the counted meters. Where none has a reading, another meter's stands in.

    Both arrays are shaped (meters, times).
    """
    is_read = ~np.isnan(readings)
    other = np.take_along_axis(readings, is_read.argmax(axis=0)[None], axis=0)[0]
    own = np.where(is_read & is_counted, readings, 0).sum(axis=0)
    return np.asarray(np.where((is_read & is_counted).any(axis=0), own, other))


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.as_unit("ns").asi8 // SECOND_NS)


def roster_text(roster: Roster) -> str:
    """Return the roster as compressed JSON in Base64."""
    rows = [(name, float(f"{each.size:.3g}"), *each[1:]) for name, each in roster.items()]
    return base64.b64encode(zlib.compress(json.dumps(rows).encode())).decode()


def roster_of(text: str) -> Roster:
    """Undo `roster_text`."""
    return {
        name: Entry(size, tuple(map(tuple, spans)), tuple(replaces))
        for name, size, spans, replaces in json.loads(zlib.decompress(base64.b64decode(text)))
    }
