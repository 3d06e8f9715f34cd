"""What each published hybrid supplies, and how any of them is run for one task.

A hybrid has parameters, a way to split the load into parts, and a fit to those parts. Its quantiles
come from its errors in a backtest of the last days. In the day-ahead form it works on what the
baseline leaves of the load, and in the paper's form on the load itself.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from forecasters.contract import Floats, ModelParameters, Prediction, Task
from forecasters.durations import DAY
from forecasters.emd.engines import Engine
from forecasters.emd.modes import mode_names
from forecasters.errors import CannotForecastError
from forecasters.models.published.baseline import Baseline
from forecasters.models.published.decomposition import daily_modes, modes
from forecasters.models.published.explanation import Choice, HybridPrediction, Method
from forecasters.models.published.history import HOURS_PER_DAY, History, build_history

MIN_TRAINING_DAYS = 6
ALL_ROWS = 100_000

Days = Annotated[int, Field(ge=MIN_TRAINING_DAYS, le=1100)]
Population = Annotated[int, Field(ge=2, le=1000)]
Count = Annotated[int, Field(ge=1, le=ALL_ROWS)]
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
# Less than this share of the load's range is rounding.
MIN_RANDOMNESS = 1e-9
SHOWN_DAYS = 7


class HybridParameters(ModelParameters):
    PAPER: ClassVar[Mapping[str, Any]] = {"error_days": 14}
    """The defaults that differ in the paper's form."""

    form: Literal["day-ahead", "paper"] = "day-ahead"
    train_days: Days = 91
    error_days: Annotated[int, Field(ge=1, le=365)] = 28
    """How many past days are forecast again to measure the errors behind the quantiles."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_papers_defaults(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**cls.PAPER, **given} if given.get("form") == "paper" else given

    @property
    def slot_minutes(self) -> int:
        return 60

    @property
    def day_ahead(self) -> bool:
        return self.form == "day-ahead"

    @property
    def reads_last_hours(self) -> bool:
        """Whether the learner carries the last readings over itself, by lags under a day."""
        return False


class EmdParameters(HybridParameters):
    PAPER: ClassVar = {**HybridParameters.PAPER, "engine": "emd-signal"}

    emd: bool = True
    engine: Engine = "numba"
    max_imfs: Imfs = 2


class MrmrParameters(EmdParameters):
    """Of a method that picks each component's inputs by mRMR, and then tunes a learner on them."""

    PAPER: ClassVar = {**EmdParameters.PAPER, "max_inputs": 15}

    shortest_lag: Hours = 24
    """Fed back over a day, shorter lags let the errors grow."""
    max_inputs: Count = 4
    held_out_rows: Count = 300
    """At most so many rows judge a trial of the search, which trains on `search_rows`."""

    @property
    def reads_last_hours(self) -> bool:
        return self.shortest_lag < HOURS_PER_DAY


class Fitted(Protocol):
    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        """Return the load of the slots after `history`, shaped (steps,).

        `parts` is the split of its load, shaped (parts, known slots).
        """

    def updated(self, history: History, parts: Floats) -> "Fitted":
        """Return the model for a later history: the same settings, refitted where that is cheap."""

    def choices(self, history: History, names: Sequence[str]) -> list[Choice]:
        """Return what was selected and tuned for each learner. `names` are those of the parts."""


class Run(NamedTuple):
    """One forecast of a method, with the steps that led to it."""

    path: Floats
    """The scaled load of the slots ahead, shaped (steps,)."""
    rest: History
    """What the method worked on: the load, less any baseline."""
    parts: Floats
    fitted: Fitted


def emd_components(history: History, parameters: EmdParameters, seed: int) -> Floats:
    """Return the modes and the residue, or without EMD the load, shaped (parts, known slots)."""
    if not parameters.emd:
        return history.load[None]
    if parameters.day_ahead:
        return daily_modes(history, parameters.engine, parameters.max_imfs, seed)
    return modes(history.load, parameters.engine, parameters.max_imfs, seed)


def component_names(count: int) -> list[str]:
    return mode_names(count - 1) if count > 1 else ["load"]


