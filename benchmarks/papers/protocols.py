"""The two ways to test a paper's model: its own protocol, and walk-forward."""

from datetime import date, timedelta
from importlib import import_module

import numpy as np
import pandas as pd

from benchmarks.papers.studies import Source, Split, Study
from forecasters.config import ForecastConfig
from forecasters.models.published.history import build_history
from forecasters.models.published.hybrid import training_load
from forecasters.models.table import MODELS
from forecasters.pipeline import issue_forecast
from forecasters.task import Inputs, build_task

PREVIOUS_VALUE = "previous value"


def run_split(name: str, study: Study, split: Split, frame: pd.DataFrame) -> pd.DataFrame:
    """Return forecast and actual for each slot of the test days, under the paper's protocol.

    This looks ahead: the test days are decomposed with the rest. The service cannot run it.
    """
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
    whole, _ = build_history(task, load, pd.Timedelta(minutes=parameters.slot_minutes))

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


def run_day(name: str, source: Source, day: date, frame: pd.DataFrame) -> pd.DataFrame:
    """Forecast a day from local midnight, at the default parameters, without later readings."""
    start, end = source.place.moment(day), source.place.moment(day + timedelta(days=1))
    covariates = frame.drop(columns="load")
    if "price" in covariates:
        # It is not known ahead, and only Dai's models can use its past alone.
        known = covariates[covariates.index < start]
        covariates = known if MODELS[name].module == "hybrids.dai" else None
    inputs, config = Inputs(frame.load, covariates), ForecastConfig(source.place, name)

    if MODELS[name].compared_with:
        values = _without_quantiles(inputs, config, start, end)
    else:
        forecast = issue_forecast(inputs, config, start, end)
        if forecast.failure:
            raise RuntimeError(f"{source.name}, {day}: {forecast.failure}")
        values = forecast.values.assign(value=forecast.values.p50)
    return values.assign(actual=frame.load, source=source.name)


def _without_quantiles(inputs, config, start, end) -> pd.DataFrame:
    """Return the service's point forecast, at less than half the cost of one with quantiles."""
    entry = MODELS[config.model]
    module = import_module(f"forecasters.models.{entry.module}")
    parameters = module.Parameters(**entry.preset)
    task = build_task(inputs, config, start, end)
    load = training_load(task, parameters.train_days)
    history, targets = build_history(task, load, pd.Timedelta(minutes=parameters.slot_minutes))
    value = module.HYBRID.forecast(history, targets, parameters, task.seed)
    return pd.DataFrame({"value": load.min() + (load.max() - load.min()) * value}, task.targets)
