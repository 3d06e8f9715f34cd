"""Finds and lists the series of a database that seem to be meters or weather."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from morrowatt.cli.discovery.series_names import LOAD_UNITS, SeriesName
from morrowatt.inputs.resample import as_arrays
from morrowatt.inputs.selecting import describe_tags, identity
from morrowatt.inputs.spans import HOUR, Times, Values
from morrowatt.inputs.summary import number
from morrowatt.inputs.weather_series import SKY_TAGS, find_lead_tag
from morrowatt.settings.sources import Kind
from morrowatt.stores.measurements import is_own
from morrowatt.stores.protocol import Points, Selection, Store, search_latest
from morrowatt.units import WATTS

SEARCH_BACK = timedelta(days=732)
SEARCH_AHEAD = timedelta(days=16)
SILENT_AFTER = timedelta(days=2)
MAX_SAMPLED = 40
MAX_WEATHER_LISTED = 20
MIN_SAMPLE_POINTS = 200
# Collectors in containers get a new host name each time they are rebuilt.
HOST_TAG = "host"


@dataclass(frozen=True)
class Series:
    """A series in the database, and the time of its `last` point."""

    names: SeriesName
    source: dict[str, Any]
    """The settings that select just this series."""
    last: pd.Timestamp


@dataclass(frozen=True)
class Meter:
    """A series that seems to be a meter, and what a sample of its points shows."""

    found: Series
    kind: Kind
    unit: str
    unit_is_stated: bool
    spacing: timedelta
    """The usual time between points."""
    writes_on_change: bool
    """Whether it writes on change, and is often silent for over an hour."""
    last_value: float


@dataclass(frozen=True)
class Survey:
    meters: list[Meter]
    """The likeliest first."""
    unsampled: int
    weather: list[Series]


def survey(store: Store, now: datetime) -> Survey:
    """Find the store's meters and weather, and sample the likeliest meters."""
    schema = {
        measurement: fields
        for measurement, fields in store.schema().items()
        if not is_own(measurement)
    }
    every = _list_series(store, schema, now - SEARCH_BACK, now + SEARCH_AHEAD, now)
    every = every or _list_series(store, schema, datetime(1990, 1, 1, tzinfo=UTC), now, now)
    meters = [found for found in every if found.names.is_meter]
    # If no name suggests a meter, any number that is not weather may be the load.
    meters = meters or [found for found in every if not found.names.variable]
    newest = max((min(found.last, now) for found in meters), default=now)
    meters.sort(
        key=lambda found: (found.last < newest - SILENT_AFTER, -found.names.whole_load_score)
    )
    sampled = [_sample(store, found) for found in meters[:MAX_SAMPLED]]
    weather = [found for found in every if found.names.variable]
    return Survey(sampled, len(meters[MAX_SAMPLED:]), weather)


def _list_series(
    store: Store, schema: dict[str, list[str]], start: datetime, end: datetime, now: datetime
) -> list[Series]:
    return [
        found
        for measurement, fields in sorted(schema.items())
        for field in sorted(set(fields))
        for found in _series_of(
            search_latest(store, Selection(measurement, (field,)), start, end, now).series, field
        )
    ]


def _series_of(latest: list[Points], field: str) -> list[Series]:
    """Return a field's series, merging those that differ only in lead time, sky or host."""
    lead_tag = find_lead_tag([points.tags for points in latest])
    merged = (*SKY_TAGS, lead_tag or "")
    hosts = defaultdict(list)
    for points in latest:
        hosts[identity(points.tags, (*merged, HOST_TAG))].append(points)
    keys = sorted({key for points in latest for key in points.tags} - set(merged))

    found = []
    for group in hosts.values():
        newest = max(points.fields.index[-1] for points in group)
        active = {
            points.tags.get(HOST_TAG, ""): points
            for points in sorted(group, key=lambda points: points.fields.index[-1])
            if points.fields.index[-1] > newest - timedelta(hours=1)
        }
        ignore_host = HOST_TAG in keys and len(active) == 1
        for points in active.values():
            tags = {k: points.tags.get(k, "") for k in keys if not (ignore_host and k == HOST_TAG)}
            source = {
                "measurement": points.measurement,
                "field": field,
                "tags": tags,
                "ignore_tags": [HOST_TAG] if ignore_host else None,
                "lead_tag": lead_tag,
            }
            names = SeriesName(points.measurement, field, {k: v for k, v in tags.items() if v})
            found.append(Series(names, {k: v for k, v in source.items() if v}, newest))
    return found


