"""Replays a test day's intraday updates, and scores them by lead."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forecasters.config import ForecastConfig
from forecasters.evaluation import metrics
from forecasters.intraday import HOUR, Fade, update_forecast

BAND = ["p10", "p50", "p90"]
LEADS = {"Next hour": (0, 1), "Hours 2 to 4": (1, 4)}
"""In hours, from the update to the start of an interval."""
SCORED = 4 * HOUR

ReadRecent = Callable[[datetime], pd.Series]
"""Returns the last hours' readings as they were known at a time."""


def replay_updates(
    forecast: pd.DataFrame,
    fade: Fade,
    config: ForecastConfig,
    read: ReadRecent,
    moments: Iterable[datetime],
) -> pd.DataFrame:
    """Return the first hours of the update at each moment, a row for each interval.

    Beside the band stand the median as `issued`, and the newest reading as `persistence`.
    """
    tables = []
    for now in moments:
        load = read(now)
        rows = update_forecast(forecast, load, fade, config, now).values
        rows = rows.loc[: now + SCORED - timedelta(seconds=1), BAND]
        known = load.dropna()
        tables.append(
            rows.assign(updated_at=now, persistence=known.iloc[-1] if len(known) else np.nan)
        )
    rows = pd.concat(tables).rename_axis("time").reset_index()
    return rows.assign(issued=forecast["p50"].reindex(rows["time"]).to_numpy())


def by_lead(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split the rows of `replay_updates` by `LEADS`."""
    hours = (rows["time"] - rows["updated_at"]) / HOUR
    return {name: rows[hours.between(*span, "left")] for name, span in LEADS.items()}


def update_scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the WAPE of `p50`, `issued` and `persistence`, and the `coverage`, by lead.

    The rows need an `actual`.
    """
    return pd.DataFrame(
        {
            lead: {n: metrics.wape(own[n], own["actual"]) for n in ("p50", "issued", "persistence")}
            | {"coverage": metrics.coverage(own["p10"], own["p90"], own["actual"])}
            for lead, own in by_lead(rows).items()
        }
    ).T
