"""Moves the rest of a standing forecast towards the newest readings, without a refit.

`learn_fade` runs once with each forecast, and finds how this load's errors fade. `update_forecast`
then needs only that, the forecast and the last hours' readings. docs/intraday.md has the method.
"""

import json
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasters.config import ForecastConfig
from forecasters.contract import Floats, Task
from forecasters.exceedance import probability_above

HOUR = timedelta(hours=1)
LOOKBACK = timedelta(hours=6)
"""An update uses the readings of this long."""
REACH = timedelta(hours=12)
"""From this long after the newest reading, the forecast stays as it was issued."""

HISTORY_DAYS, MIN_DAYS = 56, 7
# Besides the first two intervals. Between them the weights are interpolated.
LEAD_HOURS = (1.0, 2.0, 4.0, 8.0)
# With too little history, the last error fades over this long.
DEFAULT_FADE_HOURS = 4.0
# A model explains slow swings that a mean of like days leaves, so its errors fade sooner.
DAMPING_HOURS = 12.0
# How like days are weighted: by distance, by being the other type of day, by the same weekday.
MEMORY_DAYS, OTHER_TYPE, SAME_WEEKDAY = 10.0, 0.02, 2.0
# Errors are scaled by the band's width plus this share of its mean, and grow at most so many times.
WIDTH_FLOOR, MAX_GROWTH = 0.1, 3.0
PENALTY, REWEIGHTING_ROUNDS = 1e-3, 6
COVERAGE, MIN_BAND_SHARE = 0.8, 0.1
# Shares of the load's size: up to the first it is at rest; the second is a dropout's of its low.
REST_SHARE, DROPOUT_SHARE = 0.1, 0.1


@dataclass(frozen=True)
class Fade:
    """How a load's errors carry forward, and which of its readings can be believed."""

    low: float
    high: float
    """The range of the load."""
    max_jump: float
    """A change between two readings that is larger needs a second reading to confirm it."""
    max_repeats: tuple[int, int]
    """The longest credible run of equal readings: under load, and at rest."""
    hours: tuple[float, ...] = ()
    """The leads that were learned; none if the history was too short."""
    weights: tuple[tuple[float, ...], ...] = ()
    """For each lead, of the five `_predictors`."""
    spreads: tuple[tuple[float, ...], ...] = ()
    """For each lead, the band's half width: at rest, and per unit of recent error."""

    def to_text(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str) -> "Fade":
        fields = json.loads(text)
        fields |= {name: tuple(map(tuple, fields[name])) for name in ("weights", "spreads")}
        fields |= {name: tuple(fields[name]) for name in ("max_repeats", "hours")}
        return cls(**fields)


@dataclass(frozen=True)
class Update:
    values: pd.DataFrame
    """The forecast's columns, from the interval in progress to its end."""
    last_reading: pd.Timestamp | None
    """The end of the newest reading that was used. Without one, the values are as issued."""


