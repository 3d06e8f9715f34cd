"""Finds and lists the series of a database that seem to be meters or weather."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from forecasters.durations import HOUR_NS
from morrowatt.cli.discovery.series_names import LOAD_UNITS, SeriesName
from morrowatt.cli.discovery.toml_writer import Assumed
from morrowatt.errors import UserError
from morrowatt.files.folder.reading import FILE_TAG
from morrowatt.files.folder.source import FolderSource
from morrowatt.inputs.resample import as_arrays
from morrowatt.inputs.selecting import describe_tags, identity
from morrowatt.inputs.spans import Times, Values
from morrowatt.inputs.summary import number
from morrowatt.inputs.weather_series import SKY_TAGS, find_lead_tag
from morrowatt.settings.sources import ALL_FILES, Kind
from morrowatt.sources.protocol import UNIT_TAG, DataSource, HasTimeColumns, SourceError
from morrowatt.stores.measurements import is_own
from morrowatt.stores.protocol import Points, Readable, Selection, search_latest
from morrowatt.units import WATTS

SEARCH_BACK = timedelta(days=732)
# A source may have to scan all that a span holds, so the last weeks are tried first.
FIRST_SEARCH_BACK = timedelta(days=14)
# Prometheus holds thousands of metrics, so there only the likely names are looked at.
MAX_NAMES_LOOKED_AT = 100
SERVERS_METRICS = ("go_", "process_", "prometheus_", "promhttp_", "scrape_", "vm_")
SEARCH_AHEAD = timedelta(days=16)
SILENT_AFTER = timedelta(days=2)
MAX_SAMPLED = 40
MAX_ALIKE_LISTED = 3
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
    selection: Selection
    is_in_files: bool = False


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
    is_constant: bool


@dataclass(frozen=True)
class Survey:
    meters: list[Meter]
    """The likeliest first."""
    meter_series: list[Series]
    """Also those that were not sampled."""
    weather: list[Series]
    skipped: list[str]
    """Why some tables could not be read."""


def survey(server: Readable, now: datetime, zone: str = "UTC") -> Survey:
    """Find the server's meters and weather, and sample the likeliest meters.

    `zone` is the site's, in which a table's times may be.
    """
    schema, skipped = _schema(server), dict[str, str]()
    spans = [(now - SEARCH_BACK, now + SEARCH_AHEAD), (datetime(1990, 1, 1, tzinfo=UTC), now)]
    every: list[Series] = []
    if isinstance(server, DataSource):
        recent = now - FIRST_SEARCH_BACK, spans[0][1]
        every = _list_series(server, schema, *recent, now, zone, skipped)
        every = every if any(found.names.is_meter for found in every) else []
    for start, end in spans:
        every = every or _list_series(server, schema, start, end, now, zone, skipped)
    meters = [found for found in every if found.names.is_meter]
    # If no name suggests a meter, any number that is not weather may be the load.
    meters = meters or [found for found in every if not found.names.variable]
    newest = max((min(found.last, now) for found in meters), default=now)
    meters.sort(
        key=lambda found: (
            found.last < newest - SILENT_AFTER,
            not found.names.has_meter_field,
            -found.names.whole_load_score,
        )
    )
    sampled = []
    for found in meters[:MAX_SAMPLED]:
        try:
            sampled.append(_sample(server, found))
        except UserError as error:
            skipped[found.names.measurement] = str(error)
    # What never moves is a meter's number or its rating more often than a load.
    sampled.sort(key=lambda meter: meter.is_constant and not meter.found.names.has_meter_field)
    weather = [found for found in every if found.names.variable]
    return Survey(sampled, meters, weather, list(skipped.values()))


def _schema(server: Readable) -> dict[str, list[str]]:
    """Return the fields that are worth reading, by measurement."""
    schema = {name: fields for name, fields in server.schema().items() if not is_own(name)}
    if isinstance(server, DataSource) and server.terms.measurement == "metric":
        names = [SeriesName(name, "value", {}) for name in schema]
        names = [name for name in names if not name.measurement.startswith(SERVERS_METRICS)]
        if len(names) > MAX_NAMES_LOOKED_AT:
            names = [name for name in names if name.is_meter or name.variable]
        return {name.measurement: [name.field] for name in names}
    return schema


def _list_series(
    server: Readable,
    schema: dict[str, list[str]],
    start: datetime,
    end: datetime,
    now: datetime,
    zone: str,
    skipped: dict[str, str],
) -> list[Series]:
    """Return the series with a point in the span. Tables that cannot be read go into `skipped`."""
    found: list[Series] = []
    for measurement, fields in sorted(schema.items()):
        if measurement in skipped:
            continue
        try:
            table, settings = _table_of(server, measurement, fields, now, zone)
            own: list[Series] = []
            for field in sorted(set(fields)):
                selection = replace(table, fields=(field,))
                latest = search_latest(server, selection, start, end, now).series
                own += (_placed(server, one, settings) for one in _series_of(latest, selection))
            # A table's column of numbers may have turned out to tell its series apart.
            tags = {tag for one in own for tag in one.names.tags if settings or one.is_in_files}
            found += (one for one in own if one.names.field not in tags)
            if isinstance(server, FolderSource):
                faults = (
                    f for name in fields for f in server.faults(replace(table, fields=(name,)))
                )
                skipped |= {fault: fault for fault in faults if "is left out:" in fault}
        except UserError as error:
            skipped[measurement] = str(error)
        except SourceError as error:
            if error.cause == "unreachable":
                raise
            skipped[measurement] = str(error)
    return [_in_any_file(one, schema) for one in found]


def _in_any_file(found: Series, schema: dict[str, list[str]]) -> Series:
    """Drop a meter's `measurement` if its column is enough, so a correction may have any name."""
    is_enough = sum(found.names.field in fields for fields in schema.values()) == 1
    if not (found.is_in_files and found.names.is_meter and is_enough):
        return found
    return replace(found, source={k: v for k, v in found.source.items() if k != "measurement"})


