"""Corrects the rest of a forecast by the newest readings."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from forecasters.config import STANDARD_QUANTILES, ForecastConfig
from forecasters.contract import Floats
from forecasters.durations import HOUR
from forecasters.events.stated import Effect, without_stated
from forecasters.exceedance import LIMIT, P_BELOW, P_EXCEED, chances, possible
from forecasters.grid import closed_at
from forecasters.intraday.fade import REACH, Fade
from forecasters.intraday.predictors import LOOKBACK, ErrorPaths, Places
from forecasters.paths.paths import Paths, even_levels, ranks_of

DEFAULT_FADE_HOURS = 4.0
"""With too little history, the last error fades over this long."""
MIN_BAND_SHARE, MAX_BAND_SHARE = 0.02, 2.0
"""The least and the most that an update's band may be, as a multiple of the issued band."""
CHANGE_WIDTHS = 1.0, 1.5
"""Between so many widths of the band, an error that has lasted comes to count as a change."""
BAND = "p10", "p50", "p90"
NO_POWERS = P_EXCEED, P_BELOW, LIMIT


@dataclass(frozen=True)
class Update:
    values: pd.DataFrame
    """The forecast's columns, from the interval in progress to its end."""
    last_reading: pd.Timestamp | None
    """The end of the newest reading that was used. Without one, the values are as issued."""


