"""The two ways to test a paper's model: its own protocol, and walk-forward."""

from datetime import date, timedelta
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.papers.studies import Source, Split, Study
from forecasters.config import ForecastConfig
from forecasters.contract import Floats, Task
from forecasters.models.published import jiang
from forecasters.models.published.history import History, build_history
from forecasters.models.published.hybrid import Hybrid, HybridParameters, training_load
from forecasters.models.table import MODELS
from forecasters.pipeline import issue_forecast
from forecasters.task import Inputs, build_task

PREVIOUS_VALUE = "previous value"
BASELINE_ALONE = "baseline alone"
PAPERS_FORM = ", paper's form"
"""Follows a model's name."""


def run_split(name: str, study: Study, split: Split, frame: pd.DataFrame) -> pd.DataFrame:
    """Return forecast and actual for each slot of the test days, under the paper's protocol.

    This looks ahead: the test days are decomposed with the rest. The service cannot run it.
    """
    hybrid, parameters = _hybrid(study.proposed if name == PREVIOUS_VALUE else name, form="paper")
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
        parts = hybrid.split(whole, parameters, 0)
        cut = int(whole.clock.searchsorted(pd.Timestamp(split.test)))
        fitted = hybrid.fit(whole.until(cut), parts[:, :cut], parameters, 0)
        steps = 1 if study.one_step else whole.per_day
        forecast = np.concatenate(
            [fitted.forecast(whole.until(at), parts[:, :at], steps) for at in tested[::steps]]
        )
    table = pd.DataFrame(
        {"value": forecast, "actual": whole.measured[tested], "previous": whole.load[tested - 1]}
    )
    table = load.min() + (load.max() - load.min()) * table
    return table.assign(source=split.source.name, day=whole.clock[tested].strftime("%F"))


def run_day(name: str, source: Source, day: date, frame: pd.DataFrame) -> pd.DataFrame:
    """Forecast a day from local midnight, at the default parameters, without later readings."""
    start, end = source.place.moment(day), source.place.moment(day + timedelta(days=1))
    model = name.removesuffix(PAPERS_FORM)
    covariates = frame.drop(columns="load")
    if "price" in covariates:
        # It is not known ahead, and only Dai's models can use its past alone.
        reads_price = model in MODELS and MODELS[model].module == "published.dai"
        covariates = covariates[covariates.index < start] if reads_price else None
    inputs = Inputs(frame.load, covariates)

    if name in MODELS and not MODELS[name].compared_with:
        forecast = issue_forecast(inputs, ForecastConfig(source.place, name), start, end)
        if forecast.failure:
            raise RuntimeError(f"{source.name}, {day}: {forecast.failure}")
        values = forecast.values.assign(value=forecast.values.p50)
    else:
        task = build_task(inputs, ForecastConfig(source.place), start, end)
        if name == BASELINE_ALONE:
            hybrid, parameters = Hybrid(jiang.split, lambda *_: _NoRemainder()), HybridParameters()
        else:
            hybrid, parameters = _hybrid(model, **({} if model == name else {"form": "paper"}))
        values = _without_quantiles(task, hybrid, parameters)
    return values.assign(actual=frame.load, source=source.name)


class _NoRemainder:
    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        return np.zeros(steps)


def _hybrid(model: str, **given: Any) -> tuple[Hybrid, HybridParameters]:
    module = import_module(f"forecasters.models.{MODELS[model].module}")
    return module.HYBRID, module.Parameters(**{**MODELS[model].preset, **given})


def _without_quantiles(task: Task, hybrid: Hybrid, parameters: HybridParameters) -> pd.DataFrame:
    """Return the service's point forecast, at less than half the cost of one with quantiles."""
    load = training_load(task, parameters.train_days)
    history, targets = build_history(task, load, pd.Timedelta(minutes=parameters.slot_minutes))
    value = hybrid.forecast(history, targets, parameters, task.seed)
    return pd.DataFrame({"value": load.min() + (load.max() - load.min()) * value}, task.targets)
