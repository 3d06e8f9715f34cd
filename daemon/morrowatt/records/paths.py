"""An issue's paths in the store, where they stay until a day after its forecast has ended.

They are several times the size of its other numbers, and little needs them later: the issue log
keeps each day's figures. An issue that has none gets them from its archived quantiles.
"""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd

from forecasters.intraday import update_paths
from forecasters.paths import PathForecast, Paths
from forecasters.paths.drawing import paths_of_table
from morrowatt.records.forecasts import read_archive
from morrowatt.records.issue import Issue, config_of
from morrowatt.settings.site import Site
from morrowatt.stores.protocol import PlainPoints, Points, Selection, Store, nanoseconds

PATHS = "load_forecast_paths"
KEPT = timedelta(days=1)
# InfluxDB's limit for a text field is 64 kB, so the text is cut into parts.
PART_LENGTH = 60_000


class Archived(NamedTuple):
    """An issue with its numbers. The paths stay text, which takes a sixth of the memory."""

    issue: Issue
    fields: pd.DataFrame
    paths_text: str = ""

    @property
    def stored_paths(self) -> Paths | None:
        text, issue = self.paths_text, self.issue
        return Paths.from_text(text, issue.start, issue.scale.step) if text else None

    def rows(self, updated: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return the issue's columns, with the `updated` rows in place of its last ones."""
        issued, columns = self.fields, self.issue.columns
        if tuple(issued.columns.tolist()) != columns:
            issued = issued[list(columns)]
        if updated is None:
            return issued
        return pd.concat([issued.iloc[: len(issued) - len(updated)], updated])

    def forecast(self, site: Site, updated: pd.DataFrame | None = None) -> PathForecast:
        """Return these rows with their paths, in the issue's unit."""
        issued, config = self.rows(), config_of(self.issue, site)
        paths = self.stored_paths or paths_of_table(issued, self.issue.scale.step, config)
        if updated is not None:
            paths = update_paths(paths, issued, updated, config)
        return PathForecast(self.rows(updated), paths, config.fixed_limit, config.lower_limit)


def path_points(issue: Issue, paths: Paths) -> Points:
    text = paths.to_text()
    parts = [text[first : first + PART_LENGTH] for first in range(0, len(text), PART_LENGTH)]
    times = range(_stamp(issue), _stamp(issue) + len(parts))
    fields: dict[str, list[Any]] = {"paths": parts, "parts": [len(parts)] * len(parts)}
    return PlainPoints(PATHS, {"site": issue.site, "role": issue.role}, times, fields)


def read_archived(
    store: Store, issues: Collection[Issue], fields: tuple[str, ...] = ()
) -> dict[Issue, Archived]:
    """Return each of one site's issues that is archived whole. Without `fields`, all are read."""
    archive = read_archive(store, issues, fields)
    stored: dict[int, tuple[str, float]] = {}
    if stamps := [_stamp(issue) for issue in archive]:
        selection = Selection(PATHS, ("paths", "parts"), {"site": next(iter(archive)).site})
        start, end = pd.to_datetime([min(stamps), max(stamps) + 1000], utc=True)
        for points in store.read(selection, start, end):
            (times, texts), (_, counts) = points.column("paths"), points.column("parts")
            stored.update(zip(times.tolist(), zip(texts, counts, strict=True), strict=True))

    def text_at(stamp: int) -> str:
        times = range(stamp, stamp + int(stored.get(stamp, ("", 0))[1]))
        return "".join(stored[t][0] for t in times) if all(t in stored for t in times) else ""

    return {issue: Archived(issue, rows, text_at(_stamp(issue))) for issue, rows in archive.items()}


def drop_old_paths(store: Store, now: datetime) -> None:
    """Delete all sites' paths that are no longer kept, if this store and user can delete."""
    store.delete(Selection(PATHS), datetime.fromtimestamp(0, UTC), now - KEPT)


def _stamp(issue: Issue) -> int:
    """Return the time of the first part: when the paths are last needed, told apart by the token.

    A replay ended long ago, but its total is still to be added up.
    """
    needed = (issue.role == "replayed" and issue.written_at) or issue.end
    return nanoseconds(needed) + issue.token
