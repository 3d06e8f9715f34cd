"""The model `emd-boost+chronos`: a mean of the two, weighted by their errors of the last days.

No forecast is kept from night to night, so both models forecast those days again.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from forecasters.contract import Floats, Prediction, Task
from forecasters.durations import HOUR
from forecasters.features.layout import HOURS, mean_of_present
from forecasters.models import emd_boost
from forecasters.models.pretrained import chronos

SHARE_AT_EQUAL_ERRORS = 0.2
"""The weight of `chronos`. It is under half because `emd-boost` is better more often, and by
more."""
POWER = 4
"""A model's weight falls with this power of its error. A higher one follows a week's luck."""
FULL_EVIDENCE_HOURS = 7 * HOURS
"""With fewer measured hours, the power is lower in proportion."""


class Parameters(emd_boost.Parameters, chronos.Parameters):
    error_days: int = Field(7, ge=1, le=28)
    """How many of the last days decide the weights."""


def predict(task: Task, parameters: Parameters) -> Prediction:
    """Run both models, and average their means and their quantiles with one weight."""
    pretrained = chronos.predict(task, parameters)
    fitted = emd_boost.predict(task, parameters)
    share = chronos_share(*recent_forecasts(task, parameters))
    value = fitted.value + share * (pretrained.value - fitted.value)
    parts = fitted.parts
    if parts is not None:
        parts = parts.assign(level=parts["level"] + value - fitted.value)
    return replace(
        fitted,
        value=value,
        quantiles=(1 - share) * fitted.quantiles + share * pretrained.quantiles,
        parts=parts,
    )


def recent_forecasts(task: Task, parameters: Parameters) -> tuple[Floats, Floats, Floats]:
    """Return the last days' hourly load, and `emd-boost`'s and `chronos`'s forecasts of it.

    Each is shaped (days, 24), and is NaN where there is none.
    """
    per_hour = HOUR // task.step
    end = (task.load.index[-1] + task.step).tz_convert(task.place.timezone)
    load = task.load.iloc[: max(len(task.load) - pd.Timedelta(minutes=end.minute) // task.step, 0)]
    days = min(parameters.error_days, len(load) // (HOURS * per_hour))
    if not days:
        nothing = np.empty((0, HOURS))
        return nothing, nothing, nothing
    archive = task.past_weather_forecasts
    past = replace(
        task,
        load=load,
        past_weather_forecasts=None if archive is None else archive.iloc[: len(load)],
    )
    readings = load.to_numpy(float)[-days * HOURS * per_hour :]
    return (
        mean_of_present(readings.reshape(days, HOURS, per_hour)),
        emd_boost.replay(past, parameters, days),
        chronos.replay(past, parameters, days),
    )


def chronos_share(actual: Floats, fitted: Floats, pretrained: Floats) -> float:
    """Return the weight of `chronos`, from the hours for which all three arrays have a value."""
    known = np.isfinite(actual + fitted + pretrained)
    errors = np.array([np.abs(forecast - actual)[known].sum() for forecast in (fitted, pretrained)])
    if not errors.any():
        return SHARE_AT_EQUAL_ERRORS
    power = POWER * min(known.sum() / FULL_EVIDENCE_HOURS, 1)
    # Each weight grows with the other model's error.
    for_chronos, for_emd_boost = (errors / errors.max()) ** power
    for_chronos *= SHARE_AT_EQUAL_ERRORS
    return float(for_chronos / (for_chronos + (1 - SHARE_AT_EQUAL_ERRORS) * for_emd_boost))
