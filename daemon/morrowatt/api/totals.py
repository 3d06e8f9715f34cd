"""Totals for the commands and the Python functions, added up as the service adds them up."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasters import quality
from forecasters.config import ForecastConfig
from forecasters.contract import Floats, Task
from forecasters.errors import InvalidRequestError, NoReadingsError
from forecasters.evaluation.backtest import KnownInputs, without_ignored
from forecasters.intraday import LOOKBACK
from forecasters.pipeline import Forecast, finish_forecast, issue_forecast, predict_with_fallback
from forecasters.portfolio.members import Portfolio, Terms, portfolio_of
from forecasters.portfolio.peers import is_young, spread
from forecasters.portfolio.roster import Period, Roster, measured_total
from forecasters.task import Inputs
from forecasters.total import Member, total_forecast
from morrowatt.api.datasets import Dataset, FileDataset, SiteDataset
from morrowatt.errors import UserError
from morrowatt.inputs.forecast_columns import split_at_issue
from morrowatt.inputs.series import Readings
from morrowatt.jobs.inputs import window_start
from morrowatt.jobs.totals import sum_members
from morrowatt.settings.site import Site
from morrowatt.settings.sources import RETIRE_AFTER
from morrowatt.units import WATTS

TOTAL = "total"
ConfigOf = Callable[[Site], ForecastConfig]
"""Gives the config that a member with these settings is forecast with."""


@dataclass(frozen=True)
class SeriesTotal(FileDataset):
    """The total of series in memory, which are its fleet. Its `content` is their plain sum."""

    members: Mapping[str, FileDataset] = field(default_factory=dict)
    made: Mapping[str, Member] = field(default_factory=dict)
    """The members' forecasts, if they have been made already."""

    def portfolio_at(
        self, issued_at: datetime, end: datetime, delay: timedelta
    ) -> tuple[KnownInputs, Portfolio]:
        until, step = pd.Timestamp(issued_at - delay), self.content.readings.step
        times = self.content.readings.load.index
        times = pd.date_range(times[0], until - step, freq=step, unit="ns")
        times = times[times >= window_start(self.site, issued_at)]
        terms = dict.fromkeys(self._begun(until), Terms(retire_after=RETIRE_AFTER))
        read = partial(self._load, times, until)
        portfolio = portfolio_of(terms, read, times, self.site.place, issued_at)
        covariates, past = split_at_issue(self.content.covariates, pd.Timestamp(issued_at))
        return (Inputs(portfolio.history, covariates, past), frozenset()), portfolio

    def measured(self, periods: Sequence[Period], start: datetime, end: datetime) -> Readings:
        times = self.content.readings.load.loc[start:end].index
        load, _ = measured_total(periods, times, partial(self._load, times, None))
        return replace(self.content.readings, load=load, filled=pd.Series(False, times))

    def recent_load(self, now: datetime) -> pd.Series:
        _, portfolio = self.portfolio_at(now, now, timedelta())
        times = portfolio.history.loc[now - LOOKBACK :].index
        periods = [Period(now - LOOKBACK, now, portfolio.roster)]
        return measured_total(periods, times, partial(self._load, times, pd.Timestamp(now)))[0]

    def _begun(self, until: pd.Timestamp) -> list[str]:
        firsts = {n: m.content.readings.load.first_valid_index() for n, m in self.members.items()}
        return [name for name, first in firsts.items() if first is not None and first < until]

    def _load(self, times: pd.DatetimeIndex, until: pd.Timestamp | None, name: str) -> Floats:
        member = self.members[name]
        load = without_ignored(member.measured_until(until), member.site.ignore_above)
        return _means(load, member.content.readings.step, times, self.content.readings.step)