def update_forecast(
    forecast: pd.DataFrame, load: pd.Series, fade: Fade, config: ForecastConfig, now: datetime
) -> Update:
    """Return the rest of `forecast`, corrected by the readings in `load` that ended by `now`."""
    if len(forecast) < 2:
        return Update(forecast, None)
    times = forecast.index
    step = times[1] - times[0]
    ended = int(times.searchsorted(now - step, "right"))
    recent = load.loc[now - LOOKBACK : now - step]
    believed = pd.Series(_believed(recent.to_numpy(float), fade), recent.index)
    readings = believed.reindex(times).to_numpy()
    if np.isnan(readings).all():
        return Update(forecast.iloc[ended:], None)

    last = int(np.flatnonzero(~np.isnan(readings))[-1])
    ahead = np.arange(ended, min(len(times), last + REACH // step))
    table, names = forecast.to_numpy(float, copy=True), forecast.columns.tolist()
    low, median, high = (table[:, names.index(name)].copy() for name in ("p10", "p50", "p90"))
    shift, share = _correction(readings, median, high - low, fade, last, ahead, HOUR // step)

    # A value that the forecast is sure of, as of solar output at night, stays until one is wrong.
    is_sure = high == low
    shift[is_sure[ahead]] *= is_sure[last] and readings[last] != median[last]

    powers = [place for place, name in enumerate(names) if name != "p_exceed"]
    issued = table[ahead]
    centre = np.clip(
        median[ahead] + shift,
        np.minimum(median[ahead], min(fade.low, np.nanmin(readings))),
        np.maximum(median[ahead], max(fade.high, np.nanmax(readings))),
    )
    moved = centre[:, None] + share[:, None] * (issued[:, powers] - median[ahead, None])
    if fade.low >= 0:
        moved = np.maximum(moved, np.minimum(issued[:, powers], 0))
    lowest = -np.inf if config.minimum is None else config.minimum
    table[ahead[:, None], powers] = np.clip(moved, lowest, config.maximum)
    if "p_exceed" in names and config.limit is not None:
        risk = _risk(issued, table[ahead], names, share, config.limit)
        is_possible = config.maximum is None or config.limit < config.maximum
        table[ahead, names.index("p_exceed")] = risk * is_possible
    return Update(pd.DataFrame(table[ended:], times[ended:], names), times[last] + step)


def _believed(readings: Floats, fade: Fade) -> Floats:
    """Return the readings with NaN for spikes, dropouts and stuck values."""
    size = max(abs(fade.low), abs(fade.high))
    # A load that keeps to one side of zero is not believed on the other, or far below its low.
    lowest = fade.low - size if fade.low < 0 else DROPOUT_SHARE * (fade.low or -size)
    highest = fade.high + size if fade.high > 0 else DROPOUT_SHARE * (fade.high or size)
    places = np.flatnonzero((readings >= lowest) & (readings <= highest))
    known = readings[places]
    jumps = np.abs(np.diff(known)) > fade.max_jump
    is_alone = np.r_[True, jumps] & np.r_[jumps, True] & (len(known) > 1)
    is_stuck = _run_lengths(known) > np.take(fade.max_repeats, np.abs(known) <= REST_SHARE * size)
    keep = places[~is_alone[: len(known)] & ~is_stuck]
    believed = np.full(len(readings), np.nan)
    believed[keep] = readings[keep]
    return believed


def _correction(
    readings: Floats,
    median: Floats,
    width: Floats,
    fade: Fade,
    last: int,
    ahead: NDArray[np.intp],
    per_hour: int,
) -> tuple[Floats, Floats]:
    """Return the median's shift, and the share of the band that is left, both shaped like `ahead`.

    `last` and `ahead` are places in the other arrays: of the newest reading, and of the targets.
    """
    hours, reach = (ahead - last) / per_hour, REACH / HOUR
    errors, scale = readings - median, _scale(width)
    default = np.exp(-hours / DEFAULT_FADE_HOURS) * np.clip(2 * (1 - hours / reach), 0, 1)
    if not fade.hours:
        return default * errors[last], np.sqrt(1 - default**2)

    def at_leads(table: tuple[tuple[float, ...], ...]) -> Floats:
        columns = np.transpose(table)
        return np.column_stack([np.interp(hours, fade.hours, column) for column in columns])

    left = np.interp(hours, [fade.hours[-1], reach], [1, 0])
    weights = at_leads(fade.weights) * (left * np.exp(-hours / DAMPING_HOURS))[:, None]
    origins = np.full(len(ahead), last)
    shift = (weights * _predictors(errors, median, scale, origins, ahead, per_hour)).sum(axis=1)
    # An error that stays far outside the band is a change, whatever became of small ones.
    recent = errors[max(0, last + 1 - max(2, per_hour)) : last + 1]
    if len(recent) > 1 and abs(np.sign(recent).sum()) == len(recent):
        excess = np.sign(errors[last]) * max(0.0, np.abs(recent).min() - scale[last])
        shift += excess * np.maximum(0, default - weights[:, :-1].sum(axis=1))

    sizes = _spread_predictors(errors, scale, origins, ahead, per_hour)
    half_width = (at_leads(fade.spreads) * sizes).sum(axis=1)
    share = np.clip(2 * half_width / np.maximum(width[ahead], 1e-300), MIN_BAND_SHARE, 1)
    return shift, 1 - left * (1 - share)


def _risk(issued: Floats, updated: Floats, names: list[str], share: Floats, limit: float) -> Floats:
    """Return the updated chance of exceeding the limit, from tables shaped (targets, names).

    The issued chance came from finer quantiles; what they added counts as far as the band is kept.
    """
    band = [names.index(name) for name in ("p10", "p50", "p90")]
    before, after = (
        probability_above(limit, table[:, band], (0.1, 0.5, 0.9)) for table in (issued, updated)
    )
    risk: Floats = np.clip(after + share * (issued[:, names.index("p_exceed")] - before), 0, 1)
    return risk


def learn_fade(task: Task) -> Fade:
    """Return how the errors of the task's load fade, from its last eight weeks.

    Past forecasts may not exist, so the mean of each day's like days stands in for them.
    """
    per_hour = HOUR // task.step
    per_day = 24 * per_hour
    load = task.load.iloc[-HISTORY_DAYS * per_day :]
    fade = _limits(task.load.dropna().to_numpy(float), load.dropna().to_numpy(float))
    if load.count() < MIN_DAYS * per_day:
        return fade

    readings, usual, width = _like_days(load, task)
    errors, scale = readings - usual, _scale(width)
    leads = sorted({1, 2, *(int(hours * per_hour) for hours in LEAD_HOURS)})
    weights, spreads = [], []
    for lead in leads:
        origins = np.flatnonzero(~np.isnan(errors[:-lead] + errors[lead:]))
        targets = origins + lead
        # Too gappy, or so regular that there are no errors to learn from.
        if len(origins) < per_day or np.abs(errors[targets]).mean() <= 1e-9 * np.nanmax(abs(usual)):
            return fade
        design = _predictors(errors, usual, scale, origins, targets, per_hour)
        fitted = _median_regression(design, errors[targets])
        sizes = _spread_predictors(errors, scale, origins, targets, per_hour)
        spread = _fit_spread(sizes, np.abs(errors[targets] - design @ fitted))
        weights.append(_rounded(fitted))
        spreads.append(_rounded(spread))
    hours = _rounded(np.array(leads) / per_hour)
    return replace(fade, hours=hours, weights=tuple(weights), spreads=tuple(spreads))


def _limits(every: Floats, recent: Floats) -> Fade:
    """Return a fade without leads, from all the readings and from those of the last weeks."""
    low, high = map(float, np.quantile(every, [0.001, 0.999], method="nearest"))
    size = max(abs(low), abs(high))
    jump = max(float(np.quantile(np.abs(np.diff(recent, prepend=recent[0])), 0.999)), size / 20)
    lengths, at_rest = _run_lengths(recent), np.abs(recent) <= REST_SHARE * size
    loaded, resting = (2 * int(lengths[part].max(initial=1)) for part in (~at_rest, at_rest))
    return Fade(low, high, 1.5 * jump, (loaded, resting))


def _like_days(load: pd.Series, task: Task) -> tuple[Floats, Floats, Floats]:
    """Return the load in whole days, the mean of the other like days, and the size of its error."""
    per_day = timedelta(1) // task.step
    local = load.index[0].tz_convert(task.place.timezone)
    before = timedelta(hours=local.hour, minutes=local.minute) // task.step
    padding = before, -(before + len(load)) % per_day
    days = np.pad(load.to_numpy(float), padding, constant_values=np.nan).reshape(-1, per_day)
    dates = [local.date() + timedelta(n) for n in range(len(days))]
    place, holidays = task.place, task.place.holidays({day.year for day in dates})
    is_off = np.array([place.is_weekend(d) or d in holidays or place.is_closed(d) for d in dates])
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(days))]))
    weights = np.exp(-apart / MEMORY_DAYS) * (apart > 0) * np.where(apart % 7, 1, SAME_WEEKDAY)
    weights *= np.where(is_off[:, None] == is_off, 1, OTHER_TYPE)

    def mean(table: Floats) -> Floats:
        total = weights @ ~np.isnan(table)
        means: Floats = weights @ np.nan_to_num(table) / np.where(total > 0, total, np.nan)
        return means

    usual = mean(days)
    return days.ravel(), usual.ravel(), np.nan_to_num(mean(np.abs(days - usual))).ravel()


