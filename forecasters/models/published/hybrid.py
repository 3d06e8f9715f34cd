"""What each published hybrid supplies, and how any of them is run for one task.

A hybrid has parameters, a way to split the load into parts, and a fit to those parts. Its quantiles
come from its errors in a backtest of the last days.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

import numpy as np
import pandas as pd
from pydantic import Field

from forecasters.contract import Floats, ModelParameters, Prediction, Task
from forecasters.emd.engines import Engine, decompose
from forecasters.errors import CannotForecastError
from forecasters.models.published.history import DAY, History, build_history

MIN_TRAINING_DAYS = 6

Days = Annotated[int, Field(ge=MIN_TRAINING_DAYS, le=1100)]
Population = Annotated[int, Field(ge=2, le=1000)]
Count = Annotated[int, Field(ge=1, le=100_000)]
Hours = Annotated[int, Field(ge=1, le=168)]
Imfs = Annotated[int, Field(ge=1, le=16)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]

MAX_LEAD_DAYS = 60
MAX_BACKTEST_LEAD_DAYS = 8
# A recursive forecast can run away; it may leave the range of the readings by half its width.
FORECAST_BOUNDS = (-0.5, 1.5)
# A load whose range is below this share of its level is forecast as a constant.
CONSTANT_LOAD_TOLERANCE = 1e-12
# Lets six local days count as six even if the clocks went forward in them.
CLOCK_CHANGE_TOLERANCE_DAYS = 0.25
# The standard deviation of the Gaussian kernel that smooths the errors' size over the leads.
ERROR_KERNEL_DAYS = 1 / 8
MIN_ERROR_SCALE = 1e-12


class HybridParameters(ModelParameters):
    train_days: Days
    error_days: Annotated[int, Field(ge=1, le=365)] = 14
    """How many past days are forecast again to measure the errors behind the quantiles."""

    @property
    def slot_minutes(self) -> int:
        return 60


class EmdParameters(HybridParameters):
    emd: bool = True
    engine: Engine = "emd-signal"
    max_imfs: Imfs = 8


class Fitted(Protocol):
    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        """Return the load of the slots after `history`, shaped (steps,).

        `parts` is the split of its load, shaped (parts, known slots).
        """

    def updated(self, history: History, parts: Floats) -> "Fitted":
        """Return the model for a later history: the same settings, refitted where that is cheap."""


def emd_components(history: History, parameters: EmdParameters, seed: int) -> Floats:
    """Return the modes and the residue, or without EMD the load, shaped (parts, known slots)."""
    if not parameters.emd:
        return history.load[None]
    return modes(history.load, parameters.engine, parameters.max_imfs, seed)


def modes(signal: Floats, engine: Engine, max_imfs: int, seed: int) -> Floats:
    """Return modes and residue, shaped (parts, slots), sifted until a pass changes little.

    That is the papers' stopping rule, in place of a fixed number of passes.
    """
    return decompose(signal, engine, max_imfs, seed, sifts=None)


@dataclass(frozen=True)
class Hybrid:
    """A published method, as its two steps."""

    split: Callable[[History, Any, int], Floats]
    """From a history, parameters and a seed to the load's parts, shaped (parts, known slots)."""
    fit: Callable[[History, Floats, Any, int], Fitted]

    def predict(self, task: Task, parameters: HybridParameters) -> Prediction:
        load = training_load(task, parameters.train_days)
        low, span = load.min(), load.max() - load.min()
        if span <= CONSTANT_LOAD_TOLERANCE * abs(low):
            value = np.full(len(task.targets), float(low))
            return Prediction(value, np.repeat(value[:, None], len(task.quantiles), axis=1))

        history, targets = build_history(task, load, pd.Timedelta(minutes=parameters.slot_minutes))
        value = self.forecast(history, targets, parameters, task.seed)
        leads, errors = self.past_errors(history, parameters, task.seed)
        offsets = error_quantiles(leads, errors, targets - history.known, history.per_day, task)
        return Prediction(low + span * value, low + span * (value[:, None] + offsets))

    def forecast(
        self, history: History, targets: Floats, parameters: HybridParameters, seed: int
    ) -> Floats:
        """Return the scaled load at the targets' positions, shaped (targets,)."""
        parts = self.split(history, parameters, seed)
        path = self.fit(history, parts, parameters, seed).forecast(history, parts, history.horizon)
        return history.to_meter_step(np.clip(path, *FORECAST_BOUNDS), targets)

    def past_errors(
        self, history: History, parameters: HybridParameters, seed: int
    ) -> tuple[Floats, Floats]:
        """Return the leads, in slots, and errors of a backtest of the last days, shaped (errors,).

        Each forecast starts at this time of day and splits only its own past. Selection and tuning
        are redone before the first of them.
        """
        steps = min(history.horizon, MAX_BACKTEST_LEAD_DAYS * history.per_day)
        fitted: Fitted | None = None
        leads, errors = [], []
        for origin in _backtest_origins(history, parameters.error_days):
            past = history.until(origin)
            parts = self.split(past, parameters, seed)
            fitted = (
                fitted.updated(past, parts) if fitted else self.fit(past, parts, parameters, seed)
            )
            path = np.clip(fitted.forecast(past, parts, steps), *FORECAST_BOUNDS)
            lead = history.positions - origin
            covered = (lead > -0.5) & (lead < steps - 0.5)
            leads.append(lead[covered])
            errors.append(
                past.to_meter_step(path, history.positions[covered]) - history.readings[covered]
            )
        return np.concatenate(leads), np.concatenate(errors)