@dataclass(frozen=True)
class Hybrid:
    """A published method, as its two steps."""

    split: Callable[[History, Any, int], Floats]
    """From a history, parameters and a seed to the load's parts, shaped (parts, known slots)."""
    fit: Callable[[History, Floats, Any, int], Fitted]
    names: Callable[[int], list[str]] = component_names
    """Names so many parts."""

    def predict(self, task: Task, parameters: HybridParameters) -> Prediction:
        load = training_load(task, parameters.train_days)
        low, span = load.min(), load.max() - load.min()
        if span <= CONSTANT_LOAD_TOLERANCE * abs(low):
            value = np.full(len(task.targets), float(low))
            return Prediction(value, np.repeat(value[:, None], len(task.quantiles), axis=1))

        history, targets = build_history(task, load, pd.Timedelta(minutes=parameters.slot_minutes))
        (run,) = self._runs([history], history.horizon, parameters, task.seed)
        value = history.to_meter_step(run.path, targets)
        leads, errors = self.past_errors(history, parameters, task.seed)
        offsets = error_quantiles(leads, errors, targets - history.known, history.per_day, task)
        names = self.names(len(run.parts))
        if names == ["load"] and parameters.day_ahead:
            names = ["remainder"]
        # A mode that the load does not have is zero, and its learner has nothing to learn.
        flat = {name for name, part in zip(names, run.parts, strict=True) if not part.any()}
        flat -= {names[-1]}
        method = Method(
            _last_week(history, run, names, load).drop(columns=list(flat)),
            tuple(each for each in run.fitted.choices(run.rest, names) if each.part not in flat),
        )
        quantiles = low + span * (value[:, None] + offsets)
        return HybridPrediction(low + span * value, quantiles, method=method)

    def forecast(
        self, history: History, targets: Floats, parameters: HybridParameters, seed: int
    ) -> Floats:
        """Return the scaled load at the targets' positions, shaped (targets,)."""
        (path,) = self.paths([history], history.horizon, parameters, seed)
        return history.to_meter_step(path, targets)

    def paths(
        self, pasts: Sequence[History], steps: int, parameters: HybridParameters, seed: int
    ) -> Iterator[Floats]:
        """Yield the forecast after each history, shaped (steps,). They end whole days apart."""
        return (run.path for run in self._runs(pasts, steps, parameters, seed))

    def _runs(
        self, pasts: Sequence[History], steps: int, parameters: HybridParameters, seed: int
    ) -> Iterator[Run]:
        """Yield the method's run after each history.

        Selection and tuning see only the first. In the paper's form each later one changes the
        parts of the days before it, so the learners are trained again.
        """
        baseline = None
        if parameters.day_ahead:
            baseline = Baseline.of(pasts[0], carries_over=not parameters.reads_last_hours)
        fitted: Fitted | None = None
        for past in pasts:
            rest = baseline.remove(past) if baseline else past
            parts = self.split(rest, parameters, seed)
            if not fitted:
                fitted = self.fit(rest, parts, parameters, seed)
            elif not baseline:
                fitted = fitted.updated(rest, parts)
            path = fitted.forecast(rest, parts, steps)
            path = baseline.restore(past, path) if baseline else path
            yield Run(np.clip(path, *FORECAST_BOUNDS), rest, parts, fitted)

    def past_errors(
        self, history: History, parameters: HybridParameters, seed: int
    ) -> tuple[Floats, Floats]:
        """Return the leads, in slots, and errors of a backtest of the last days, shaped (errors,).

        Each forecast starts at this time of day and splits only its own past. Selection and tuning
        are redone before the first of them.
        """
        steps = min(history.horizon, MAX_BACKTEST_LEAD_DAYS * history.per_day)
        pasts = [history.until(at) for at in _backtest_origins(history, parameters.error_days)]
        leads, errors = [], []
        for past, path in zip(pasts, self.paths(pasts, steps, parameters, seed), strict=True):
            lead = history.positions - past.known
            covered = (lead > -0.5) & (lead < steps - 0.5)
            leads.append(lead[covered])
            errors.append(
                past.to_meter_step(path, history.positions[covered]) - history.readings[covered]
            )
        return np.concatenate(leads), np.concatenate(errors)


def _last_week(history: History, run: Run, names: list[str], load: pd.Series) -> pd.DataFrame:
    """Return the parts of the last week's slots in the load's unit, so that they add up to it.

    The day-ahead form adds `baseline`. What no part holds, as in `ddh`, is `randomness`.
    """
    columns = dict(zip(names, run.parts, strict=True))
    if np.abs(left := run.rest.load - run.parts.sum(axis=0)).max() > MIN_RANDOMNESS:
        columns["randomness"] = left
    level = names[-1]
    if run.rest is not history:
        level, columns["baseline"] = "baseline", history.load - run.rest.load
    table = (load.max() - load.min()) * pd.DataFrame(columns)
    table[level] += load.min()
    # Each slot stands at its first reading, so a gap or a clock change cannot shift it.
    slots, first = np.unique(np.rint(history.positions).astype(int), return_index=True)
    table = table.iloc[slots].set_axis(load.index[first])
    return table[slots >= history.known - SHOWN_DAYS * history.per_day]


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
