"""What the archive tells the next forecast: the past bands, and the outside forecasts as they were.

Each is one query. The issue log is not read, since an unfinished revision's numbers serve as well.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta

import pandas as pd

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
    rows = _read(store, site, tags, BAND, issued_at - BAND_MEMORY, issued_at).dropna()
    rows = rows[(rows["role"] != "replayed") & (rows["issued_at"] < issued_at.timestamp())]
    rows = rows[~pd.MultiIndex.from_arrays([rows.index, rows["days_ahead"]]).duplicated("last")]
    return rows[["days_ahead", *BAND]] if len(rows) else None


def read_outside_versions(
    store: Store, name: str, site: Site, vendors: Iterable[str], start: datetime, end: datetime
) -> pd.DataFrame:
    """Return a row for each interval of each published revision, the oldest revision first.

    It has a column `outside_NAME` for each vendor, `issued_at` in seconds, `days_ahead` and
    `run_at`.
    """
    fields = tuple(PREFIX + vendor for vendor in vendors)
    return _read(store, site, {"site": name, "role": "published"}, fields, start, end)


def _read(
    store: Store, site: Site, tags: Tags, fields: tuple[str, ...], start: datetime, end: datetime
) -> pd.DataFrame:
    """Return the archived rows that have the site's unit and step, by time, in order of issue."""
    numbers = [*fields, "issued_at", "step_seconds"]
    pieces = [
        points.fields.assign(role=points.tags["role"], run_at=points.tags["run_at"])
        for points in store.read(Selection(ARCHIVE, (*numbers, "unit"), tags), start, end)
    ]
    rows = pd.concat(pieces) if pieces else to_frame([], {})
    rows = rows.reindex(columns=[*numbers, "unit", "role", "run_at"])
    rows = rows[(rows["unit"] == site.unit) & (rows["step_seconds"] == site.step.total_seconds())]
    rows = rows.astype(dict.fromkeys(numbers, float)).sort_values("issued_at", kind="stable")
    # An issue of midnight counts as one of the day before, as in a backtest.
    made = pd.to_datetime(rows["issued_at"].to_numpy().round() - 1, unit="s", utc=True)
    day, made_on = (
        t.tz_convert(site.timezone).tz_localize(None).normalize() for t in (rows.index, made)
    )
    return rows.assign(days_ahead=(day - made_on).days)