def with_total(
    datasets: Mapping[Hashable, FileDataset],
) -> tuple[dict[Hashable, FileDataset], SeriesTotal]:
    """Return the series as a fleet, whose young ones borrow from the others, and their total."""
    if None in datasets or TOTAL in datasets:
        cause = "one series has no total" if None in datasets else f"a series is called {TOTAL!r}"
        raise InvalidRequestError(f"{cause}; pass the members alone, or leave out total=True")
    steps = {key: dataset.content.readings.step for key, dataset in datasets.items()}
    if any((step := max(steps.values())) % own for own in steps.values()):
        raise InvalidRequestError("the series' steps do not fit each other; add step='1h'")

    plain = {key: (each.content.readings.load, steps[key]) for key, each in datasets.items()}
    anchor = next(load.index[0] for load, own in plain.values() if own == step)
    first = min(load.index[0] for load, _ in plain.values())
    last = max(load.index[-1] for load, _ in plain.values())
    times = pd.date_range(anchor - (anchor - first) // step * step, last, freq=step, unit="ns")
    summed = pd.Series(np.nan, times)
    for load, own in plain.values():
        summed = summed.add(pd.Series(_means(load, own, times, step), times), fill_value=0)

    mature = [key for key, (load, own) in plain.items() if not is_young(load, own)]
    members = {}
    for key, dataset in datasets.items():
        # Its peers travel with it to a worker, so only a series that can be young has them.
        load, own = plain[key]
        is_late = load.first_valid_index() > first or key not in mature
        alike = [k for k in mature if k != key and steps[k] == own] if is_late else []
        members[key] = replace(dataset, peers={str(k): datasets[k] for k in spread(alike)})

    longest = max(datasets.values(), key=lambda each: each.content.readings.load.count())
    readings = Readings(summed, pd.Series(False, times), step, longest.unit)
    content = replace(longest.content, readings=readings, terms=(), outside_forecasts=None)
    # As in the settings, a total does not take what describes a single meter.
    of_meter = {"minimum": None, "maximum": None, "ignore_above": None, "adjustments": ()}
    site = longest.site.model_copy(update=of_meter | {"step": step.to_pytimedelta()})
    named = {str(key): dataset for key, dataset in members.items()}
    return members, SeriesTotal("the total", site, content, (), members=named)


def _means(
    load: pd.Series, own: pd.Timedelta, times: pd.DatetimeIndex, step: pd.Timedelta
) -> Floats:
    """Return the mean over each of the `times`' intervals, or NaN if a part of it is missing."""
    parts = [load.reindex(times + n * own).to_numpy(float) for n in range(step // own)]
    return np.asarray(np.mean(parts, axis=0))


Total = SeriesTotal | SiteDataset


def as_total(dataset: Dataset) -> Total | None:
    return dataset if isinstance(dataset, Total) and dataset.members else None


class IssuedTotal(NamedTuple):
    forecast: Forecast
    task: Task
    roster: Roster


def issue_total(
    total: Total,
    known: tuple[KnownInputs, Portfolio],
    config: ForecastConfig,
    config_of: ConfigOf | None,
    issued_at: datetime,
    end: datetime,
    holds_back: bool = False,
) -> IssuedTotal:
    """Forecast each member and add them up; without `config_of`, forecast the summed load.

    With `holds_back`, each member has only the readings that would have arrived by `issued_at`,
    as in a backtest.
    """
    (inputs, flags), portfolio = known

    def forecast_of(name: str) -> Member | None:
        if isinstance(total, SeriesTotal) and name in total.made:
            return total.made[name]
        assert config_of
        member = total.members[name]
        own, delay = config_of(member.site), member.site.delay_at(issued_at) * holds_back
        try:
            read, own_flags = member.known_at(issued_at, end, delay)
            read = replace(read, is_backtest=holds_back)
            forecast = issue_forecast(read, own, issued_at, end, own_flags)
        except (NoReadingsError, UserError):
            return None
        units = member.unit, total.unit
        return as_member(forecast, WATTS.get(units[0] or "", 1) / WATTS.get(units[1] or "", 1))

    if config_of:
        site = total.own_site if isinstance(total, SiteDataset) else total.site
        added = sum_members(site, portfolio, forecast_of, issued_at, end)
        flags |= added.flags
        if added.summed:
            made = total_forecast(added.summed, inputs, config, issued_at, end, flags)
            return IssuedTotal(*made, added.roster)
    inputs = replace(inputs, is_backtest=holds_back)
    raw = predict_with_fallback(inputs, config, issued_at, end, flags)
    return IssuedTotal(finish_forecast(raw, config), raw.task, portfolio.roster)


def as_member(forecast: Forecast, factor: float = 1.0) -> Member:
    rows = forecast.values[["value"]]
    rows = rows if forecast.parts is None else rows.join(forecast.parts)
    step, flags = forecast.paths.step, quality.flags_of(forecast.quality)
    return Member(rows, step, forecast.paths, factor, flags)


def actuals_of(
    total: Total, rosters: Mapping[date, Roster], start: datetime, end: datetime
) -> Readings:
    """Return the total's measured load. A day without a roster has that of the next one with."""
    place, days = total.site.place, sorted(rosters)
    edges = [start, *(place.moment(day + timedelta(1)) for day in days[:-1]), end]
    periods = [Period(edges[n], edges[n + 1], rosters[day]) for n, day in enumerate(days)]
    return total.measured(periods, start, end)
