"""The stages of the default model, in the order of docs/model.md.

`predict` removes the load's unit and puts it back. `_forecast_targets` fits the baseline, and
`forecast_leads` runs the other five stages for each run of leads.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from forecasters import quality
from forecasters.contract import Floats, Hindcasts, ModelParameters, Prediction, Task
from forecasters.emd.bands import BANDS, WINDOW_DAYS, bands_before_origins, bands_of
from forecasters.emd.engines import Engine
from forecasters.features.history import without_gaps
from forecasters.features.layout import HOURS, Ints
from forecasters.models.emd_boost.baseline import Baseline, fit_baseline
from forecasters.models.emd_boost.blend import blend, holiday_adjustment
from forecasters.models.emd_boost.correction import correction_inputs, fit_correction
from forecasters.models.emd_boost.covariates import (
    Covariates,
    covariate_timelines,
    group_by_availability,
    has_unused_covariate,
)
from forecasters.models.emd_boost.effects import (
    usual_day,
    weather_and_calendar_effects,
    weather_error_effect,
)
from forecasters.models.emd_boost.hindcasts import fill_hindcasts, unknown_hindcasts
from forecasters.models.emd_boost.intervals import (
    MEAN_LEVELS,
    LeadForecasts,
    error_scale_features,
    errors_after_correction,
    held_to_base_load,
    logistic_quantiles,
    mean_of,
    quantile_offsets,
)
from forecasters.models.emd_boost.kalman import kalman_forecast
from forecasters.models.emd_boost.members import fit_members
from forecasters.models.emd_boost.outside import move_to_outside, outside_timelines
from forecasters.models.emd_boost.short_history import profile_forecast
from forecasters.models.emd_boost.training_data import TrainingData
from forecasters.models.emd_boost.weather_forecasts import unlearnt_errors
from forecasters.models.emd_boost.within_hour import within_hour

THREADS = ThreadpoolController()
MAX_LEADS_PER_FIT = 48
MIN_TRAINING_ORIGINS = 5
"""With fewer past origins per lead, the daily profile stands in for stages 2 to 6."""


class Parameters(ModelParameters):
    emd: bool = True
    engine: Engine = "numba"


@dataclass(frozen=True)
class Shared:
    """Stage 1, and what else is the same for all runs of leads."""

    baseline: Baseline
    kalman: Floats
    """The Kalman filter's forecast, shaped (leads, origins)."""
    bands: Floats | None
    """The EMD bands of the baseline's errors before each origin; None without EMD."""
    fine_covariates: list[Floats]
    """Timelines at the meter's step."""
    outside: list[Floats]

    @classmethod
    def of(
        cls,
        task: Task,
        parameters: Parameters,
        data: TrainingData,
        fine: dict[str, Floats],
        hourly: dict[str, Floats],
        hours: Ints,
    ) -> "Shared":
        """Fit for targets at `hours`, with some of `covariate_timelines` and their hourly means."""
        engine, bands = parameters.engine if parameters.emd else None, None
        baseline = fit_baseline(data, Covariates.of(task, data, hourly, hours), engine, task.seed)
        if engine is not None:
            residuals = without_gaps(data.transform(data.hourly) - baseline.load)
            bands = bands_before_origins(residuals, data.layout.origins, engine, task.seed)
        kalman, outside = kalman_forecast(data, baseline), outside_timelines(task, data)
        return cls(baseline, kalman, bands, [fine[name] for name in hourly], outside)


def predict(task: Task, parameters: Parameters) -> Prediction:
    """Fit the model to the task's history, and forecast its targets."""
    components = _components(task, parameters) if parameters.emd else None
    if task.load.min() == task.load.max():
        value = np.full(len(task.targets), float(task.load.min()))
        quantiles = np.tile(value[:, None], len(task.quantiles))
        parts = _parts(task, value, value, 0 * value, 0 * value)
        return Prediction(value, quantiles, parts, components)

    data = TrainingData.of(task)
    slots = data.layout.slots[-len(task.targets) :] - data.layout.origin_slot
    past = unknown_hindcasts(data, slots)
    # More threads gain nothing on matrices this small, and would change the rounding.
    with THREADS.limit(limits=1):
        value, quantiles, effects, flags = _forecast_targets(task, parameters, data, slots, past)

    usual = usual_day(data, data.readings).ravel()
    usual, value, quantiles = map(data.in_load_unit, (usual[slots % len(usual)], value, quantiles))
    if task.load.min() >= 0:
        value, quantiles = np.maximum(value, 0), np.maximum(quantiles, 0)
    parts = _parts(task, value, usual, *(data.unit * effects.T))
    return Prediction(value, quantiles, parts, components, frozenset(flags), past)


