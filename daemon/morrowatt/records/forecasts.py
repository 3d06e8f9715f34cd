"""A forecast's numbers as points: the archive and the components.

The archive keeps each forecast as it was issued; it is never rewritten, and scores come from it.
The components are the EMD bands of the last week, as the latest published forecast saw them.
What consumers read is in current.py.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from forecasters.contract import WEATHER
from forecasters.durations import DAY_NS, SECOND_NS
from forecasters.evaluation.table import Issued, forecast_table
from forecasters.pipeline import Forecast
from forecasters.place import Place
from morrowatt.inputs.spans import Times, Values
from morrowatt.inputs.weather_series import versions
from morrowatt.records.issue import Issue
from morrowatt.stores.protocol import (
    PlainPoints,
    Points,
    Selection,
    Store,
    Tags,
    nanoseconds,
    read_whole,
    to_frame,
    with_labels,
)

ARCHIVE = "load_forecast_archive"
PART = "part_"
COVARIATE = "covariate_"
WIDENING = "widening"
_EPOCH = pd.Timestamp(0).toordinal()
MAX_HORIZON = timedelta(days=10)
COMPONENTS = "load_components"


def archived_fields(forecast: Forecast, outside: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the numbers, the weather that they assumed, their parts and any outside forecasts."""
    assumed = forecast.weather.rename(columns=lambda n: n if n in WEATHER else COVARIATE + n)
    parts = [] if forecast.parts is None else [forecast.parts.add_prefix(PART)]
    widening = 1.0 if forecast.widening is None else forecast.widening
    widened = pd.Series(widening, forecast.values.index, name=WIDENING)
    return pd.concat([forecast.values, assumed, *parts, widened, outside], axis=1, sort=True)


def archive_points(issue: Issue, fields: pd.DataFrame) -> Iterator[Points]:
    labels = issue_labels(issue) | issue.scale.fields()
    times, cells = with_labels(Points(ARCHIVE, {}, fields), labels).cells()
    # Issues of different dates overlap in time. Their distance to the point tells them apart
    # with a few tag values, where the date itself would add series for ever.
    first = 0
    for day, run in groupby(time // DAY_NS for time in times):
        rows = slice(first, first := first + len(list(run)))
        tags = _tags(issue) | {"lead_days": str(day + _EPOCH - issue.slot.day.toordinal())}
        yield PlainPoints(ARCHIVE, tags, times[rows], {n: own[rows] for n, own in cells.items()})


def read_archive(
    store: Store, issues: Iterable[Issue], fields: tuple[str, ...] = ()
) -> dict[Issue, pd.DataFrame]:
    """Return the numbers of each of one site's issues that is archived whole.

    Without `fields`, all are read.
    """
    wanted = {
        _identity(_tags(i), i.issued_at.timestamp(), i.slot.day.toordinal()): i for i in issues
    }
    if not wanted:
        return {}
    tags = [_tags(issue).items() for issue in wanted.values()]
    shared = dict(set.intersection(*map(set, tags)))
    selection = Selection(ARCHIVE, (*fields, "issued_at") if fields else (), shared)
    start, end = min(i.start for i in wanted.values()), max(i.end for i in wanted.values())

    names: dict[str, None] = {}
    found: dict[Issue, list[tuple[int, Mapping[str, Sequence[Any]], int]]] = {}
    for points in store.read(selection, start, end):
        times, cells = points.cells()
        names |= dict.fromkeys(cells)
        offset = _EPOCH - int(points.tags["lead_days"])
        for row, (time, issued_at) in enumerate(zip(times, cells["issued_at"], strict=True)):
            if issue := wanted.get(_identity(points.tags, issued_at, time // DAY_NS + offset)):
                found.setdefault(issue, []).append((time, cells, row))
    tables = {}
    for issue, rows in found.items():
        if len(rows) == issue.intervals:
            rows.sort(key=itemgetter(0))
            columns = {
                n: [own[n][row] if n in own else None for _, own, row in rows] for n in names
            }
            tables[issue] = to_frame([time for time, _, _ in rows], columns)
    return tables


def read_forecasts(
    store: Store, wanted: Collection[tuple[Issue, date]], place: Place, fields: tuple[str, ...]
) -> pd.DataFrame:
    """Return the table of forecasts that one site's issues made, each for the local day beside it.

    Its further labels are `role`, `run_at`, `quality` and `token`.
    """
    archive, forecasts = read_archive(store, {issue for issue, _ in wanted}, fields), []
    for issue, day in wanted:
        if (rows := archive.get(issue)) is not None:
            edges = [nanoseconds(place.moment(day + timedelta(n))) for n in (0, 1)]
            first, stop = rows.index.as_unit("ns").asi8.searchsorted(edges)
            labels = {
                "role": issue.role,
                "run_at": f"{issue.slot.run_at:%H:%M}",
                "quality": issue.quality,
                "token": issue.token,
            }
            forecasts.append(
                Issued(issue.site, issue.issued_at, issue.model, rows.iloc[first:stop], labels)
            )
    return forecast_table(forecasts, place.timezone)


def read_assumed_weather(
    store: Store, site: str, variables: tuple[str, ...], start: datetime, end: datetime
) -> dict[str, pd.DataFrame]:
    """Return a version table, by variable, of the weather that published issues assumed.

    Replayed issues do not count, since they may have been given observations.
    """
    selection = Selection(ARCHIVE, (*variables, "issued_at"), {"site": site, "role": "published"})
    found = list(store.read(selection, start, end))

    def assumed(points: Points, name: str) -> tuple[Times, Values, Times]:
        (times, values), (_, issued_at) = points.column(name), points.column("issued_at")
        known = ~np.isnan(values + issued_at)
        return times[known], values[known], issued_at[known].astype(np.int64) * SECOND_NS

    return {name: versions(assumed(points, name) for points in found) for name in variables}


def issue_labels(issue: Issue) -> dict[str, str | float]:
    return {"issued_at": issue.issued_at.timestamp(), "quality": issue.quality}


def _tags(issue: Issue) -> dict[str, str]:
    return {
        "site": issue.site,
        "model": issue.model,
        "role": issue.role,
        "run_at": f"{issue.slot.run_at:%H:%M}",
        "revision": str(issue.revision),
    }


def _identity(tags: Tags, issued_at: float, day: int) -> tuple[Any, ...]:
    return tags["model"], tags["role"], tags["run_at"], tags["revision"], issued_at, day


def component_points(issue: Issue, components: pd.DataFrame) -> Points:
    points = Points(COMPONENTS, {"site": issue.site}, components)
    return with_labels(points, {"issued_at": issue.issued_at.timestamp()})


def read_components(store: Store, issue: Issue) -> pd.DataFrame | None:
    """Return the issue's EMD bands, or None if it has none or they were overwritten."""
    selection = Selection(COMPONENTS, tags={"site": issue.site})
    for points in read_whole(store, selection, issue.last_reading - timedelta(9), issue.end):
        rows = points.fields[points.fields["issued_at"] == issue.issued_at.timestamp()]
        if len(rows):
            return rows.drop(columns="issued_at").dropna(axis="columns", how="all")
    return None
