"""Day-ahead from local midnight, at the default parameters, with nothing later in sight."""

from datetime import date, timedelta
from importlib import import_module

import pandas as pd

from benchmarks.papers.studies import Source
from forecasters.config import ForecastConfig
from forecasters.models.published.history import lay_out
from forecasters.models.published.nightly import training_load
from forecasters.models.table import MODELS
from forecasters.pipeline import issue_forecast
from forecasters.task import Inputs, build_task


def run_day(name: str, source: Source, day: date, frame: pd.DataFrame) -> pd.DataFrame:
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
    """The service's own numbers, at less than half the cost."""
    entry = MODELS[config.model]
    module = import_module(f"forecasters.models.{entry.module}")
    parameters = module.Parameters(**entry.preset)
    task = build_task(inputs, config, start, end)
    load = training_load(task, parameters.train_days)
    history, targets = lay_out(task, load, pd.Timedelta(minutes=parameters.slot_minutes))
    value = module.HYBRID.forecast(history, targets, parameters, task.seed)
    return pd.DataFrame({"value": load.min() + (load.max() - load.min()) * value}, task.targets)
