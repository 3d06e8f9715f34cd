"""The one step after the model: it bounds a prediction, widens it, and applies what lies ahead."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.contract import Outlook, Prediction, Task
from forecasters.events.bounds import bounds_of
from forecasters.events.stated import Effect

ADJUSTMENT = "adjustment"
"""The part of a forecast that comes from stated adjustments. It is there only if one applies."""


def with_events_ahead(prediction: Prediction, task: Task) -> Prediction:
    """Return the forecast of the real load, from a model's forecast of the ordinary one."""
    low, high = bounds_of(task)
    # What an outlook reaches to was measured or is known, so the bounds do not hold it back.
    prediction = replace(
        prediction,
        value=np.clip(prediction.value, low, high),
        quantiles=np.clip(np.sort(prediction.quantiles, axis=1), low[:, None], high[:, None]),
    )
    for outlook in sorted(task.outlooks, key=lambda each: np.isfinite(each.level).any()):
        prediction = _with_outlook(prediction, outlook, task)
    if task.load.min() >= 0:
        value, quantiles = np.maximum(prediction.value, 0), np.maximum(prediction.quantiles, 0)
        prediction = replace(prediction, value=value, quantiles=quantiles)
    return _adjusted(prediction, task)


def _with_outlook(prediction: Prediction, outlook: Outlook, task: Task) -> Prediction:
    level, low, high, widening = (np.broadcast_to(each, len(task.targets)) for each in outlook)
    median = prediction.quantiles[:, [task.quantiles.index(0.5)]]
    quantiles = median + widening[:, None] * (prediction.quantiles - median)
    prediction = replace(
        prediction,
        value=np.where(np.isnan(level), prediction.value, level),
        quantiles=np.where(np.isnan(level)[:, None], quantiles, level[:, None]),
    )
    return prediction.reaching(low, high, task.quantiles)


def _adjusted(prediction: Prediction, task: Task) -> Prediction:
    """Apply the stated adjustments exactly, and add their part."""
    if not (effect := Effect.of(task.events, task.targets, task.step)):
        return prediction
    value, parts = effect.apply(prediction.value), prediction.parts
    if parts is None:
        columns = {"usual": prediction.value, "weather": 0.0, "calendar": 0.0, "level": 0.0}
        parts = pd.DataFrame(columns, task.targets)
    return replace(
        prediction,
        value=value,
        quantiles=effect.apply(prediction.quantiles),
        parts=parts.assign(**{ADJUSTMENT: value - prediction.value}),
    )