def _table_of(
    server: Readable, measurement: str, fields: list[str], now: datetime, zone: str
) -> tuple[Selection, dict[str, Any]]:
    """Return the selection of a measurement, and the settings that name its time column."""
    selection = Selection(measurement)
    names = [SeriesName(measurement, field, {}) for field in fields]
    likeliest = max(names, key=lambda one: (one.is_meter, one.has_meter_field), default=None)
    if likeliest is None:
        return selection, {}
    if isinstance(server, FolderSource):
        is_apart = server.has_series_per_file(replace(selection, fields=(likeliest.field,)))
        return replace(selection, group_by=(FILE_TAG,) * is_apart), {}
    if not isinstance(server, HasTimeColumns) or not (column := server.time_column(selection)):
        return selection, {}
    name = column.name if column.is_certain else Assumed(column.name, "the first of several")
    selection = replace(selection, time_column=column.name)
    if column.has_zone:
        return selection, {"time_column": name}
    present = None if likeliest.variable else now
    sign = server.sign_of_local_times(replace(selection, fields=(likeliest.field,)), zone, present)
    own, why = (zone, f"the table {sign}") if sign else ("UTC", "the column does not say its zone")
    settings = {"time_column": name, "time_column_zone": Assumed(own, why)}
    return replace(selection, time_zone=own), settings


def _placed(server: Readable, found: Series, table: dict[str, Any]) -> Series:
    """Return the series with the settings that say in which source it is."""
    if not isinstance(server, DataSource):
        return found
    field = server.terms.field and found.names.field
    settings = {"source": server.name, **found.source, "field": field, **table}
    settings = {key: value for key, value in settings.items() if value and value != ALL_FILES}
    return replace(found, source=settings, is_in_files=isinstance(server, FolderSource))


def _series_of(latest: list[Points], selection: Selection) -> list[Series]:
    """Return a field's series, merging those that differ only in lead time, sky or host."""
    field, lead_tag = selection.fields[0], find_lead_tag([points.tags for points in latest])
    merged = (*SKY_TAGS, lead_tag or "")
    hosts = defaultdict(list)
    for points in sorted(latest, key=lambda points: sorted(points.tags.items())):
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
            chosen = {k: v for k, v in tags.items() if k != UNIT_TAG}
            source = {
                "measurement": points.measurement,
                "field": field,
                "tags": chosen,
                "ignore_tags": [HOST_TAG] if ignore_host else None,
                "lead_tag": lead_tag,
            }
            names = SeriesName(points.measurement, field, {k: v for k, v in tags.items() if v})
            settings = {k: v for k, v in source.items() if v}
            found.append(Series(names, settings, newest, replace(selection, tags=chosen)))
    return found


def _sample(server: Readable, found: Series) -> Meter:
    for span in timedelta(hours=6), timedelta(days=14):
        pieces = server.read(found.selection, found.last - span, found.last + timedelta(seconds=1))
        columns = [points.fields.iloc[:, 0] for points in pieces]
        times, values = as_arrays(pd.concat(columns) if columns else pd.Series())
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
            np.mean(gaps == usual) < 0.8 and gaps[gaps > HOUR_NS].sum() > 0.05 * gaps.sum()
        ),
        last_value=float(values[-1]) if len(values) else np.nan,
        is_constant=not np.diff(values).any(),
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
    per_hour = (energy * HOUR_NS / np.diff(times))[energy > 0]
    return "Wh" if len(per_hour) and np.median(per_hour) >= 100 else "kWh"


def describe_survey(found: Survey, taken: list[Series]) -> Iterator[str]:
    """Yield the lines that list the survey, with a star at the first few of the `taken` meters."""
    yield "These seem to be meters (* is taken; --meter N takes another):"
    unlisted = len(found.meter_series[MAX_SAMPLED:])
    for position, meter in enumerate(found.meters, 1):
        if meter.found in taken[MAX_ALIKE_LISTED:]:
            unlisted += 1
            continue
        unit = meter.unit if meter.unit_is_stated else "(no unit)"
        seconds = meter.spacing / timedelta(seconds=1)
        pace = f"{seconds:g} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        yield (
            f"{'*' if meter.found in taken else ' '}{position:3} {_name(meter.found)}: "
            f"{meter.kind}, about every {pace}, last {number(meter.last_value)} {unit} "
            f"at {meter.found.last:%Y-%m-%d %H:%M} UTC"
        )
    if unlisted:
        yield f"     and {unlisted:,} more"
    yield from (f"Not looked at: {reason}" for reason in found.skipped[:MAX_WEATHER_LISTED])
    yield "These seem to be weather:" if found.weather else "Nothing seems to be weather."
    weather = sorted(found.weather, key=lambda series: not series.names.is_outdoors)
    for series in weather[:MAX_WEATHER_LISTED]:
        until = f"until {series.last:%Y-%m-%d %H:%M} UTC"
        yield f"     {_name(series)}: {series.names.variable}, {until}"


def _name(found: Series) -> str:
    names = found.names
    tags = {key: value for key, value in names.tags.items() if key != UNIT_TAG}
    field = f" {names.field!r}" if "field" in found.source else ""
    name = "the files'" if names.measurement == ALL_FILES else repr(names.measurement)
    return f"{name}{field}" + (f" ({describe_tags(tags)})" if tags else "")
