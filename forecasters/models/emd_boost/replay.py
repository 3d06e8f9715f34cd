"""Forecasts of the last few days, all from one fit that has not learnt from them."""

from dataclasses import replace

import numpy as np

from forecasters.contract import Floats, Task
from forecasters.features.layout import HOURS, mean_of_present
from forecasters.features.weather import bridge_gaps
from forecasters.models.emd_boost.covariates import covariate_timelines
from forecasters.models.emd_boost.model import (
    MIN_TRAINING_ORIGINS,
    THREADS,
    Parameters,
    Shared,
    forecast_leads,
)
from forecasters.models.emd_boost.training_data import TrainingData


def replay(task: Task, parameters: Parameters, days: int) -> Floats:
    """Return hourly medians (days, 24) of the last `days` of readings, each from its own start.

    The readings must end on a whole hour. With too little before those days, all are NaN.
    """
    leads, nothing = np.arange(HOURS), np.full((days, HOURS), np.nan)
    earlier = task.load[task.load.index <= task.load.index[-1] - np.timedelta64(days, "D")]
    if not earlier.min() < earlier.max():
        return nothing
    data = TrainingData.of(task)
    layout = data.layout
    is_learnt = np.arange(layout.days) < layout.origins - 1 - days
    data = replace(data, weights=data.weights * is_learnt[:, None])
    if np.count_nonzero(data.by_lead(data.weights, leads)) < MIN_TRAINING_ORIGINS * HOURS:
        return nothing

    timelines = covariate_timelines(task, data)
    hourly = {name: bridge_gaps(mean_of_present(values)) for name, values in timelines.items()}
    with THREADS.limit(limits=1):
        shared = Shared.of(task, parameters, data, timelines, hourly, leads)
        median = forecast_leads(data, shared, leads, (0.5,), task.seed).median

    # Back from the local clock to the readings' own times.
    slots = layout.slots[: len(task.load)][-days * HOURS * layout.per_hour :]
    values = data.clip(median.swapaxes(0, 1).ravel()[slots])
    return np.asarray(data.in_load_unit(values).reshape(days, HOURS, -1).mean(axis=2))
