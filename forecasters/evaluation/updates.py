"""Replays a test day's intraday updates, and scores them by lead."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.durations import HOUR
from forecasters.evaluation.table import COLUMNS, Issued, forecast_table, sum_errors
from forecasters.intraday import Fade, update_forecast

LEADS = {"Next hour": (0, 1), "Hours 2 to 4": (1, 4)}
"""In hours, from the update to the start of an interval."""
SCORED = 4 * HOUR
UPDATED, ISSUED, PERSISTENCE = "updated", "issued", "persistence"
"""The models of `replay_updates`."""

ReadRecent = Callable[[datetime], pd.Series]
"""Returns the last hours' readings as they were known at a time."""


def replay_updates(
    site: str,
    forecast: pd.DataFrame,
    fade: Fade,
    config: ForecastConfig,
    read: ReadRecent,
    moments: Iterable[datetime],
) -> pd.DataFrame:
    """Return the table of forecasts with the first hours of the update at each moment.

    Beside the model `UPDATED` stand two rivals without quantiles: the median as it was `ISSUED`,
    and the newest reading as `PERSISTENCE`. `issued_at` is the moment of the update.
    """
    updates, newest = [], []
    for now in moments:
        load = read(now)
        values = update_forecast(forecast, load, fade, config, now).values
        first_hours = values.loc[: now + SCORED - timedelta(seconds=1)]
        updates.append(Issued(site, now, UPDATED, first_hours))
        known = load.dropna()
        newest += [known.iloc[-1] if len(known) else np.nan] * len(first_hours)
    updated = forecast_table(updates, config.place.timezone)
    rivals = {ISSUED: forecast["p50"].reindex(updated["time"]).to_numpy(), PERSISTENCE: newest}
    bare = updated[list(COLUMNS)]
    tables = [bare.assign(model=model, value=value) for model, value in rivals.items()]
    return pd.concat([updated, *tables], ignore_index=True)


def by_lead(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split the rows of `replay_updates` by `LEADS`."""
    hours = (rows["time"] - rows["issued_at"]) / HOUR
    return {name: rows[hours.between(*span, "left")] for name, span in LEADS.items()}


def update_scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each model's WAPE and the updates' `coverage` by lead, of rows with their actuals."""
    table = {}
    for lead, own in by_lead(rows).items():
        scores = {model: sums.scores() for (model,), sums in sum_errors(own, ["model"]).items()}
        wapes = {m: scores.get(m, {}).get("wape", np.nan) for m in (UPDATED, ISSUED, PERSISTENCE)}
        table[lead] = wapes | {"coverage": scores.get(UPDATED, {}).get("coverage", np.nan)}
    return pd.DataFrame(table).T
