"""From a task to its prediction: splits the targets into fits and puts the unit back."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from forecasters.contract import Floats, Prediction, Task
from forecasters.emd.bands import BANDS, WINDOW_DAYS, bands_before_origins, bands_of
from forecasters.features.history import without_gaps
from forecasters.features.layout import HOURS, Ints
from forecasters.models.emd_boost.baseline import fit_baseline
from forecasters.models.emd_boost.covariates import (
    by_availability,
    covariate_timelines,
    forecast_misses,
)
from forecasters.models.emd_boost.effects import usual_day, weather_and_calendar, weather_risk
from forecasters.models.emd_boost.evidence import TrainingData
from forecasters.models.emd_boost.few_days import logistic_quantiles, profile_outlook
from forecasters.models.emd_boost.parameters import Parameters
from forecasters.models.emd_boost.restating import at_todays_level
from forecasters.models.emd_boost.stages import fit_outlook, training_weights

THREADS = ThreadpoolController()
MAX_LEADS = 40
MIN_REHEARSALS = 5


def predict(task: Task, parameters: Parameters) -> Prediction:
    components = _components(task, parameters) if parameters.emd else None
    if task.load.min() == task.load.max():
        value = np.full(len(task.targets), float(task.load.min()))
        quantiles = np.tile(value[:, None], len(task.quantiles))
        return Prediction(
            value, quantiles, _parts(task, value, value, 0 * value, 0 * value), components
        )

    data = TrainingData.of(task)
    slots = data.layout.slots[-len(task.targets) :] - data.layout.origin_slot
    # More threads gain nothing on matrices this small, and would change the rounding.
    with THREADS.limit(limits=1):
        value, quantiles, effects = _forecast(task, parameters, data, slots)
    usual = usual_day(data, data.readings).ravel()
    usual, value, quantiles = (
        data.centre + data.unit * numbers
        for numbers in (usual[slots % len(usual)], value, quantiles)
    )
    if task.load.min() >= 0:
        value, quantiles = np.maximum(value, 0), np.maximum(quantiles, 0)
    parts = _parts(task, value, usual, *(data.unit * effects.T))
    return Prediction(value, quantiles, parts, components)


def _forecast(
    task: Task, parameters: Parameters, measured: TrainingData, slots: Ints
) -> tuple[Floats, Floats, Floats]:
    """The mean, the quantiles and the effects of weather and calendar, all without unit."""
    layout, levels = measured.layout, task.quantiles
    hours, places = np.divmod(slots, layout.per_hour)
    median, mean, risk = np.zeros((3, len(slots)))
    offsets, effects = np.zeros((len(slots), len(levels))), np.zeros((len(slots), 2))
    timelines, misses = covariate_timelines(task, measured), forecast_misses(task, measured)
    engine = parameters.engine if parameters.emd else None

    for group, covariates in by_availability(measured, timelines, hours):
        fit = partial(fit_baseline, covariates=covariates, engine=engine, seed=task.seed)
        data, baseline = at_todays_level(measured, fit)
        bands = None
        if engine is not None:
            unexplained = without_gaps(data.squeeze(data.hourly) - baseline.load)
            bands = bands_before_origins(unexplained, layout.origins, engine, task.seed)
        for leads in _runs_of_leads(hours[group]):
            here = group & (hours >= leads[0]) & (hours <= leads[-1])
            rehearsals = np.count_nonzero(training_weights(data, data.weights, leads))
            if rehearsals < MIN_REHEARSALS * len(leads):
                outlook = profile_outlook(data, leads, levels)
            else:
                fine = [timelines[name] for name in covariates]
                outlook = fit_outlook(data, baseline, bands, fine, leads, levels, task.seed)
                effects[here] = weather_and_calendar(data, baseline, hours[here])
            rows = hours[here] - leads[0]
            median[here] = data.plausible(outlook.median[rows, -1, places[here]])
            mean[here] = data.plausible(median[here] + outlook.to_mean[rows, -1])
            offsets[here] = outlook.to_quantiles[rows, -1]
        if misses:
            risk[group] = weather_risk(data, baseline, misses, hours[group], median[group])

    offsets = np.copysign(np.hypot(offsets, risk[:, None] * logistic_quantiles(levels)), offsets)
    return mean, median[:, None] + offsets, effects


def _runs_of_leads(hours: Ints) -> Iterator[Ints]:
    """Runs of about a day that cover the hours. Short ones are lengthened, to learn from more."""
    last = max(int(hours.max()), HOURS - 1)
    leads = np.arange(max(0, min(int(hours.min()), last - HOURS + 1)), last + 1)
    for run in np.array_split(leads, -(-len(leads) // MAX_LEADS)):
        if np.isin(run, hours).any():
            yield run


def _parts(
    task: Task, value: Floats, usual: Floats, weather: Floats, calendar: Floats
) -> pd.DataFrame:
    level = value - usual - weather - calendar
    columns = {"usual": usual, "weather": weather, "calendar": calendar, "level": level}
    return pd.DataFrame(columns, index=task.targets)


def _components(task: Task, parameters: Parameters) -> pd.DataFrame:
    last_weeks = task.load[task.load.index > task.load.index[-1] - pd.Timedelta(days=WINDOW_DAYS)]
    hourly = last_weeks.resample("1h").mean().interpolate(limit_direction="both")
    bands = bands_of(hourly.to_numpy(float), parameters.engine, task.seed)
    return pd.DataFrame(bands.T, hourly.index, list(BANDS)).iloc[-7 * HOURS :]
