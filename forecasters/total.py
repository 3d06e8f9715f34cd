"""The forecast of a total: the sum of its members' forecasts, path by path.

Quantiles do not add, but paths do. Every site's paths repeat the same past days, so the sum's band
is as wide as the members' errors, taken together, really were.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters import exceedance, quality
from forecasters.config import ForecastConfig, with_standard_quantiles
from forecasters.contract import Floats, Prediction, Task
from forecasters.events.ahead import ADJUSTMENT
from forecasters.events.stated import Effect
from forecasters.intraday import Update, shift_total
from forecasters.paths import COUNT, Paths
from forecasters.paths.paths import quantiles_of
from forecasters.paths.steps import means_between, places_of
from forecasters.pipeline import (
    Forecast,
    RawForecast,
    finish_forecast,
    limit_of,
    predict_with_fallback,
)
from forecasters.portfolio.members import Portfolio
from forecasters.portfolio.roster import ALWAYS, NEGLIGIBLE_SHARE, Entry, Roster, Spans, counts_at
from forecasters.task import Inputs, build_task

MODEL = "sum-of-members"
PARTS = ["usual", "weather", "calendar", "level", ADJUSTMENT]
FLAGGED_SHARE = 0.1
"""A total takes on a quality flag if the members that have it make up this share of its load."""
ASSUMED = {quality.ASSUMED_LOAD, quality.STALE_METER}
"""With one of these flags, a member's forecast rests on no recent reading."""


class Member(NamedTuple):
    """A member's forecast."""

    rows: pd.DataFrame
    """`value`, and any of the `PARTS`."""
    step: timedelta
    paths: Paths | None
    """None if they are no longer known."""
    factor: float = 1.0
    """From its unit to the total's."""
    flags: frozenset[str] = frozenset()
    spans: Spans = ALWAYS


class Shift(NamedTuple):
    """How far an intraday update has moved a member's `value` from the issued one."""

    start: pd.Timestamp
    step: timedelta
    amounts: Floats
    """Shaped (intervals,)."""
    last_reading: pd.Timestamp | None
    factor: float = 1.0
    """From its unit to the total's."""


class Sum(NamedTuple):
    """The members' forecasts added up. It is NaN beyond the horizon of any."""

    rows: pd.DataFrame
    """`value`, and the `PARTS` if any member has them."""
    paths: Floats
    """Shaped (paths, intervals). All are NaN if a member has none."""

    def adjusted(self, effect: Effect) -> "Sum":
        """Return the sum as the total's own adjustments change it."""
        if not effect:
            return self
        rows, before = self.rows, self.rows["value"]
        if "usual" not in rows:
            rows = rows.reindex(columns=["value", *PARTS], fill_value=0.0).assign(usual=before)
        after = effect.apply(before.to_numpy())
        rows = rows.assign(value=after, **{ADJUSTMENT: rows[ADJUSTMENT] + after - before})
        return Sum(rows, effect.apply(self.paths.T).T)


class Addition(NamedTuple):
    """What adding up a portfolio gave."""

    summed: Sum | None
    """None if a member with readings lacks its forecast, so that the total's own model is used."""
    roster: Roster
    flags: frozenset[str]
    assumed_share: float | None = None


def add_up(
    portfolio: Portfolio,
    forecast_of: Callable[[str], Member | None],
    times: pd.DatetimeIndex,
    step: timedelta,
) -> Addition:
    """Add up each member's forecast over the intervals in which it counts.

    The service, its replays, backtests and the Python functions all get their total from here.
    """
    roster, left_out, pending = dict(portfolio.roster), list[str](), list[str]()
    flags_of, weights, amounts = dict[str, frozenset[str]](), dict[str, float](), dict[str, float]()
    announced = {name: Entry(0.0, terms.spans) for name, terms in portfolio.unread.items()}

    def members() -> Iterator[Member]:  # One at a time, since a large total's would not fit.
        for name, entry in {**portfolio.roster, **announced}.items():
            if not (is_counted := counts_at(entry.spans, times)).any():
                continue
            is_expected = name not in announced or portfolio.unread[name].is_announced
            if not (member := forecast_of(name) if is_expected else None):
                if name not in announced:
                    pending.append(name)
                    return
                left_out.append(name)
                continue
            mean = member.factor * float(member.rows["value"].abs().mean())
            # A large member that is forecast at nothing matters, and so does one that has grown.
            roster[name] = entry._replace(size=max(entry.size, mean))
            share, flags_of[name] = float(is_counted.mean()), member.flags
            weights[name], amounts[name] = share * roster[name].size, share * mean
            yield member._replace(spans=entry.spans)

    summed = sum_forecasts(members(), times, step)
    if pending:
        return Addition(None, portfolio.roster, frozenset({quality.MISSING_MEMBER}))

    def share_with(wanted: set[str], sizes: dict[str, float]) -> float:
        flagged = sum(size for name, size in sizes.items() if flags_of[name] & wanted)
        return flagged / (sum(sizes.values()) or 1.0)

    assumed, raised = share_with(ASSUMED, amounts), set[str]().union(*flags_of.values())
    flags = {flag for flag in raised if share_with({flag}, weights) >= FLAGGED_SHARE}
    flags |= {quality.ASSUMED_LOAD} if assumed > NEGLIGIBLE_SHARE else set()
    flags |= {quality.MISSING_MEMBER} if left_out else set()
    return Addition(summed, roster, frozenset(flags), assumed)


