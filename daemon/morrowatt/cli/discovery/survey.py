"""Finds the series of a database that seem to be meters or weather."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from morrowatt.cli.discovery.clues import LOAD_UNITS, Named
from morrowatt.inputs.resample import as_arrays
from morrowatt.inputs.selecting import identity
from morrowatt.inputs.spans import HOUR, Times, Values
from morrowatt.inputs.weather_series import SKY_TAGS, find_lead_tag
from morrowatt.settings.sources import Kind
from morrowatt.stores.protocol import Points, Selection, Store
from morrowatt.units import WATTS

OWN_MEASUREMENTS = ("load_forecast", "load_actual", "load_history", "load_rollup", "open_meteo")
SEARCHED = timedelta(days=732)
AHEAD = timedelta(days=16)
SILENT_AFTER = timedelta(days=2)
MAX_SAMPLED = 40
ENOUGH_POINTS = 200
# Collectors in containers get a new host name each time they are rebuilt.
PASSING_TAG = "host"


@dataclass(frozen=True)
class Found:
    names: Named
    source: dict[str, Any]
    """The settings that select just this series."""
    last: pd.Timestamp


@dataclass(frozen=True)
class Meter:
    found: Found
    kind: Kind
    unit: str
    unit_is_stated: bool
    spacing: timedelta
    """The usual time between points."""
    pauses: bool
    """Whether it writes on change, and is often silent for over an hour."""
    last_value: float


@dataclass(frozen=True)
class Survey:
    meters: list[Meter]
    """The likeliest first."""
    unsampled: int
    weather: list[Found]


def survey(store: Store, now: datetime) -> Survey:
    schema = {
        measurement: fields
        for measurement, fields in store.schema().items()
        if not measurement.startswith((*OWN_MEASUREMENTS, "morrowatt"))
    }
    every = _every_series(store, schema, now - SEARCHED, now + AHEAD)
    every = every or _every_series(store, schema, datetime(1990, 1, 1, tzinfo=UTC), now)
    meters = [found for found in every if found.names.is_meter]
    # Where no name tells, any number that is not weather may be the load.
    meters = meters or [found for found in every if not found.names.variable]
    newest = max((min(found.last, now) for found in meters), default=now)
    meters.sort(key=lambda found: (found.last < newest - SILENT_AFTER, -found.names.wholeness))
    sampled = [_sample(store, found) for found in meters[:MAX_SAMPLED]]
    weather = [found for found in every if found.names.variable]
    return Survey(sampled, len(meters[MAX_SAMPLED:]), weather)


def _every_series(
    store: Store, schema: dict[str, list[str]], start: datetime, end: datetime
) -> list[Found]:
    return [
        found
        for measurement, fields in sorted(schema.items())
        for field in sorted(set(fields))
        for found in _series_of(store.latest(Selection(measurement, (field,)), start, end), field)
    ]


def _series_of(latest: list[Points], field: str) -> list[Found]:
    lead_tag = find_lead_tag([points.tags for points in latest])
    merged = (*SKY_TAGS, lead_tag or "")
    hosts = defaultdict(list)
    for points in latest:
        hosts[identity(points.tags, (*merged, PASSING_TAG))].append(points)
    keys = sorted({key for points in latest for key in points.tags} - set(merged))

    found = []
    for group in hosts.values():
        newest = max(points.fields.index[-1] for points in group)
        active = {
            points.tags.get(PASSING_TAG, ""): points
            for points in sorted(group, key=lambda points: points.fields.index[-1])
            if points.fields.index[-1] > newest - timedelta(hours=1)
        }
        passing = PASSING_TAG in keys and len(active) == 1
        for points in active.values():
            tags = {k: points.tags.get(k, "") for k in keys if not (passing and k == PASSING_TAG)}
            source = {
                "measurement": points.measurement,
                "field": field,
                "tags": tags,
                "ignore_tags": [PASSING_TAG] if passing else None,
                "lead_tag": lead_tag,
            }
            names = Named(points.measurement, field, {k: v for k, v in tags.items() if v})
            found.append(Found(names, {k: v for k, v in source.items() if v}, newest))
    return found


def _sample(store: Store, found: Found) -> Meter:
    selection = Selection(
        found.names.measurement, (found.names.field,), found.source.get("tags", {})
    )
    for span in timedelta(hours=6), timedelta(days=14):
        pieces = store.read(selection, found.last - span, found.last + timedelta(seconds=1))
        times, values = as_arrays(pd.concat(points.fields.iloc[:, 0] for points in pieces))
        if len(times) >= ENOUGH_POINTS:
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
        pauses=bool(np.mean(gaps == usual) < 0.8 and gaps[gaps > HOUR].sum() > 0.05 * gaps.sum()),
        last_value=float(values[-1]) if len(values) else np.nan,
    )


def _kind(values: Values, unit: str | None, names: Named) -> Kind:
    if unit in WATTS:
        return "power"
    moves = np.diff(values)[np.diff(values) != 0]
    says_energy = bool(unit) or "energy" in names.lower
    # A few rising values prove little, unless the name speaks of energy too.
    if (moves > 0).sum() >= 0.9 * len(moves) and (says_energy or len(moves) >= 10):
        return "counter"
    return "energy" if says_energy else "power"


def _likeliest_unit(times: Times, values: Values, kind: Kind) -> str:
    """Far more meters read some hundred watts than some hundred kilowatts."""
    if len(values) < 2:
        return "W" if kind == "power" else "kWh"
    if kind == "power":
        return "W" if np.median(np.abs(values)) >= 100 else "kW"
    energy = np.diff(values) if kind == "counter" else values[:-1]
    per_hour = (energy * HOUR / np.diff(times))[energy > 0]
    return "Wh" if len(per_hour) and np.median(per_hour) >= 100 else "kWh"
