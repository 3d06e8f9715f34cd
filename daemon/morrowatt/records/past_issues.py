"""What past issues tell the next forecast: their bands, and the outside forecasts as they were.

The issue log is not read, since an unfinished revision's numbers serve as well.
"""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, SECOND_NS
from forecasters.evaluation.outside import PREFIX
from morrowatt.records.forecasts import ARCHIVE, MAX_HORIZON, WIDENING
from morrowatt.records.issue import Issue, Scale
from morrowatt.records.schedule import due_slot, horizon_end
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import (
    Points,
    Selection,
    Store,
    Tags,
    nanoseconds,
    one_point,
    to_frame,
)

BANDS = "load_forecast_bands"
BAND = ("p10", "p50", "p90", WIDENING)
BAND_MEMORY = timedelta(days=60)
FLOAT = np.dtype("<f8")

Rows = dict[str, NDArray[Any]]
"""Columns by name, each shaped (rows,). They are no frame, since each site reads them nightly."""


def band_point(issue: Issue, fields: pd.DataFrame) -> Points:
    """Return the band of the archived `fields` as a single point.

    A store takes as long to send a point as to send an interval of the archive, and each issue
    needs the bands of many before it.
    """
    tags = {"site": issue.site, "model": issue.model, "run_at": f"{issue.slot.run_at:%H:%M}"}
    columns = fields.reindex(columns=BAND).to_numpy(FLOAT).T
    texts = {
        name: b64encode(own.tobytes()).decode() for name, own in zip(BAND, columns, strict=True)
    }
    scale = {"unit": issue.scale.unit, "step_seconds": issue.scale.step.total_seconds()}
    time = nanoseconds(issue.issued_at) + issue.revision
    return one_point(BANDS, tags, time, texts | scale | {"start": issue.start.timestamp()})


def read_past_bands(
    store: Store, name: str, site: Site, model: str, issued_at: datetime
) -> pd.DataFrame | None:
    """Return `Inputs.past_bands`: what the model issued at this run's time on the last days.

    Replays do not count, as they may have had observed weather. Nor do the issues of format 1,
    whose bands were made in another way, and which have no `widening`.
    """
    tags = {"site": name, "model": model, "run_at": f"{due_slot(site, issued_at).run_at:%H:%M}"}
    start, selection = issued_at - BAND_MEMORY, Selection(BANDS, tags=tags)
    points = store.read(selection, start - MAX_HORIZON, issued_at)
    packed = [row for piece in points for row in piece.timed_rows()]
    pieces = [_unpacked(time, row) for time, row in packed if _has_scale(row, site)]
    # Issues that are older than the first `band_point` have their bands only in the archive.
    first = datetime.fromtimestamp(packed[0][0] // SECOND_NS, UTC) if packed else issued_at
    if start < (end := min(issued_at, horizon_end(site, first))):
        for own, rows in _archived(store, site, tags, BAND, start, end):
            if own["role"] != "replayed":
                pieces.append(_where(rows, rows["issued_at"] < first.timestamp()))
    rows = _in_order_of_issue(pieces, BAND, site)
    counts = (nanoseconds(start) <= rows["time"]) & (rows["time"] < nanoseconds(issued_at))
    rows = _where(rows, counts & ~np.isnan(sum(rows[name] for name in BAND)))
    # Of several revisions, the last counts. Times are whole minutes, so the sum is a key.
    keys = (rows["time"] + rows["days_ahead"])[::-1]
    last = np.sort(len(keys) - 1 - np.unique(keys, return_index=True)[1])
    columns = {name: rows[name][last].astype(float) for name in ("days_ahead", *BAND)}
    return to_frame(rows["time"][last], columns) if len(last) else None


def read_outside_versions(
    store: Store, name: str, site: Site, vendors: Iterable[str], start: datetime, end: datetime
) -> pd.DataFrame:
    """Return a row for each interval of each published revision, the oldest revision first.

    It has a column `outside_NAME` for each vendor, `issued_at` in seconds, `days_ahead` and
    `run_at`.
    """
    fields = tuple(PREFIX + vendor for vendor in vendors)
    found = _archived(store, site, {"site": name, "role": "published"}, fields, start, end)
    pieces = [rows | {"run_at": np.full(len(rows["time"]), own["run_at"])} for own, rows in found]
    rows = _in_order_of_issue(pieces, (*fields, "run_at"), site)
    columns = {name: rows[name] for name in (*fields, "issued_at", "days_ahead")}
    return to_frame(rows["time"], columns).assign(run_at=rows["run_at"].astype(str))


def _has_scale(row: Mapping[str, Any], site: Site) -> bool:
    return bool(row["unit"] == site.unit and row["step_seconds"] == site.step.total_seconds())


def _unpacked(time: int, row: Mapping[str, Any]) -> Rows:
    """Return the rows of a `band_point`."""
    rows = {name: np.frombuffer(b64decode(row[name]), FLOAT) for name in BAND}
    count = len(rows[WIDENING])
    seconds = int(row["start"]) + int(row["step_seconds"]) * np.arange(count)
    return rows | {
        "time": seconds * SECOND_NS,
        "issued_at": np.full(count, time // SECOND_NS, float),
    }


def _archived(
    store: Store, site: Site, tags: Tags, fields: tuple[str, ...], start: datetime, end: datetime
) -> Iterator[tuple[Tags, Rows]]:
    """Yield the tags of each archived series, and its rows that have the site's unit and step."""
    numbers = (*fields, "issued_at")
    selection = Selection(ARCHIVE, (*numbers, "step_seconds", "unit"), tags)
    for points in store.read(selection, start, end):
        times, _ = points.column("unit")
        rows = {"time": times} | {name: points.column(name)[1] for name in numbers}
        yield points.tags, _where(rows, Scale.of(site).fits(points))


def _where(rows: Rows, chosen: NDArray[Any]) -> Rows:
    return {name: column[chosen] for name, column in rows.items()}


def _in_order_of_issue(pieces: list[Rows], fields: tuple[str, ...], site: Site) -> Rows:
    """Return the pieces' `time`, `issued_at` and fields as one, with the column `days_ahead`."""
    rows = {
        name: np.concatenate([piece[name] for piece in pieces] or [np.empty(0, np.int64)])
        for name in ("time", "issued_at", *fields)
    }
    rows = _where(rows, np.argsort(rows["issued_at"], kind="stable"))
    # An issue of midnight counts as one of the day before, as in a backtest.
    made = (rows["issued_at"].round().astype(np.int64) - 1) * SECOND_NS
    moments = pd.DatetimeIndex(np.append(rows["time"], made), tz="UTC")
    day, made_on = np.split(moments.tz_convert(site.timezone).tz_localize(None).asi8 // DAY_NS, 2)
    return rows | {"days_ahead": day - made_on}
