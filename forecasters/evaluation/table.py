"""The table of forecasts, and the one way to score it.

Backtests, replayed and live issues, and intraday updates all become this table. It has a row for
each forecast interval, with these columns:

- `site`, `issued_at` and `model` say whose forecast it is.
- `time` is the interval's start in UTC, and `day` its local date.
- `value` is the expected load. Quantiles such as `p10` may be absent, or NaN in some rows.

Any further column is a label to select or group by, such as `role` or `days_ahead`.
"""

from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forecasters.evaluation.metrics import ErrorSums
from forecasters.models.last_week import earlier_load

COLUMNS = ("site", "issued_at", "model", "time", "day", "value")
SCORED_COLUMNS = ("value", "p10", "p50", "p90")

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
    values = pd.concat([forecast.values for forecast in forecasts])
    labels = pd.DataFrame(
        [
            {"site": f.site, "issued_at": f.issued_at, "model": f.model, **f.labels}
            for f in forecasts
        ]
    )
    labels = labels.take(np.repeat(labels.index, [len(f.values) for f in forecasts]))
    times = pd.DataFrame({"time": values.index, "day": values.index.tz_convert(timezone).date})
    values = values.drop(columns=labels.columns, errors="ignore")  # As a stored one repeats them.
    parts = [part.reset_index(drop=True) for part in (labels, times, values)]
    return pd.concat(parts, axis="columns")


def actuals_table(site: str, load: pd.Series, timezone: str) -> pd.DataFrame:
    """Return a site's measured load, which must lie on a gapless grid, as a table to score by.

    Beside `site`, `time` and `actual`, it has the load of the interval before as `previous`, and
    that of the same local time a week earlier as `last_week`. Tables of sites can be concatenated.
    """
    return pd.DataFrame(
        {
            "site": site,
            "time": load.index,
            "actual": load.to_numpy(),
            "previous": load.shift().to_numpy(),
            "last_week": earlier_load(load, load.index, timezone),
        }
    )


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
    forecast = rows.reindex(columns=list(SCORED_COLUMNS)).to_numpy(float)
    actual, last_week = rows["actual"].to_numpy(float), rows["last_week"].to_numpy(float)
    days: dict[tuple[Any, ...], dict[Any, list[int]]] = {}
    keys = zip(rows["day"].tolist(), *(rows[name].tolist() for name in by), strict=True)
    for position, (day, *key) in enumerate(keys):
        days.setdefault(tuple(key), {}).setdefault(day, []).append(position)
    return {
        key: ErrorSums.total(
            ErrorSums.of(actual[at], forecast[at], last_week[at]) for _, at in sorted(own.items())
        )
        for key, own in days.items()
    }
