"""What the archive tells the next forecast: the past bands, and the outside forecasts as they were.

Each is one query. The issue log is not read, since an unfinished revision's numbers serve as well.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.durations import DAY_NS, SECOND_NS
from forecasters.evaluation.outside import PREFIX
from morrowatt.records.forecasts import ARCHIVE, WIDENING
from morrowatt.records.schedule import due_slot
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import Selection, Store, Tags, to_frame

BAND = ("p10", "p50", "p90", WIDENING)
BAND_MEMORY = timedelta(days=60)


def read_past_bands(
    store: Store, name: str, site: Site, model: str, issued_at: datetime
) -> pd.DataFrame | None:
    """Return `Inputs.past_bands`: what the model issued at this run's time on the last days.

    Replays do not count, as they may have had observed weather. Nor do the issues of format 1,
    whose bands were made in another way, and which have no `widening`.
    """
    tags = {"site": name, "model": model, "run_at": f"{due_slot(site, issued_at).run_at:%H:%M}"}
    rows = _read(store, site, tags, BAND, issued_at - BAND_MEMORY, issued_at)
    counts = ~rows["is_replayed"] & (rows["issued_at"] < issued_at.timestamp())
    places = np.flatnonzero(counts & ~np.isnan(sum(rows[name] for name in BAND)))
    keys = zip(rows["time"][places].tolist(), rows["days_ahead"][places].tolist(), strict=True)
    last = sorted(dict(zip(keys, places.tolist(), strict=True)).values())
    columns = {name: rows[name][last] for name in ("days_ahead", *BAND)}
    return to_frame(rows["time"][last], columns) if last else None


def read_outside_versions(
    store: Store, name: str, site: Site, vendors: Iterable[str], start: datetime, end: datetime
) -> pd.DataFrame:
    """Return a row for each interval of each published revision, the oldest revision first.

    It has a column `outside_NAME` for each vendor, `issued_at` in seconds, `days_ahead` and
    `run_at`.
    """
    fields = tuple(PREFIX + vendor for vendor in vendors)
    rows = _read(store, site, {"site": name, "role": "published"}, fields, start, end)
    columns = {name: rows[name] for name in (*fields, "issued_at", "days_ahead")}
    return to_frame(rows["time"], columns).assign(run_at=rows["run_at"])


def _read(
    store: Store, site: Site, tags: Tags, fields: tuple[str, ...], start: datetime, end: datetime
) -> dict[str, NDArray[Any]]:
    """Return the columns of the archived rows that have the site's unit and step.

    The rows are in order of issue. They are no frame yet, since each night of each site reads them.
    """
    numbers = (*fields, "issued_at")
    kinds = dict.fromkeys(numbers, float) | {"time": np.int64, "is_replayed": bool, "run_at": str}
    pieces: dict[str, list[NDArray[Any]]] = {n: [np.empty(0, kind)] for n, kind in kinds.items()}
    selection = Selection(ARCHIVE, (*numbers, "step_seconds", "unit"), tags)
    for points in store.read(selection, start, end):
        (times, units), (_, steps) = points.column("unit"), points.column("step_seconds")
        fits = (units.astype(object) == site.unit) & (steps == site.step.total_seconds())
        for name in numbers:
            pieces[name].append(points.column(name)[1][fits])
        pieces["time"].append(times[fits])
        pieces["is_replayed"].append(np.full(fits.sum(), points.tags["role"] == "replayed"))
        pieces["run_at"].append(np.full(fits.sum(), points.tags["run_at"]))
    order = np.argsort(np.concatenate(pieces["issued_at"]), kind="stable")
    rows = {name: np.concatenate(own)[order] for name, own in pieces.items()}
    # An issue of midnight counts as one of the day before, as in a backtest.
    made = (rows["issued_at"].round().astype(np.int64) - 1) * SECOND_NS
    moments = pd.DatetimeIndex(np.append(rows["time"], made), tz="UTC")
    day, made_on = np.split(moments.tz_convert(site.timezone).tz_localize(None).asi8 // DAY_NS, 2)
    return rows | {"days_ahead": day - made_on}