def _sample(store: Store, found: Series) -> Meter:
    selection = Selection(
        found.names.measurement, (found.names.field,), found.source.get("tags", {})
    )
    for span in timedelta(hours=6), timedelta(days=14):
        pieces = store.read(selection, found.last - span, found.last + timedelta(seconds=1))
        times, values = as_arrays(pd.concat(points.fields.iloc[:, 0] for points in pieces))
        if len(times) >= MIN_SAMPLE_POINTS:
            break
    stated = found.names.unit if found.names.unit in LOAD_UNITS else None
    kind = _kind(values, stated, found.names)
    gaps = np.diff(times) if len(times) > 1 else np.array([0])
    usual = int(np.median(gaps))
    return Meter(
        found,
        kind,
        stated or _likeliest_unit(times, values, kind),
        bool(stated),
        timedelta(seconds=round(usual / 1e9)),
        writes_on_change=bool(
            np.mean(gaps == usual) < 0.8 and gaps[gaps > HOUR].sum() > 0.05 * gaps.sum()
        ),
        last_value=float(values[-1]) if len(values) else np.nan,
    )


def _kind(values: Values, unit: str | None, names: SeriesName) -> Kind:
    if unit in WATTS:
        return "power"
    moves = np.diff(values)[np.diff(values) != 0]
    says_energy = bool(unit) or "energy" in names.lower
    # A few rising values prove little, unless the name speaks of energy too.
    if (moves > 0).sum() >= 0.9 * len(moves) and (says_energy or len(moves) >= 10):
        return "counter"
    return "energy" if says_energy else "power"


def _likeliest_unit(times: Times, values: Values, kind: Kind) -> str:
    """Guess the unit from the values: a few hundred is far more often watts than kilowatts."""
    if len(values) < 2:
        return "W" if kind == "power" else "kWh"
    if kind == "power":
        return "W" if np.median(np.abs(values)) >= 100 else "kW"
    energy = np.diff(values) if kind == "counter" else values[:-1]
    per_hour = (energy * HOUR / np.diff(times))[energy > 0]
    return "Wh" if len(per_hour) and np.median(per_hour) >= 100 else "kWh"


def describe_survey(found: Survey, chosen: int) -> Iterator[str]:
    """Yield the lines that list the survey, with a star at the `chosen` meter."""
    yield "These seem to be meters (* is taken; --meter N takes another):"
    for position, meter in enumerate(found.meters, 1):
        unit = meter.unit if meter.unit_is_stated else "(no unit)"
        seconds = meter.spacing / timedelta(seconds=1)
        pace = f"{seconds:g} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        yield (
            f"{'*' if position == chosen else ' '}{position:3} {_name(meter.found)}: "
            f"{meter.kind}, about every {pace}, last {number(meter.last_value)} {unit} "
            f"at {meter.found.last:%Y-%m-%d %H:%M} UTC"
        )
    if found.unsampled:
        yield f"     and {found.unsampled:,} more; `each` makes a site of every tag value"
    yield "These seem to be weather:" if found.weather else "Nothing seems to be weather."
    weather = sorted(found.weather, key=lambda series: not series.names.is_outdoors)
    for series in weather[:MAX_WEATHER_LISTED]:
        until = f"until {series.last:%Y-%m-%d %H:%M} UTC"
        yield f"     {_name(series)}: {series.names.variable}, {until}"


def _name(found: Series) -> str:
    names = found.names
    tags = f" ({describe_tags(names.tags)})" if names.tags else ""
    return f"{names.measurement!r} {names.field!r}{tags}"
