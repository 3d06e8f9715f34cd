"""Reads a site's outside forecasts as they stood at an issue time.

A source shows only its present values, and a vendor may have overwritten the past ones with better
ones. So the archive comes first, and a source's past is used only while nothing speaks against it.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.durations import DAY
from forecasters.evaluation.outside import PREFIX
from morrowatt.errors import UserError
from morrowatt.inputs.resample import site_grid
from morrowatt.inputs.selecting import server_of
from morrowatt.inputs.source_load import SourceReader
from morrowatt.jobs.context import SiteContext
from morrowatt.records.past_issues import read_outside_versions
from morrowatt.records.schedule import due_slot
from morrowatt.settings.sources import OutsideSource
from morrowatt.sources.protocol import SourceError
from morrowatt.units import convert_power, power_unit

LARGEST = 1e15
"""No load is larger in any unit, and the square of a larger error might overflow."""
MAX_HINDSIGHT = 0.1
"""A source's past is not used if its error is lower than that of the archived by this share."""
SAME = 1e-4
"""Values that differ by less than this share are the same but for rounding."""


@dataclass(frozen=True)
class Outside:
    values: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A column for each vendor, in the site's unit and on its grid. Those in use have a past."""
    faults: dict[str, str] = field(default_factory=dict)
    """Why a vendor could not be read."""
    overwritten: tuple[str, ...] = ()
    """The vendors whose past values were taken from the archive alone."""
    has_news: bool = False
    """Whether the values ahead of a vendor in use differ from those of the last issue."""
    arrived: frozenset[str] = frozenset()
    """The vendors that have values for intervals for which the last issue had none."""

    def ahead(self, targets: pd.Index) -> pd.DataFrame:
        """Return the columns that stand beside our forecast, in the archive or a backtest."""
        return self.values.reindex(targets).add_prefix(PREFIX)

    @property
    def notes(self) -> list[str]:
        return [f"the outside forecast {name}: {fault}" for name, fault in self.faults.items()]


def read_outside(
    context: SiteContext,
    issued_at: datetime,
    end: datetime,
    load: pd.Series | None = None,
    is_past: bool = False,
) -> Outside:
    """Return the values up to `end`; with `load`, also the past ones of the vendors in use.

    For an issue time that `is_past`, the values ahead are those that were archived on that day.
    Without any, they are the source's, unless it has been seen to overwrite.
    """
    site = context.site
    if not site.outside_forecasts:
        return Outside()
    used = site.outside_inputs if load is not None and len(load) else ()
    start = load.index[0] if load is not None and used else issued_at - site.step
    versions, until = None, end
    if used or is_past:
        # For a past issue, the archive of later days also shows whether the vendor overwrites.
        span = start, end + is_past * timedelta(site.window_days)
        vendors = site.outside_forecasts
        versions = read_outside_versions(context.store, context.name, site, vendors, *span)
        until = max(end, versions.index.max() + site.step) if len(versions) else end
    grid = site_grid(start, until, site.step, site.timezone)
    is_ahead, is_wanted = grid + site.step > issued_at, grid < end
    run_at = f"{due_slot(site, issued_at).run_at:%H:%M}"

    columns, faults, overwritten, has_news, arrived = {}, {}, [], False, set()
    failed: dict[str | None, SourceError] = {}
    for name, source in site.outside_forecasts.items():
        present = pd.Series(np.nan, grid)
        try:
            if source.source in failed:  # So that one time-out is waited for only once.
                raise failed[source.source]
            present = read_present(context, source, grid if name in used else grid[is_ahead])
        except SourceError as error:
            failed[source.source], faults[name] = error, str(error)
        except UserError as error:
            faults[name] = str(error)
        columns[name] = present = present.reindex(grid)
        if versions is None:
            continue

        column, past, ahead = PREFIX + name, present, present
        known = versions[versions["issued_at"] <= issued_at.timestamp()]
        recent = known[known["issued_at"] > (issued_at - DAY).timestamp()]
        last = recent[recent["issued_at"] == recent["issued_at"].max()]
        stood, archived = _newest(last, column, grid), _day_ahead(known, column, run_at, grid)
        if load is not None and name in used and _has_hindsight(present, archived, load):
            past = present * np.nan
            overwritten.append(name)
        if is_past:
            has_changed = _differ(present, _day_ahead(versions, column, run_at, grid))
            # Where we issued without a value, it had not arrived.
            ahead = stood.where(grid.isin(last.index) | has_changed, past)
        columns[name] = ahead.where(is_ahead, archived.fillna(past))
        coming = grid.isin(last.index) & (grid >= issued_at)
        has_news |= name in used and not ahead[coming].equals(stood[coming])
        if ahead[coming].count() > stood[coming].count():
            arrived.add(name)
    values = pd.DataFrame(columns)[is_wanted]
    return Outside(values, faults, tuple(overwritten), has_news, frozenset(arrived))


def read_present(context: SiteContext, source: OutsideSource, grid: pd.DatetimeIndex) -> pd.Series:
    """Return what the source holds now, as mean power in the site's unit. No gap is filled."""
    site, store = context.site, context.store
    if grid.empty:
        return pd.Series(np.nan, grid)
    server = server_of(source, store, context.sources)
    reader = SourceReader(store, server, source, pd.Timedelta(site.step), grid[-1] + DAY)
    power, filled = reader.read(grid)
    power = source.sign * convert_power(power, power_unit(source.unit), site.unit)
    return pd.Series(power, grid).where(~filled & (np.abs(power) < LARGEST))


def _newest(versions: pd.DataFrame, column: str, grid: pd.DatetimeIndex) -> pd.Series:
    values = versions[column].dropna()
    return values[~values.index.duplicated("last")].reindex(grid)


def _day_ahead(
    versions: pd.DataFrame, column: str, run_at: str, grid: pd.DatetimeIndex
) -> pd.Series:
    """Return what this run had on the day before, or else what another one had."""
    rows = versions[versions["days_ahead"] == 1]
    return _newest(rows[rows["run_at"] == run_at], column, grid).fillna(_newest(rows, column, grid))


def _differ(present: pd.Series, archived: pd.Series) -> bool:
    return bool((present - archived).abs().sum() > SAME * archived[present.notna()].abs().sum())


def _has_hindsight(present: pd.Series, archived: pd.Series, load: pd.Series) -> bool:
    """Tell whether a source's past values are the load itself, or nearer to it than they were."""
    load = load.reindex(present.index)
    error, before = (present - load).abs(), (archived - load).abs()
    if (error[error.notna() & (load != 0)] <= SAME * load.abs().mean()).mean() > 0.5:
        return True
    return bool(error[before.notna()].sum() < (1 - MAX_HINDSIGHT) * before[error.notna()].sum())