def sum_forecasts(members: Iterable[Member], times: pd.DatetimeIndex, step: timedelta) -> Sum:
    """Add up the members over the total's intervals. One without parts counts as a usual day."""
    edges, columns = times.append(times[-1:] + step), ["value", *PARTS]
    sums, paths = np.zeros((len(columns), len(times))), np.zeros((COUNT, len(times)))
    has_parts = False
    for member in members:
        places = places_of(edges, member.rows.index[0], member.step)
        own = member.rows.reindex(columns=columns).to_numpy(float, copy=True).T
        is_plain = np.isnan(own[1])
        own[1, is_plain], has_parts = own[0, is_plain], has_parts or not is_plain.all()
        own_paths = means_between(member.paths.values, places) if member.paths else np.nan
        is_counted = counts_at(member.spans, times)
        sums += np.where(is_counted, member.factor * means_between(np.nan_to_num(own), places), 0)
        paths += np.where(is_counted, member.factor * own_paths, 0)
    return Sum(pd.DataFrame(sums.T, times, columns)[columns if has_parts else ["value"]], paths)


def total_forecast(
    summed: Sum,
    inputs: Inputs,
    config: ForecastConfig,
    issued_at: datetime,
    end: datetime,
    flags: Iterable[str] = (),
) -> tuple[Forecast, Task]:
    """Return the total's forecast, and its task. The `inputs` hold the summed load.

    The total's own model is fitted only where the sum lacks something. It then forecasts the hours
    beyond a member's horizon, and gives the band if a member has no paths.
    """
    task = build_task(inputs, config, issued_at, end)
    task = replace(task, quantiles=with_standard_quantiles((*task.quantiles, *exceedance.LEVELS)))
    rows = summed.rows.reindex(task.targets)
    value = rows["value"].to_numpy(float)
    paths = pd.DataFrame(summed.paths.T, summed.rows.index).reindex(task.targets).to_numpy().T

    label, failure, details = quality.label({*flags, *task.flags}), None, None
    if np.isnan(paths).any():
        own = finish_forecast(predict_with_fallback(inputs, config, issued_at, end, flags), config)
        own_value = own.values["value"].to_numpy()
        value = np.where(np.isnan(value), own_value, value)
        paths = np.where(np.isnan(paths), own.paths.values + (value - own_value), paths)
        label, failure, details = own.quality, own.failure, own.traceback

    prediction = Prediction(value, quantiles_of(paths, task.quantiles).T)
    raw = RawForecast(
        task, prediction, MODEL, label, failure, details, limit_of(inputs, task, config)
    )
    forecast = finish_forecast(raw, config)
    # The bounds hold for the quantiles and the paths, but a sum stays the sum.
    bounded = forecast.paths.values
    paths = np.clip(paths, bounded.min(axis=0), bounded.max(axis=0))
    return replace(
        forecast,
        values=forecast.values.assign(value=value),
        paths=Paths(task.targets, task.step, paths).rounded(),
        parts=_parts(rows, value) if "usual" in rows else None,
    ), task


def update_total(
    forecast: pd.DataFrame,
    step: timedelta,
    shifts: Mapping[str, Shift],
    roster: Roster,
    config: ForecastConfig,
    now: datetime,
) -> Update:
    """Return the rest of a total's `forecast`, moved by as much as its members' updates are.

    The issued `value` is the members' sum, so it stays that, and no member's forecast is needed.
    """
    rows = forecast.iloc[forecast.index.searchsorted(now - step, "right") :]
    times = pd.DatetimeIndex(rows.index)
    edges, moved = times.append(times[-1:] + step), np.zeros(len(times))
    counted = {name: shift for name, shift in shifts.items() if name in roster}
    for name, shift in counted.items():
        # A member's update has moved nothing before its start or after its end.
        places = places_of(edges, shift.start, shift.step)
        sums = np.interp(
            places, np.arange(len(shift.amounts) + 1), np.r_[0, shift.amounts.cumsum()]
        )
        means = np.diff(sums) / np.diff(places)
        moved += shift.factor * means * counts_at(roster[name].spans, times)
    own = Effect.of((each.event for each in config.adjustments), times, pd.Timedelta(step))
    readings = [shift.last_reading for shift in counted.values() if shift.last_reading]
    return Update(shift_total(rows, own.gain * moved, config), max(readings, default=None))


def _parts(rows: pd.DataFrame, value: Floats) -> pd.DataFrame:
    """Return the summed parts so that they add up to `value`."""
    parts = rows[PARTS].fillna({"usual": pd.Series(value, rows.index)}).fillna(0.0)
    parts["level"] += value - parts.sum(axis=1)
    return parts.drop(columns=ADJUSTMENT) if np.allclose(parts[ADJUSTMENT], 0) else parts