def _predictors(
    errors: Floats,
    median: Floats,
    scale: Floats,
    origins: NDArray[np.intp],
    targets: NDArray[np.intp],
    per_hour: int,
) -> Floats:
    """Return what may tell each target's error at its origin, shaped (targets, 5).

    They are the last error; the mean errors of the last interval, hour and six hours, each grown
    with the band; and the forecast's own change, reversed, which leads towards persistence.
    """
    columns = [errors[origins]]
    for length in 1, per_hour, LOOKBACK // HOUR * per_hour:
        past_scale = _trailing_mean(np.where(np.isnan(errors), np.nan, scale), origins, length)
        growth = np.minimum(scale[targets] / past_scale, MAX_GROWTH)
        columns.append(_trailing_mean(errors, origins, length) * growth)
    return np.column_stack([*columns, median[origins] - median[targets]])


def _spread_predictors(
    errors: Floats,
    scale: Floats,
    origins: NDArray[np.intp],
    targets: NDArray[np.intp],
    per_hour: int,
) -> Floats:
    """Return each target's relative band width and the last hour's error, shaped (targets, 2)."""
    recent = _trailing_mean(np.abs(errors), origins, per_hour)
    return np.column_stack([scale[targets] / scale.mean(), recent])


def _fit_spread(sizes: Floats, misses: Floats) -> Floats:
    """Return the weights of `sizes` (rows, 2) whose sum exceeds 80% of the `misses`."""
    weights = np.maximum(_median_regression(sizes, misses), [1e-3 * misses.mean() + 1e-300, 0])
    spread: Floats = weights * np.quantile(misses / (sizes @ weights), COVERAGE)
    return spread


