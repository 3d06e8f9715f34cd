"""An intraday update of one site: read the last hours, and correct the standing forecast.

A total whose members have updates is moved by theirs, so that it stays their sum.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters.intraday import (
    HISTORY_DAYS,
    LOOKBACK,
    Fade,
    learn_fade,
    sound_readings,
    update_forecast,
)
from forecasters.portfolio.roster import roster_of
from forecasters.task import Inputs, build_task
from forecasters.total import Shift, update_total
from morrowatt.jobs.context import SiteContext
from morrowatt.jobs.inputs import read_site_load
from morrowatt.jobs.outlook import RecentLoad, Standing, outlook_of, read_standing
from morrowatt.records.issue import Issue, config_of
from morrowatt.records.schedule import day_start
from morrowatt.records.updates import SiteUpdate

# An update takes the earlier readings from the one before it, but reads so much of them again.
READ_AGAIN = timedelta(hours=1)


class Carried(NamedTuple):
    """What each update hands on to the next, so that only the first of an issue reads it."""

    standing: Standing
    fade: Fade
    load: pd.Series
    """The readings of the latest update."""


@dataclass(frozen=True)
class UpdateResult:
    update: SiteUpdate
    carried: Carried
    seconds: float


def update_site(
    context: SiteContext,
    issue: Issue,
    carried: Carried | None,
    now: datetime,
    shifts: Mapping[str, Shift] | None = None,
) -> UpdateResult:
    """Update the site by its readings, or by its members' `shifts` if those are given."""
    started, site = time.perf_counter(), context.site
    standing = read_standing(context, issue, carried.standing if carried else None, now)
    values = standing.latest.rows()
    if carried and carried.standing.latest.issue == issue:
        fade, known = carried.fade, carried.load
    else:
        fade = Fade.from_text(issue.fade) if issue.fade else _learn_late(context, issue, values)
        known = None
    load = read_recent_load(context, now, known, day_start(site, now))
    config, step = config_of(issue, site), issue.scale.step
    if shifts is None:
        made = update_forecast(values, load, fade, config, now, is_total=bool(site.sum_of))
    else:
        made = update_total(values, step, shifts, roster_of(issue.roster), config, now)
    recent = RecentLoad(load, sound_readings(values, load, fade, config, step))
    outlook = outlook_of(standing, site, recent, now, made.values)
    amounts = made.values["value"].to_numpy() - values["value"].to_numpy()[-len(made.values) :]
    shift = Shift(made.values.index[0], step, amounts, made.last_reading)
    update = SiteUpdate(issue, now, made.values, made.last_reading, outlook, shift)
    return UpdateResult(update, Carried(standing, fade, load), time.perf_counter() - started)


def read_recent_load(
    context: SiteContext,
    now: datetime,
    known: pd.Series | None = None,
    midnight: datetime | None = None,
) -> pd.Series:
    """Return the measured load of the hours that an update looks at, and since `midnight`.

    What is `known` from an earlier call is kept, up to an hour before its first gap or its end.
    """
    start = min(now - LOOKBACK, midnight or now)
    if known is None or (first := known.index.searchsorted(start)) == len(known):
        return _read_measured(context, start, now)
    times, values = known.index[first:], known.to_numpy()[first:]
    gaps = np.flatnonzero(np.isnan(values))
    since = max(start, times[gaps[0] if len(gaps) else -1] - READ_AGAIN)
    kept, fresh = times.searchsorted(since), _read_measured(context, since, now)
    return pd.Series(np.append(values[:kept], fresh.to_numpy()), times[:kept].append(fresh.index))


def _read_measured(context: SiteContext, start: datetime, end: datetime) -> pd.Series:
    return read_site_load(context, start, end, brief=True).measured


def _learn_late(context: SiteContext, issue: Issue, values: pd.DataFrame) -> Fade:
    """Learn the fade of an issue that was made before the site had `update_every`."""
    start = issue.last_reading - timedelta(HISTORY_DAYS)
    inputs = Inputs(read_site_load(context, start, issue.issued_at).measured)
    config = context.site.forecast_config(context.site.models[0])
    return learn_fade(build_task(inputs, config, issue.issued_at, issue.end), values)