def _forecast_targets(
    task: Task, parameters: Parameters, data: TrainingData, slots: Ints, past: Hindcasts
) -> tuple[Floats, Floats, Floats, set[str]]:
    """Return the mean (targets,), quantiles (targets, levels), effects and flags. Fill `past`.

    Numbers are standardised. `slots` counts the targets from the start of the origin's hour.
    """
    layout, levels = data.layout, (*task.quantiles, *MEAN_LEVELS)
    hours, places = np.divmod(slots, layout.per_hour)
    median, weather_error = np.zeros((2, len(slots)))
    offsets, effects = np.zeros((len(slots), len(levels))), np.zeros((len(slots), 2))
    timelines = covariate_timelines(task, data)
    flags = {quality.UNUSED_INPUT} if has_unused_covariate(task, timelines) else set()

    for group, hourly in group_by_availability(data, timelines, hours):
        shared = Shared.of(task, parameters, data, timelines, hourly, hours)
        baseline = shared.baseline
        explained = weather_and_calendar_effects(data, baseline, hours)
        for leads in _runs_of_leads(hours[group]):
            here = group & (hours >= leads[0]) & (hours <= leads[-1])
            examples = np.count_nonzero(data.by_lead(data.weights, leads))
            if examples < MIN_TRAINING_ORIGINS * len(leads):
                forecasts = profile_forecast(data, leads, levels)
                flags |= {quality.UNUSED_INPUT} if hourly or shared.outside else set()
            else:
                forecasts = forecast_leads(data, shared, leads, levels, task.seed)
                flags |= forecasts.flags
                effects[here] = explained[here]
                fill_hindcasts(past, here, slots, data, forecasts, leads, levels)
            rows = hours[here] - leads[0]
            median[here] = data.clip(forecasts.median[rows, -1, places[here]])
            offsets[here] = forecasts.to_quantiles[rows, -1]

        if errors := unlearnt_errors(task, data, baseline.covariates, hours[group], hours.min()):
            weather_error[group] = weather_error_effect(
                data, baseline, errors, hours[group], median[group]
            )

    # Doubt about the weather widens both sides alike, so it is left out of the mean.
    asked, doubt = len(task.quantiles), weather_error[:, None] * logistic_quantiles(task.quantiles)
    offsets[:, :asked] = np.copysign(np.hypot(offsets[:, :asked], doubt), doubt)
    quantiles = held_to_base_load(data, data.clip(median[:, None] + offsets), levels)
    return mean_of(quantiles[:, asked:]), quantiles[:, :asked], effects, flags


def forecast_leads(
    data: TrainingData, shared: Shared, leads: Ints, levels: tuple[float, ...], seed: int
) -> LeadForecasts:
    """Forecast consecutive `leads` from every origin; out of sample for the past ones."""
    layout, baseline = data.layout, shared.baseline
    weights = data.by_lead(baseline.weights, leads)
    actual = layout.ahead(data.hourly, leads)

    # 2. Members.
    members = fit_members(data, baseline, shared.kalman[leads], shared.bands, leads, weights)

    # 3. Blend.
    blended = blend(list(members.forecasts.values()), actual, weights, leads)
    anniversary = layout.ahead(data.calendar.anniversary, leads)
    blended = blended + holiday_adjustment(actual - blended, anniversary)
    move, gaps, flags = move_to_outside(data, shared.outside, blended, leads, weights)
    blended = blended + move

    # 4. Correction. It has seen the past errors, so stages 5 and 6 start from those before it.
    inputs = correction_inputs(data, baseline, members, blended, leads) + gaps
    correction = fit_correction(inputs, actual - blended, weights, leads, seed)

    # 5. Within the hour.
    shape = within_hour(data, shared.fine_covariates, blended, leads, weights)
    out_of_sample = blended[..., None] + shape

    # 6. Intervals.
    errors = layout.ahead(data.readings, leads) - out_of_sample
    errors = errors_after_correction(errors, correction, weights)
    features = error_scale_features(data, members, blended, leads)
    to_quantiles = quantile_offsets(errors, features, leads, weights, levels)
    median = out_of_sample + correction[..., None]
    return LeadForecasts(median, to_quantiles, out_of_sample, frozenset(flags))


def _runs_of_leads(hours: Ints) -> Iterator[Ints]:
    """Yield runs of one or two days that cover `hours`. Short ones are lengthened for more data."""
    last = max(int(hours.max()), HOURS - 1)
    leads = np.arange(max(0, min(int(hours.min()), last - HOURS + 1)), last + 1)
    for run in np.array_split(leads, -(-len(leads) // MAX_LEADS_PER_FIT)):
        if np.isin(run, hours).any():
            yield run


def _parts(
    task: Task, value: Floats, usual: Floats, weather: Floats, calendar: Floats
) -> pd.DataFrame:
    """Return the parts of `value`; whatever the others leave unexplained is `level`."""
    level = value - usual - weather - calendar
    columns = {"usual": usual, "weather": weather, "calendar": calendar, "level": level}
    return pd.DataFrame(columns, index=task.targets)


def _components(task: Task, parameters: Parameters) -> pd.DataFrame:
    """Return the hourly EMD bands of the last week of readings, for display."""
    recent = task.load.iloc[-WINDOW_DAYS * task.per_day :]
    hourly = recent.resample("1h").mean().interpolate(limit_direction="both")
    bands = bands_of(hourly.to_numpy(float), parameters.engine, task.seed)
    return pd.DataFrame(bands.T, hourly.index, list(BANDS)).iloc[-7 * HOURS :]
