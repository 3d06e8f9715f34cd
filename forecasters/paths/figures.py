"""The energy, peak, low and risk of a day or any other span. Every interface shows these."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from forecasters.config import STANDARD_QUANTILES, quantile_name
from forecasters.contract import Floats
from forecasters.durations import HOUR
from forecasters.exceedance import LIMIT, P_BELOW, P_EXCEED
from forecasters.paths.paths import Paths, quantiles_of
from forecasters.place import Place


def span_figures(
    rows: pd.DataFrame,
    paths: Paths,
    limit: float | None = None,
    lower_limit: float | None = None,
    shares: Floats | float = 1.0,
) -> dict[str, Any]:
    """Return the figures of the intervals in `rows`, which are part of a forecast's table.

    Energy is in the load's unit times an hour. A column `limit` takes the place of that argument.
    `shares` says how much of each interval counts towards the energy.
    """
    paths = paths.between(rows.index[0], rows.index[-1] + paths.step)
    values, hours, mean = paths.values, paths.step / HOUR, rows["value"].to_numpy(float)
    peaks, lows = values.max(axis=1), values.min(axis=1)
    figures: dict[str, Any] = {
        # The mean curve's own sum, so that the intervals add up to it exactly.
        **_spread("energy", (mean * shares).sum() * hours, (values * shares).sum(axis=1) * hours),
        **_spread("peak", max(peaks.mean(), mean.max()), peaks),
        "peak_time": _likeliest(values == peaks[:, None], mean, paths),
        **_spread("low", min(lows.mean(), mean.min()), lows),
        "low_time": _likeliest(values == lows[:, None], -mean, paths),
    }
    for name, passes in passing(rows, values, limit, lower_limit).items():
        figures[name] = _chance(passes, rows.get(name))
    return figures


def passing(
    rows: pd.DataFrame, values: Floats, limit: float | None, lower_limit: float | None
) -> dict[str, np.ndarray]:
    """Return where the paths' `values` (paths, intervals) pass each limit, by its chance's name."""
    passes = {}
    if (upper := rows[LIMIT].to_numpy(float) if LIMIT in rows else limit) is not None:
        passes[P_EXCEED] = ~(values <= upper)
    if lower_limit is not None:
        passes[P_BELOW] = values < lower_limit
    return passes


def daily_figures(
    rows: pd.DataFrame,
    paths: Paths,
    place: Place,
    limit: float | None = None,
    lower_limit: float | None = None,
) -> pd.DataFrame:
    """Return the `span_figures` of each local day that `rows` cover whole, indexed by date."""
    days, first, end = {}, rows.index[0], rows.index[-1] + paths.step
    for offset in range((place.date_of(end) - place.date_of(first)).days):
        day = place.date_of(first) + timedelta(offset)
        start, stop = place.moment(day), place.moment(day + timedelta(1))
        if first - paths.step < start:
            own = rows.iloc[slice(*rows.index.searchsorted([start, stop]))]
            days[day] = span_figures(own, paths, limit, lower_limit)
    return pd.DataFrame.from_dict(days, orient="index").rename_axis("day")


def _spread(name: str, mean: float, outcomes: Floats) -> dict[str, float]:
    found = zip(STANDARD_QUANTILES, quantiles_of(outcomes, STANDARD_QUANTILES), strict=True)
    return {name: float(mean)} | {f"{name}_{quantile_name(q)}": float(x) for q, x in found}


def _likeliest(is_extreme: np.ndarray, mean: Floats, paths: Paths) -> pd.Timestamp:
    """Return the interval in which most paths have their extreme. The mean curve settles a tie."""
    counts = (is_extreme / is_extreme.sum(axis=1, keepdims=True)).sum(axis=0).round(6)
    return paths.times[np.where(counts == counts.max(), mean, -np.inf).argmax()]


def _chance(passes: np.ndarray, by_interval: pd.Series | None) -> float:
    """Return the share of the paths that pass a limit at any time, from (paths, intervals).

    It is never below an interval's own chance, which can be finer than one path in all.
    """
    share = passes.any(axis=1).mean()
    return float(share if by_interval is None else np.fmax(share, by_interval.max()))
