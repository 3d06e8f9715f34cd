"""Corrects any model's band by how often the bands that were published for the site missed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.contract import Floats, Prediction, Task

INSIDE = 0.8
HALF_LIFE_DAYS = 45
HALF_TRUST_DAYS = 15
"""With this many days of past bands, half of the correction is made."""
WIDENING_RANGE = (0.7, 2.0)


def widening_of(bands: pd.DataFrame, load: pd.Series, task: Task) -> Floats:
    """Return the factor for each target's band with which the past `bands` would have been right.

    `load` is as it was measured. Each number of days ahead has its own factor. A past band is
    judged without its own `widening`, or each correction would undo the one before.
    """
    issued_at = task.targets[0]
    bands = bands[task.load.reindex(bands.index).notna().to_numpy()]
    low, median, high = (bands[name].to_numpy(float) for name in ("p10", "p50", "p90"))
    error = load.reindex(bands.index).to_numpy() - median
    reach = np.where(error > 0, high - median, median - low)
    # A band of no width, as for a solar plant at night, cannot be scaled.
    needed = np.abs(error) / np.where(reach > 0, reach, np.nan)
    needed *= bands.reindex(columns=["widening"])["widening"].fillna(1).to_numpy(float)
    weights = 0.5 ** np.asarray((issued_at - bands.index) / pd.Timedelta(days=HALF_LIFE_DAYS))

    clock = task.targets.tz_convert(task.place.timezone).tz_localize(None)
    # A forecast that starts at midnight counts as one of the day before.
    today = pd.Timestamp(task.place.date_of(issued_at - pd.Timedelta(1, "s")))
    days_ahead, widening = (clock - today).days, np.ones(len(task.targets))
    for ahead in days_ahead.unique():
        if (chosen := np.isfinite(needed) & (bands["days_ahead"] == ahead).to_numpy()).any():
            order = np.argsort(needed[chosen])
            shares = np.cumsum(weights[chosen][order])
            factor = np.interp(INSIDE * shares[-1], shares, needed[chosen][order])
            days = shares[-1] / task.per_day
            trust = days / (days + HALF_TRUST_DAYS)
            widening[days_ahead == ahead] = np.clip(factor, *WIDENING_RANGE) ** trust
    return widening


def widened(prediction: Prediction, widening: Floats, task: Task) -> Prediction:
    """Return the prediction with its quantiles that many times as far from the median."""
    median = prediction.quantiles[:, [task.quantiles.index(0.5)]]
    quantiles = median + widening[:, None] * (prediction.quantiles - median)
    return replace(prediction, quantiles=quantiles)