def update_forecast(
    forecast: pd.DataFrame,
    load: pd.Series,
    fade: Fade,
    config: ForecastConfig,
    now: datetime,
    is_total: bool = False,
) -> Update:
    """Return the rest of `forecast`, corrected by the readings in `load` that ended by `now`.

    A total's `value` is a sum, which its `minimum` and `maximum` do not bound.
    """
    if len(forecast) < 2:
        return Update(forecast, None)
    times = forecast.index
    step = times[1] - times[0]
    ended = int(times.searchsorted(now - step, "right"))
    effect = Effect.of((adjustment.event for adjustment in config.adjustments), times, step)
    if fade.ongoing.is_switched:  # A load that is switched off is as if it were set.
        effect = replace(effect, gain=effect.gain * (forecast["p90"] > forecast["p10"]).to_numpy())
    # The fade was learnt on the ordinary load, so the stated adjustments are taken out meanwhile.
    earliest, latest = pd.Timestamp(now - LOOKBACK).value, pd.Timestamp(now - step).value
    load = load.iloc[slice(*_nanoseconds(load.index).searchsorted([earliest, latest + 1]))]
    load = without_stated(sound_readings(forecast, load, fade, config, step), config, step)
    readings = np.where(effect.gain, _at(load, times), np.nan)
    if np.isnan(readings).all():
        return Update(forecast.iloc[ended:], None)

    last = int(np.flatnonzero(~np.isnan(readings))[-1])
    ahead = np.arange(ended, min(len(times), last + REACH // step))
    ahead = ahead[effect.gain[ahead] != 0]  # A load that is set stays as it was issued.
    table, names = forecast.to_numpy(float, copy=True), forecast.columns.tolist()
    powers = [place for place, name in enumerate(names) if name not in NO_POWERS]
    ordinary = effect.undo(_unbounded(forecast, config).to_numpy(float) if is_total else table)
    low, median, high = ordinary[:, [names.index(name) for name in BAND]].T
    sides = np.column_stack([median - low, high - median])[ahead]
    paths = fade.paths(times, readings, median, high - low)
    shift, new_sides = _correction(fade, paths, times, last, ahead, sides)

    # A value that the forecast is sure of, as of solar output at night, stays until one is wrong.
    is_sure = high == low
    shift[is_sure[ahead]] *= is_sure[last] and readings[last] != median[last]

    centre = fade.limits.held(median[ahead] + shift, median[ahead], readings)
    issued, levels = table[ahead], np.array([_level(names[place]) for place in powers])
    offsets = ordinary[ahead][:, powers] - median[ahead, None]
    moved = centre[:, None] + _fitted_to(new_sides, sides, offsets, levels)
    moved = fade.limits.held(moved, ordinary[ahead][:, powers], readings)
    moved = Effect(effect.gain[ahead], effect.offset[ahead]).apply(moved)
    is_free = [is_total and names[place] == "value" for place in powers]
    table[ahead[:, None], powers] = np.where(is_free, moved, _bounded(moved, config))
    if P_EXCEED in names or P_BELOW in names:
        before, after = (pd.DataFrame(rows, columns=names) for rows in (issued, table[ahead]))
        for name, chance in _chances(before, after, _kept(new_sides, sides), config).items():
            table[ahead, names.index(name)] = chance
    return Update(pd.DataFrame(table[ended:], times[ended:], names), times[last] + step)


def sound_readings(
    forecast: pd.DataFrame, load: pd.Series, fade: Fade, config: ForecastConfig, step: pd.Timedelta
) -> pd.Series:
    """Return the last hours' `load`, repaired as its issue's history was, with NaN for faults.

    Readings that the user's statements take out of the load are real, and stay.
    """
    low, high = forecast["p10"].to_numpy(), forecast["p90"].to_numpy()
    median, width = _at(forecast["p50"], load.index), float(np.mean(high - low))
    repaired = fade.ongoing.repaired(load.to_numpy(float), median, width)
    ordinary = without_stated(pd.Series(repaired, load.index), config, step).to_numpy()
    reach, is_closed = np.abs([low, high]).max(), closed_at(config.place, load.index)
    is_fault = np.isnan(fade.limits.believed(ordinary, reach, is_closed)) & ~np.isnan(ordinary)
    return pd.Series(np.where(is_fault, np.nan, repaired), load.index)


def shift_total(issued: pd.DataFrame, shift: Floats, config: ForecastConfig) -> pd.DataFrame:
    """Return a total's rows, moved by `shift` (intervals,). The bounds hold for all but `value`."""
    rows, quantiles = _unbounded(issued, config), _quantile_names(issued)
    rows[["value", *quantiles]] += shift[:, None]
    least = min(issued[quantiles].to_numpy().min(), rows["value"].min().round(9))
    rows[quantiles] = _bounded(rows[quantiles].to_numpy(), config, least)
    rows = rows.assign(**_chances(issued, rows, np.ones((len(rows), 2)), config))
    rows[shift == 0] = issued[shift == 0]
    return rows


def update_paths(
    paths: Paths, issued: pd.DataFrame, updated: pd.DataFrame, config: ForecastConfig
) -> Paths:
    """Return the paths of the `issued` table, moved and narrowed as its `updated` rows are."""
    before = issued[list(BAND)].reindex(paths.times)
    before, after = (
        before.to_numpy(),
        updated[list(BAND)].reindex(paths.times).fillna(before).to_numpy(),
    )
    levels, ranks = even_levels(len(paths.values)), ranks_of(paths.values)
    offsets = np.sort(paths.values, axis=0).T - before[:, [1]]
    ascending = after[:, [1]] + _fitted_to(np.diff(after), np.diff(before), offsets, levels)
    ascending = _bounded(ascending, config, min(paths.values.min(), after.min()))
    moved = np.take_along_axis(ascending.T, ranks, axis=0)
    return replace(paths, values=np.where((before == after).all(axis=1), paths.values, moved))


def _bounded(values: Floats, config: ForecastConfig, least: float = -np.inf) -> Floats:
    """Hold values to the site's bounds, and to zero if the `least` so far was not negative."""
    lowest = -np.inf if config.minimum is None else config.minimum
    return np.clip(np.maximum(values, 0) if least >= 0 else values, lowest, config.maximum)


def _quantile_names(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if name not in ("value", *NO_POWERS)]


def _unbounded(rows: pd.DataFrame, config: ForecastConfig) -> pd.DataFrame:
    """Return a total's rows with the quantiles as far beyond its bounds as its `value` is."""
    beyond = rows["value"] - rows["value"].clip(config.minimum, config.maximum)
    return rows.assign(**{name: rows[name] + beyond for name in _quantile_names(rows)})


def _nanoseconds(times: pd.Index) -> Places:
    return np.asarray(times.to_numpy("datetime64[ns]").view(np.int64))


def _at(values: pd.Series, times: pd.Index) -> Floats:
    """Return the values at these times, or NaN. It takes a fraction of the time of `reindex`."""
    given, asked = _nanoseconds(values.index), _nanoseconds(times)
    _, own, wanted = np.intersect1d(given, asked, assume_unique=True, return_indices=True)
    found = np.full(len(times), np.nan)
    found[wanted] = values.to_numpy(float)[own]
    return found


def _correction(
    fade: Fade, paths: ErrorPaths, times: pd.DatetimeIndex, last: int, ahead: Places, sides: Floats
) -> tuple[Floats, Floats]:
    """Return the median's shift (targets,), and the band's new `sides` (targets, 2).

    `last` and `ahead` are places among the `times`: of the newest reading, and of the targets.
    """
    hours, reach, errors = (ahead - last) / paths.per_hour, REACH / HOUR, paths.errors[:, 0]
    default = np.exp(-hours / DEFAULT_FADE_HOURS) * np.interp(hours, [reach / 2, reach], [1, 0])
    if not fade.leads:
        return default * errors[last], np.sqrt(1 - default[:, None] ** 2) * sides

    left = np.interp(hours, [fade.leads[-1], reach], [1, 0])
    shift, learnt = fade.predict(paths, times, last, ahead)
    shift *= left
    # An error that stays far outside the band is a change, whatever became of small ones.
    recent = errors[: last + 1][-max(2, paths.per_hour) :]
    sign = np.sign(errors[last])
    lasting = (sign * recent).min() if len(recent) > 1 else 0.0
    if (change := np.interp(lasting / paths.scale[last, 0], CHANGE_WIDTHS, [0, 1])) > 0:
        shift += change * sign * np.maximum(default * lasting - sign * shift, 0)

    half = sides.mean(axis=1, keepdims=True)
    learnt = np.clip(learnt, MIN_BAND_SHARE * half, MAX_BAND_SHARE * half)
    return shift, sides + left[:, None] * (learnt - sides)


def _level(name: str) -> float:
    """Return the level of a quantile's column, and that of the median for the mean."""
    return 0.5 if name == "value" else float(name[1:].replace("_", ".")) / 100


def _kept(new_sides: Floats, sides: Floats) -> Floats:
    """Return how much of each side of the issued band is left, from 0 to 1."""
    shares: Floats = np.divide(new_sides, sides, out=np.ones(sides.shape), where=new_sides < sides)
    return shares


def _fitted_to(new_sides: Floats, sides: Floats, offsets: Floats, levels: Floats) -> Floats:
    """Return the columns' `offsets` from the median (targets, columns), for the band's new sides.

    A side that narrows is scaled. One that widens is pushed out, since it may have had no width.
    """
    kept = _kept(new_sides, sides)
    scaled = offsets * np.where(offsets < 0, kept[:, :1], kept[:, 1:])
    pushed = np.maximum(new_sides - sides, 0)[:, (levels > 0.5).astype(int)]
    fitted: Floats = scaled + pushed * np.clip((levels - 0.5) / 0.4, -1, 1)
    return fitted


def _chances(
    issued: pd.DataFrame, updated: pd.DataFrame, kept: Floats, config: ForecastConfig
) -> dict[str, Floats]:
    """Return the updated chances of passing the limits. `kept` is shaped (targets, 2).

    The issued chances came from finer quantiles. What they added counts as far as the band is kept.
    """
    limit = issued[LIMIT].to_numpy() if LIMIT in issued else config.fixed_limit
    before, after = (
        chances(table[list(BAND)].to_numpy(), STANDARD_QUANTILES, limit, config)
        for table in (issued, updated)
    )
    columns = {
        name: np.clip(after[name] + kept[:, side] * (issued[name].to_numpy() - before[name]), 0, 1)
        for side, name in enumerate((P_BELOW, P_EXCEED))
        if name in issued and name in after
    }
    return possible(columns, limit, config)
