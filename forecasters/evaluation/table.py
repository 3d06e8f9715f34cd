"""The table of forecasts, and the one way to score it.

Backtests, replayed and live issues, and intraday updates all become this table. It has a row for
each forecast interval, with these columns:

- `site`, `issued_at` and `model` say whose forecast it is.
- `time` is the interval's start in UTC, and `day` its local date.
- `value` is the expected load. Quantiles such as `p10` may be absent, or NaN in some rows.
- The first row of a whole day may hold that day's figures, such as `day_peak_p50`. With them,
  `limit` and `lower_limit` are the limits that its chances were given for.

Any further column is a label to select or group by, such as `role` or `days_ahead`.
"""

from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import chain
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forecasters.evaluation.sums import LIMITS, ErrorSums, Floats
from forecasters.models.last_week import earlier_load
from forecasters.place import Place

COLUMNS = ("site", "issued_at", "model", "time", "day", "value")
SCORED_COLUMNS = ("value", "p10", "p50", "p90")
DAY_FIGURES = (
    *("energy", "energy_p10", "energy_p50", "energy_p90"),
    *("peak", "peak_p10", "peak_p50", "peak_p90"),
    *("p_exceed", "p_below"),
)
"""Those that are scored. In the table their names begin with `day_`."""
DAY_ACTUALS = ("actual_energy", "actual_peak", "actual_low")

Scores = dict[tuple[Any, ...], ErrorSums]
"""By the values of the columns that the rows were grouped by."""


class Issued(NamedTuple):
    """One forecast of one site, as it goes into the table."""

    site: str
    issued_at: datetime
    model: str
    values: pd.DataFrame
    """`value` and any further columns, indexed by time."""
    labels: Mapping[str, Hashable] = MappingProxyType({})


def forecast_table(forecasts: Sequence[Issued], timezone: str) -> pd.DataFrame:
    """Return the forecasts as one table, in their order."""
    if not forecasts:
        return pd.DataFrame(columns=list(COLUMNS))
    values = pd.concat([f.values for f in forecasts]) if forecasts[1:] else forecasts[0].values
    labels = [
        {"site": f.site, "issued_at": f.issued_at, "model": f.model, **f.labels} for f in forecasts
    ]
    counts = [len(forecast.values) for forecast in forecasts]
    columns = {
        name: pd.Index([own.get(name, np.nan) for own in labels]).array.repeat(counts)
        for name in dict.fromkeys(chain.from_iterable(labels))
    }
    columns |= {"time": values.index.array, "day": values.index.tz_convert(timezone).date}
    # A stored forecast repeats some of the labels.
    columns |= {name: own.array for name, own in values.items() if name not in columns}
    return pd.DataFrame(columns)


def with_day_figures(table: pd.DataFrame, days: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the table with each day's figures in that day's first row.

    `days` is indexed by the columns `by`, which are `day` and those that tell the forecasts apart.
    """
    keys = list(zip(*(table[name].tolist() for name in by), strict=True))
    unplaced = {key if by[1:] else (key,): row for row, key in enumerate(days.index.tolist())}
    figures = days.reset_index(drop=True).reindex([unplaced.pop(key, -1) for key in keys])
    figures.index, figures.columns = table.index, [f"day_{name}" for name in days.columns]
    return pd.concat([table, figures], axis="columns")


def actuals_table(site: str, load: pd.Series, timezone: str) -> pd.DataFrame:
    """Return a site's measured load, which must lie on a gapless grid, as a table to score by.

    Beside `site`, `time` and `actual`, it has the load of the interval before as `previous`, and
    that of the same local time a week earlier as `last_week`. The rows of a day that was measured
    throughout also have its `DAY_ACTUALS`. Tables of sites can be concatenated.
    """
    return pd.DataFrame(
        {
            "site": site,
            "time": load.index,
            "actual": load.to_numpy(),
            "previous": load.shift().to_numpy(),
            "last_week": earlier_load(load, load.index, timezone),
            **dict(zip(DAY_ACTUALS, _measured_days(load, Place(timezone)), strict=True)),
        }
    )


def _measured_days(load: pd.Series, place: Place) -> Floats:
    """Return the energy, peak and low of each interval's day, shaped (3, intervals), or NaN."""
    if len(load) < 2:
        return np.full((3, len(load)), np.nan)
    times, values = load.index, load.to_numpy(float)
    step, days = times[1] - times[0], times.tz_convert(place.timezone).tz_localize(None).normalize()
    starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
    figures = np.array([f.reduceat(values, starts) for f in (np.add, np.maximum, np.minimum)])
    figures[0] *= step / timedelta(hours=1)
    for end, beyond in ((0, times[0] - step), (-1, times[-1] + step)):
        if place.date_of(beyond) == place.date_of(times[end]):  # The grid cuts this day short.
            figures[:, end] = np.nan
    return np.repeat(figures, np.diff(starts, append=len(values)), axis=1)


def score(
    forecasts: pd.DataFrame, actuals: pd.DataFrame, by: Sequence[str] = ("site", "model")
) -> Scores:
    """Return the errors of a `forecast_table` against an `actuals_table`, grouped by columns."""
    return sum_errors(with_actuals(forecasts, actuals), by) if len(forecasts) else {}


def with_actuals(forecasts: pd.DataFrame, actuals: pd.DataFrame) -> pd.DataFrame:
    """Return the forecasts with the columns of the actuals, which are NaN where there is none."""
    return forecasts.merge(actuals, "left", on=["site", "time"])


def sum_errors(rows: pd.DataFrame, by: Sequence[str]) -> Scores:
    """Return the `score` of rows that are already `with_actuals`, as a backtest keeps them.

    A group's errors are summed for each day first, because the service stores them so.
    """
    forecast = _numbers(rows, SCORED_COLUMNS)
    actual, last_week = rows["actual"].to_numpy(float), rows["last_week"].to_numpy(float)
    days: dict[tuple[Any, ...], dict[Any, list[int]]] = {}
    keys = zip(rows["day"].tolist(), *(rows[name].tolist() for name in by), strict=True)
    for position, (day, *key) in enumerate(keys):
        days.setdefault(tuple(key), {}).setdefault(day, []).append(position)
    whole = _day_errors(rows)

    def of_day(at: list[int]) -> ErrorSums:
        sums = ErrorSums.of(actual[at], forecast[at], last_week[at])
        return ErrorSums.total([sums, *(whole[position] for position in at if position in whole)])

    return {
        key: ErrorSums.total(of_day(at) for _, at in sorted(own.items()))
        for key, own in days.items()
    }


def _numbers(rows: pd.DataFrame, names: Sequence[str]) -> Floats:
    """Return the columns, shaped (rows, names). One that is absent is NaN."""
    absent = np.full(len(rows), np.nan)
    return np.array([rows[name].to_numpy(float) if name in rows else absent for name in names]).T


def _day_errors(rows: pd.DataFrame) -> dict[int, ErrorSums]:
    """Return the errors of the days' figures, by the position of the row that holds them."""
    if not {"day_energy", "actual_energy"} <= set(rows):
        return {}
    columns = [*(f"day_{name}" for name in DAY_FIGURES), *DAY_ACTUALS, *LIMITS]
    is_whole = ~np.isnan(_numbers(rows, ("day_energy", "actual_energy"))).any(axis=1)
    positions, figures = (
        np.flatnonzero(is_whole).tolist(),
        _numbers(rows, columns)[is_whole].tolist(),
    )
    return {
        position: ErrorSums.of_day(dict(zip(columns, row, strict=True)))
        for position, row in zip(positions, figures, strict=True)
    }
