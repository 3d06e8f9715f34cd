"""Reads one weather variable or covariate, with the time at which each value became known."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.durations import MINUTE_NS
from forecasters.grid import MAX_WEATHER_GAP
from morrowatt.errors import UserError
from morrowatt.inputs.resample import as_arrays, duration_ns
from morrowatt.inputs.selecting import describe, identity, selection_of, several_series, values_of
from morrowatt.inputs.spans import Flags, Times, Values
from morrowatt.settings.fields import SECONDS
from morrowatt.settings.sources import ForecastSource
from morrowatt.stores.protocol import Readable, Tags

UNKNOWN = -(2**62)
"""In place of the time at which a value became known, where the store does not tell."""
LEAD = re.compile(r"\+?(\d{1,6}(?:\.\d+)?) ?(s|min|m|h|d)")
ISSUE_TIME = r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d:?\d\d)"
# Telegraf's OpenWeatherMap input marks observations so, and tags each point with the sky.
OBSERVED = ("*", "")
SKY_TAGS = ("condition_id", "condition_main")
AVERAGING_BIN_NS = 5 * MINUTE_NS


def read_versions(
    server: Readable, source: ForecastSource, start: datetime, end: datetime
) -> pd.DataFrame:
    """Return a table of `time`, `value` and `known_at`, with a row per moment and lead time."""
    pieces: list[tuple[Tags, Times, Values]] = [
        (points.tags, *_coarsened(*as_arrays(values_of(source, points))))
        for points in server.read(selection_of(source), start, end)
        if source.field in points.fields
    ]
    lead_tag = source.lead_tag or find_lead_tag([tags for tags, _, _ in pieces])
    ignored = (*source.ignore_tags, *SKY_TAGS, lead_tag or "")
    if len(series := {identity(tags, ignored) for tags, _, _ in pieces}) > 1:
        remedy = "if it tells forecasts for one moment apart, name it in `lead_tag` instead"
        raise UserError(f"{several_series(source, series)}; {remedy}")
    return versions(
        (times, values, _known_at(source, tags.get(lead_tag, ""), times) if lead_tag else UNKNOWN)
        for tags, times, values in pieces
    )


def versions(pieces: Iterable[tuple[Times, Values, Times | int]]) -> pd.DataFrame:
    """Join pieces of times, values and when they became known into one version table."""
    none = np.empty(0, np.int64)
    parts = [(none, np.empty(0), none)]
    parts += [
        (times, values, np.broadcast_to(known, times.shape)) for times, values, known in pieces
    ]
    columns = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(dict(zip(("time", "value", "known_at"), columns, strict=True)))


def latest_known(table: pd.DataFrame, cutoff: int) -> pd.DataFrame:
    """Return the newest version of each moment that was known by the cutoff, by UTC time."""
    times, known_at = table["time"].to_numpy(), table["known_at"].to_numpy()
    rows = newest_rows(times, known_at, known_at <= cutoff)
    index = pd.DatetimeIndex(times[rows].astype("datetime64[ns]"), tz="UTC", name="time")
    return table.take(rows).set_axis(index)


def newest_rows(times: Times, known_at: Times, usable: Flags) -> Times:
    """Return the position of each moment's newest usable version, in order of time."""
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((known_at[rows], times[rows]))]
    is_last: Flags = np.diff(times[rows], append=-UNKNOWN) != 0
    return rows[is_last]


def fill_gaps(best: pd.Series, other: pd.Series) -> pd.Series:
    """Return `best`, with the points of `other` before it, after it and in its long gaps."""
    if best.empty or other.empty:
        return other if best.empty else best
    edges = np.r_[UNKNOWN, best.index.asi8, -UNKNOWN - 1]
    after = np.searchsorted(edges, other.index.asi8)
    in_gap = edges[after] - edges[after - 1] > duration_ns(MAX_WEATHER_GAP)
    return pd.concat([best, other[in_gap & (edges[after] != other.index.asi8)]]).sort_index()


def find_lead_tag(tag_sets: list[Tags]) -> str | None:
    """Return a tag that varies, and whose values all read like lead times or issue times."""
    for key in sorted({key for tags in tag_sets for key in tags}):
        values = {tags.get(key, "") for tags in tag_sets}
        # A bare number may as well be a station's, so the tag's name has to speak for it.
        unit = (
            "[hd]?" if re.fullmatch(r"(?i)(lead|horizon)(_?time)?(_?h|_?hours)?", key) else "[hd]"
        )
        fits = re.compile(rf"\+?\d{{1,6}}{unit}|{ISSUE_TIME}").fullmatch
        if len(values) > 1 and all(value in OBSERVED or fits(value) for value in values):
            return key
    return None


def _known_at(source: ForecastSource, lead: str, times: Times) -> Times | int:
    """Return when the values with this lead tag became known."""
    if lead in OBSERVED:
        return times
    if match := LEAD.fullmatch(f"{lead}h" if lead[-1].isdecimal() else lead):
        return times - duration_ns(timedelta(seconds=float(match[1]) * SECONDS[match[2]]))
    try:
        issued = datetime.fromisoformat(lead)
        if issued.tzinfo:
            return int(pd.Timestamp(issued).value)
    except (ValueError, OverflowError):
        pass
    raise UserError(
        f"{describe(source)} has {lead!r} in its lead_tag; that tag must hold lead times "
        "such as 24h, or issue times such as 2024-05-01T06:00Z"
    )


def _coarsened(times: Times, values: Values) -> tuple[Times, Values]:
    """Reduce a sensor that writes every few seconds to five-minute means, to bound memory."""
    if len(times) < 100 or np.median(np.diff(times)) >= MINUTE_NS / 2:
        return times, values
    bins, which, counts = np.unique(
        times // AVERAGING_BIN_NS, return_inverse=True, return_counts=True
    )
    return bins * AVERAGING_BIN_NS, np.bincount(which, values) / counts
