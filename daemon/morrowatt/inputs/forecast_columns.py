"""Tells observed weather from the columns that hold what was forecast a day ahead."""

import pandas as pd

from forecasters.contract import WEATHER
from morrowatt.inputs.weather_series import fill_gaps

SUFFIX = "_forecast"
FORECAST_COLUMNS = {variable + SUFFIX: variable for variable in WEATHER}


def split_at_issue(
    table: pd.DataFrame, issued_at: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the covariates as known at `issued_at`, and the past weather forecasts, if any.

    A variable with a forecast column has no observation from the issue time on. Before it, the
    forecast stands in wherever observations are lacking.
    """
    names = {name: FORECAST_COLUMNS[name] for name in table.columns if name in FORECAST_COLUMNS}
    if not names:
        return table, None
    forecasts = table[list(names)].rename(columns=names)
    covariates, is_past = table.drop(columns=list(names)), table.index < issued_at
    for variable, forecast in forecasts.items():
        observed = table.reindex(columns=[variable]).loc[is_past, variable].dropna()
        covariates[variable] = fill_gaps(observed, forecast.dropna())
    return covariates, forecasts[is_past]
