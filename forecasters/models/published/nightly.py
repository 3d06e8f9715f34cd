"""Runs any hybrid for one task, and gets quantiles by forecasting the last days again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from forecasters.contract import Floats, Prediction, Task
from forecasters.errors import CannotForecastError
from forecasters.models.published.history import DAY, History, lay_out
from forecasters.models.published.method import MIN_DAYS, Fitted, HybridParameters

MAX_REACH_DAYS = 60
MAX_REPLAY_DAYS = 8
# A recursive forecast can run away; it may leave the range of the readings by half its width.
BOUNDS = (-0.5, 1.5)


@dataclass(frozen=True)
class Hybrid:
    split: Callable[[History, Any, int], Floats]
    """From a history, parameters and a seed to one row per part of the load."""
    fit: Callable[[History, Floats, Any, int], Fitted]

    def predict(self, task: Task, parameters: HybridParameters) -> Prediction:
        load = training_load(task, parameters.train_days)
        low, span = load.min(), load.max() - load.min()
        if span <= 1e-12 * abs(low):
            value = np.full(len(task.targets), float(low))
            return Prediction(value, np.repeat(value[:, None], len(task.quantiles), axis=1))

        history, targets = lay_out(task, load, pd.Timedelta(minutes=parameters.slot_minutes))
        value = self.forecast(history, targets, parameters, task.seed)
        leads, errors = self.past_errors(history, parameters, task.seed)
        offsets = error_quantiles(leads, errors, targets - history.known, history.per_day, task)
        return Prediction(low + span * value, low + span * (value[:, None] + offsets))

    def forecast(
        self, history: History, targets: Floats, parameters: HybridParameters, seed: int
    ) -> Floats:
        parts = self.split(history, parameters, seed)
        path = self.fit(history, parts, parameters, seed).forecast(history, parts, history.horizon)
        return history.spread(np.clip(path, *BOUNDS), targets)

    def past_errors(
        self, history: History, parameters: HybridParameters, seed: int
    ) -> tuple[Floats, Floats]:
        """Lead, in slots, and error of forecasts from this time of day on each of the last days.

        Selection and tuning are redone before the first of them, and each splits its own past.
        """
        steps = min(history.horizon, MAX_REPLAY_DAYS * history.per_day)
        fitted: Fitted | None = None
        leads, errors = [], []
        for origin in _replay_origins(history, parameters.error_days):
            past = history.until(origin)
            parts = self.split(past, parameters, seed)
            fitted = (
                fitted.updated(past, parts) if fitted else self.fit(past, parts, parameters, seed)
            )
            path = np.clip(fitted.forecast(past, parts, steps), *BOUNDS)
            lead = history.positions - origin
            covered = (lead > -0.5) & (lead < steps - 0.5)
            leads.append(lead[covered])
            errors.append(past.spread(path, history.positions[covered]) - history.readings[covered])
        return np.concatenate(leads), np.concatenate(errors)


def training_load(task: Task, train_days: int) -> pd.Series:
    load = task.load.dropna()
    load = load[load.index > load.index[-1] - train_days * DAY]
    days = len(load) * task.step / DAY
    # Less a little, so that six local days will do even if the clocks went forward in them.
    if days < MIN_DAYS - 0.25:
        raise CannotForecastError(
            f"it needs {MIN_DAYS} days of readings within the last {train_days}, "
            f"and there are {days:.1f}"
        )
    if task.targets[-1] - load.index[-1] > MAX_REACH_DAYS * DAY:
        raise CannotForecastError(
            f"it cannot forecast more than {MAX_REACH_DAYS} days past the last reading"
        )
    return load


def error_quantiles(
    leads: Floats, errors: Floats, wanted: Floats, per_day: int, task: Task
) -> Floats:
    """Offsets per wanted lead and level: the pooled errors, scaled to their size near that lead."""
    sizes = np.abs(errors)
    slots = np.rint(leads).astype(int)
    reach = np.arange(max(slots.max() + 1, per_day))
    nearby = np.exp(-0.5 * ((reach[:, None] - slots) / (per_day / 8)) ** 2)
    # The overall mean counts as one more error, which carries leads that have none.
    usual = (nearby @ sizes + sizes.mean()) / (nearby.sum(axis=1) + 1) + 1e-12
    # Mirrored, so that the median stays the method's own forecast.
    levels = np.array(task.quantiles)
    shape = np.sign(levels - 0.5) * np.quantile(sizes / usual[slots], np.abs(2 * levels - 1))

    lead = np.maximum(np.rint(wanted).astype(int), 0)
    lead -= np.maximum(np.ceil((lead - reach[-1]) / per_day), 0).astype(int) * per_day
    return np.outer(usual[lead], shape)


def _replay_origins(history: History, error_days: int) -> list[int]:
    """Days without a reading do not count. Two thirds of the readings stay for the first fit."""
    rows = history.training_rows(0)
    days_back = np.unique((history.known - 1 - rows[len(rows) * 2 // 3 :]) // history.per_day) + 1
    if len(days_back) > 2:
        days_back = days_back[:-1]  # Only a part of the earliest lies in the last third.
    return [history.known - int(days) * history.per_day for days in days_back[:error_days][::-1]]