def _median_regression(design: Floats, target: Floats) -> Floats:
    """Return the weights of `design` (rows, columns) with the least absolute error, roughly."""
    units = np.sqrt(np.mean(design**2, axis=0)) + 1e-300
    size = np.abs(target).mean() + 1e-300
    design, target = design / units, target / size
    counts, fitted = np.ones(len(target)), np.zeros(len(units))
    for _ in range(REWEIGHTING_ROUNDS):
        weighted = design.T * counts
        gram = weighted @ design
        penalty = (PENALTY * np.trace(gram) / len(gram) + 1e-12) * np.eye(len(gram))
        fitted = np.linalg.solve(gram + penalty, weighted @ target)
        counts = 1 / np.maximum(np.abs(target - design @ fitted), 0.05)
    weights: Floats = np.divide(fitted * size, units, out=np.zeros(len(units)), where=fitted != 0)
    return weights


def _scale(width: Floats) -> Floats:
    """Return the band's width, kept away from zero."""
    return width + WIDTH_FLOOR * width.mean() if width.any() else np.full(len(width), 1e-12)


def _trailing_mean(values: Floats, ends: NDArray[np.intp], length: int) -> Floats:
    """Return the mean of the known ones among the `length` values up to each of `ends`."""
    sums, counts = (np.r_[0, np.cumsum(x)] for x in (np.nan_to_num(values), ~np.isnan(values)))
    starts = np.maximum(ends + 1 - length, 0)
    means: Floats = (sums[ends + 1] - sums[starts]) / (counts[ends + 1] - counts[starts])
    return means


def _run_lengths(values: Floats) -> NDArray[np.intp]:
    """Return, for each value, the length of the run of equal ones that it is in."""
    runs = np.cumsum(np.abs(np.diff(values, prepend=np.inf)) > 1e-9 * np.abs(values))
    return np.bincount(runs)[runs]


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.4g}") for value in values)