def training_load(task: Task, train_days: int) -> pd.Series:
    """Return the readings of the last `train_days`, or raise if they are too few or too old."""
    load = task.load.dropna()
    load = load[load.index > load.index[-1] - train_days * DAY]
    days = len(load) * task.step / DAY
    if days < MIN_TRAINING_DAYS - CLOCK_CHANGE_TOLERANCE_DAYS:
        raise CannotForecastError(
            f"it needs {MIN_TRAINING_DAYS} days of readings within the last {train_days}, "
            f"and there are {days:.1f}"
        )
    if task.targets[-1] - load.index[-1] > MAX_LEAD_DAYS * DAY:
        raise CannotForecastError(
            f"it cannot forecast more than {MAX_LEAD_DAYS} days past the last reading"
        )
    return load


def error_quantiles(
    leads: Floats, errors: Floats, wanted: Floats, per_day: int, task: Task
) -> Floats:
    """Return offsets from the forecast, shaped (wanted leads, quantiles).

    They are the quantiles of the pooled errors, scaled to the errors' size near each lead.
    """
    sizes = np.abs(errors)
    slots = np.rint(leads).astype(int)
    reach = np.arange(max(slots.max() + 1, per_day))
    nearby = np.exp(-0.5 * ((reach[:, None] - slots) / (per_day * ERROR_KERNEL_DAYS)) ** 2)
    # The overall mean counts as one more error, so leads without errors get the mean.
    usual = (nearby @ sizes + sizes.mean()) / (nearby.sum(axis=1) + 1) + MIN_ERROR_SCALE
    # Mirrored, so that the median stays the method's own forecast.
    levels = np.array(task.quantiles)
    shape = np.sign(levels - 0.5) * np.quantile(sizes / usual[slots], np.abs(2 * levels - 1))

    lead = np.maximum(np.rint(wanted).astype(int), 0)
    lead -= np.maximum(np.ceil((lead - reach[-1]) / per_day), 0).astype(int) * per_day
    return np.outer(usual[lead], shape)


def _backtest_origins(history: History, error_days: int) -> list[int]:
    """Return the backtest's origins, in slots, oldest first.

    Days without a reading do not count. Two thirds of the readings stay for the first fit.
    """
    rows = history.training_rows(0)
    days_back = np.unique((history.known - 1 - rows[len(rows) * 2 // 3 :]) // history.per_day) + 1
    if len(days_back) > 2:
        days_back = days_back[:-1]  # Only a part of the earliest lies in the last third.
    return [history.known - int(days) * history.per_day for days in days_back[:error_days][::-1]]
