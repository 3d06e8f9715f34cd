"""Any scikit-learn regressor as a model, on our lags, weather and calendar.

One regressor learns all hours ahead. Each past day is an example of this forecast, made at the same
time of day from the readings before it. The quantiles come from its errors on the last days, which
it forecasts without having learnt from them.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from sklearn.base import clone

from forecasters.contract import Floats, Hindcasts, ModelParameters, Prediction, Task
from forecasters.errors import CannotForecastError
from forecasters.features.calendar import calendar_of
from forecasters.features.history import history_inputs
from forecasters.features.layout import HOURS, Ints, Layout, mean_of_present
from forecasters.features.smoothing import across_leads, fill, running_mean
from forecasters.features.weather import bridge_gaps, fill_with_usual, weather_curves

MIN_DAYS = 7
MAX_LEAD_DAYS = 15
MIN_COVARIATE_SHARE = 0.5
"""An input must be known for this share of the readings, and of the first day to forecast."""
HELD_OUT_SHARE = 0.5
"""At most this share of the days is forecast again to measure the errors."""
FOLDS = 4
SHAPE_DAYS = 14
"""The memory of the usual shape within an hour."""
ERROR_KERNEL_HOURS = 1.5
MIN_SPREAD = 1e-9


class Parameters(ModelParameters):
    error_days: Annotated[int, Field(ge=FOLDS, le=365)] = 56
    """How many past days are forecast again to measure the errors behind the quantiles."""


def predict(regressor: Any, task: Task, parameters: Parameters) -> Prediction:
    """Fit copies of the regressor to the task's history, and forecast its targets."""
    layout, load = Layout.of(task), task.load.to_numpy(float)
    centre, unit = np.nanmean(load), np.nanstd(load) or 1.0
    readings = layout.spread((load - centre) / unit)
    slots = layout.slots[-len(task.targets) :] - layout.origin_slot
    hours = slots // layout.per_hour
    if hours.max() >= MAX_LEAD_DAYS * HOURS:
        raise CannotForecastError(f"it cannot forecast {MAX_LEAD_DAYS} days past the last reading")
    leads = np.arange(hours.min(), hours.max() + 1)
    hourly = mean_of_present(readings)
    hourly.ravel()[layout.origin_slot // layout.per_hour :] = np.nan  # An hour under way.

    inputs, outcomes = _inputs(task, layout, hourly, leads), layout.ahead(hourly, leads)
    is_example = np.isfinite(outcomes) & (np.arange(layout.origins) > 0)
    days = np.flatnonzero(is_example.any(axis=0))
    if len(days) < MIN_DAYS:
        raise CannotForecastError(f"it needs {MIN_DAYS} days to learn from, and has {len(days)}")
    held_out = days[-min(parameters.error_days, int(HELD_OUT_SHARE * len(days))) :]
    folds = [*np.array_split(held_out, min(FOLDS, len(held_out))), np.array([layout.origins - 1])]
    # The day in which each example's hour ends. A fit knows only those before its first origin.
    measured_on = np.arange(layout.origins) + leads[:, None] // HOURS
    forecasts = np.full(outcomes.shape, np.nan)
    for fold in folds:
        if (known := is_example & (measured_on < fold[0])).any():
            fitted = _fitted(regressor, inputs[known], outcomes[known], task.seed)
            forecasts[:, fold] = fitted(inputs[:, fold])

    # All that follows is shaped (targets, origins).
    at = hours - leads[0], slice(None), slots % layout.per_hour
    shapes = fill(running_mean(readings - hourly[..., None], SHAPE_DAYS), 0)
    median = (forecasts[..., None] + layout.behind(shapes, leads))[at]
    actual = layout.ahead(readings, leads)[at]
    offsets = _error_quantiles((actual - median)[:, :-1], task.quantiles, layout.per_hour)
    band = offsets[:, task.quantiles.index(0.9)] - offsets[:, task.quantiles.index(0.1)]
    value = centre + unit * median[:, -1]
    past = (centre + unit * table[:, held_out[0] : -1].T for table in (actual, median))
    width = np.tile(unit * band, (layout.origins - 1 - held_out[0], 1))
    quantiles = value[:, None] + unit * offsets
    return Prediction(value, quantiles, hindcasts=Hindcasts(next(past), next(past), width))


def _inputs(task: Task, layout: Layout, hourly: Floats, leads: Ints) -> Floats:
    """Return what is known at each origin about each hour after it: (leads, origins, inputs)."""
    calendar = calendar_of(layout, task.place)
    no_later_reading = np.full(layout.origins, np.nan)
    lags = history_inputs(layout, hourly, no_later_reading, calendar, leads)
    hour = layout.clock_hours % HOURS
    waves = [wave(2 * np.pi * k * hour / HOURS) for k in (1, 2, 3) for wave in (np.sin, np.cos)]
    timelines = [
        *weather_curves(layout, _covariates(task, layout)).values(),
        *(calendar.week | calendar.special | calendar.season).values(),
        *waves,
        *(wave * calendar.day_off for wave in waves),
    ]
    tables = [*lags.values(), *(layout.ahead(each, leads) for each in timelines), leads[:, None]]
    return np.stack(np.broadcast_arrays(*tables), axis=-1)


def _covariates(task: Task, layout: Layout) -> dict[str, Floats]:
    """Return the timeline of each input that is known for the past and for the targets."""
    given = task.covariates
    spans = task.load.dropna().index, task.targets[: HOURS * layout.per_hour]
    shares = np.minimum(*(given.reindex(span).notna().mean() for span in spans))
    return {
        str(name): fill_with_usual(
            bridge_gaps(mean_of_present(layout.spread(given[name].to_numpy(float))))
        )
        for name in given.columns[shares >= MIN_COVARIATE_SHARE]
    }


def _fitted(regressor: Any, inputs: Floats, outcomes: Floats, seed: int) -> Any:
    """Fit a copy to standardised `inputs` (examples, inputs), and return its function of inputs."""
    model = clone(regressor)
    unseeded = [
        n for n, v in model.get_params().items() if n.endswith("random_state") and v is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    # An input that never varied, such as a first holiday, has taught the regressor nothing.
    spread = np.where(spread > MIN_SPREAD, spread, np.inf)
    model.fit((inputs - centre) / spread, outcomes)

    def forecast(table: Floats) -> Floats:
        rows = ((table - centre) / spread).reshape(-1, table.shape[-1])
        return np.reshape(model.predict(rows), table.shape[:-1])

    return forecast


def _error_quantiles(errors: Floats, levels: tuple[float, ...], per_hour: int) -> Floats:
    """Return offsets from the forecast (targets, levels), from past `errors` (targets, days).

    They are the quantiles of all errors, scaled to the errors' size near each target. None crosses
    the regressor's own forecast, which stays p50.
    """
    is_known = np.isfinite(errors)
    if not is_known.any():
        raise CannotForecastError("it has too few days of readings to measure its errors on")
    sizes = np.column_stack([np.nansum(np.abs(errors), axis=1), is_known.sum(axis=1)])
    total, count = across_leads(sizes, ERROR_KERNEL_HOURS * per_hour).T
    # The overall mean counts as one more error, so targets without errors get the mean.
    usual = (total + np.nanmean(np.abs(errors))) / (count + 1) + MIN_SPREAD
    shape = np.quantile((errors / usual[:, None])[is_known], levels)
    side = np.sign(np.array(levels) - 0.5)
    return np.outer(usual, side * np.maximum(side * shape, 0))
