"""Each paper's own protocol. This looks ahead: the test days are decomposed with the rest.

The service has no way to run it.
"""

from importlib import import_module

import numpy as np
import pandas as pd

from benchmarks.papers.studies import Split, Study
from forecasters.config import ForecastConfig
from forecasters.models.published.history import lay_out
from forecasters.models.table import MODELS
from forecasters.task import Inputs, build_task

PREVIOUS_VALUE = "previous value"


def run_split(name: str, study: Study, split: Split, frame: pd.DataFrame) -> pd.DataFrame:
    """Forecast and actual for each slot of the test days."""
    model = study.proposed if name == PREVIOUS_VALUE else name
    module = import_module(f"forecasters.models.{MODELS[model].module}")
    parameters = module.Parameters(**{**MODELS[model].preset, **study.parameters})

    place = split.source.place
    start = place.moment(pd.Timestamp(split.start).date())
    end = place.moment((split.days[-1] + pd.Timedelta(days=1)).date())
    inputs = Inputs(frame.load[start:], frame.drop(columns="load"))
    task = build_task(
        inputs, ForecastConfig(place, window_days=1100), end, end + pd.Timedelta(minutes=1)
    )
    load = task.load.dropna()
    whole, _ = lay_out(task, load, pd.Timedelta(minutes=parameters.slot_minutes))

    tested = np.flatnonzero(whole.clock.normalize().isin(split.days))
    if name == PREVIOUS_VALUE:
        forecast = whole.load[tested - 1]
    else:
        parts = module.HYBRID.split(whole, parameters, 0)
        cut = int(whole.clock.searchsorted(pd.Timestamp(split.test)))
        fitted = module.HYBRID.fit(whole.until(cut), parts[:, :cut], parameters, 0)
        steps = 1 if study.one_step else whole.per_day
        forecast = np.concatenate(
            [fitted.forecast(whole.until(at), parts[:, :at], steps) for at in tested[::steps]]
        )
    table = pd.DataFrame({"value": forecast, "actual": whole.measured[tested]})
    return (load.min() + (load.max() - load.min()) * table).assign(source=split.source.name)
