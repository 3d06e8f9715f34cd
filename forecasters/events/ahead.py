"""Applies to a model's prediction what the events say about the time ahead."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasters.contract import Prediction, Task
from forecasters.events.stated import Effect

ADJUSTMENT = "adjustment"
"""The part of a forecast that comes from stated adjustments. It is there only if one applies."""


def adjusted(prediction: Prediction, task: Task) -> Prediction:
    """Apply the stated adjustments exactly, and add their part."""
    if not (effect := Effect.of(task.events, task.targets, task.step)):
        return prediction
    floor = 0.0 if task.load.min() >= 0 else -np.inf
    ordinary = np.maximum(prediction.value, floor)
    value = effect.apply(ordinary)
    parts = prediction.parts
    if parts is None:
        columns = {"usual": ordinary, "weather": 0.0, "calendar": 0.0, "level": 0.0}
        parts = pd.DataFrame(columns, task.targets)
    return replace(
        prediction,
        value=value,
        quantiles=np.sort(effect.apply(np.maximum(prediction.quantiles, floor)), axis=1),
        parts=parts.assign(**{ADJUSTMENT: value - ordinary}),
    )
