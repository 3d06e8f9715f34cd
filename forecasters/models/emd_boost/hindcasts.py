"""Hands on the forecasts that the stages make from past origins anyway."""

import numpy as np
from numpy.typing import NDArray

from forecasters.contract import Hindcasts
from forecasters.features.layout import Ints
from forecasters.models.emd_boost.intervals import LeadForecasts
from forecasters.models.emd_boost.training_data import TrainingData

DAYS = 120


def unknown_hindcasts(data: TrainingData, slots: Ints) -> Hindcasts:
    """Return hindcasts of the targets at `slots` that are all NaN."""
    return Hindcasts(*np.full((3, min(data.layout.origins - 1, DAYS), len(slots)), np.nan))


def fill_hindcasts(
    past: Hindcasts,
    chosen: NDArray[np.bool_],
    slots: Ints,
    data: TrainingData,
    forecasts: LeadForecasts,
    leads: Ints,
    levels: tuple[float, ...],
) -> None:
    """Write the `chosen` targets of `past` in the load's unit, from the forecasts of `leads`."""
    assert forecasts.out_of_sample is not None
    hours, places = np.divmod(slots[chosen], data.layout.per_hour)
    rows, days = hours - leads[0], np.s_[-len(past.actual) - 1 : -1]
    actual = data.layout.ahead(data.readings, leads)[rows, days, places]
    median = data.clip(forecasts.out_of_sample[rows, days, places])
    low, high = (forecasts.to_quantiles[rows, days, levels.index(level)] for level in (0.1, 0.9))
    was_forecast = data.by_lead(data.weights, leads)[rows, days] > 0
    past.actual[:, chosen] = data.in_load_unit(actual).T
    past.median[:, chosen] = np.where(was_forecast, data.in_load_unit(median), np.nan).T
    past.width[:, chosen] = data.unit * (high - low).T
