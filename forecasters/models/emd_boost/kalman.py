"""A regression whose coefficients drift from hour to hour, estimated by a Kalman filter.

The ridge regressions hold their coefficients for the whole history, and learn each hour of the day
apart. Here every reading updates the level, the daily shape and the effect of the weather at once,
so a new level is followed within a day, and a new routine or season within weeks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecasters.compiling import compiled
from forecasters.contract import Floats
from forecasters.features.history import on_like_days, without_gaps
from forecasters.features.layout import HOURS, Ints, Layout, divide, mean_of_present
from forecasters.features.smoothing import across_leads, fill, running_mean
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.training_data import TrainingData


class Drift(NamedTuple):
    """How a coefficient wanders around zero."""

    spread: float
    """Its standard deviation, in mean errors of the daily profile per unit of its input."""
    memory_hours: float


DRIFTS = {
    "level": Drift(4.5, 6800),
    "level today": Drift(0.12, 11),
    "shape": Drift(1.0, 3000),
    "finer shape": Drift(0.3, 3000),
    "finest shape": Drift(0.11, 3000),
    "shape today": Drift(0.15, 28),
    "height": Drift(0.6, 12_000),
    "profile": Drift(1.5, 80_000),
    "other profiles": Drift(0.2, 12_000),
    "baseline": Drift(0.3, 12_000),
    "day off": Drift(2.0, 160_000),
    "weekday": Drift(0.1, 2500),
    "main weather": Drift(1.5, 18_000),
    "other weather": Drift(0.15, 20_000),
    "error of hours": Drift(0.1, 3),
    "error of weeks": Drift(0.4, 320),
}
NOISE = 0.6
"""Of a reading, in the profile's recent errors at that hour."""
HUBER_DELTA = 0.5
PROFILE_SHARE = 0.5
"""Where the profile's coefficient starts."""
PROFILE_DAYS = 9
ERROR_DAYS = 10
ERROR_SMOOTHING_LEADS = 0.7
MAX_DEVIATIONS = 6
USUAL_SHARE_OFF = 0.3
MAIN_WEATHER = ("temperature", "temperature 4 h", "temperature 18 h", "irradiance", "beam")
VARYING_WEATHER = ("temperature 4 h beyond 0.3", "temperature 4 h beyond 0.7", "irradiance")
"""Their effects also depend on the hour and on the kind of day."""


def kalman_forecast(data: TrainingData, baseline: Baseline, leads: Ints) -> Floats:
    """Forecast the transformed load, shaped (leads, origins), each origin from its past alone."""
    layout, calendar = data.layout, data.calendar
    span, load = np.arange(max(leads[-1] + 1, HOURS)), data.transform(data.hourly)
    any_day = layout.behind(running_mean(without_gaps(load), 3), span)
    profile = fill(
        on_like_days(layout, load, calendar.day_type, span, PROFILE_DAYS, median=True), any_day
    )
    actual = layout.ahead(load, span[:HOURS]).copy()
    actual[:, [0, -1]] = np.nan  # The first day has no profile, and the last is to be forecast.
    errors = np.abs(actual - profile[:HOURS])
    unit = fill(mean_of_present(errors.ravel()), 0) + 1e-6
    size = _recent_errors(data, errors / unit, span)
    shape = (profile - profile[:HOURS].mean(axis=0)) / unit

    terms = _own_terms(data, shape, size, span)
    terms |= _weather_terms(layout, baseline, terms, span)
    others = [
        fill(on_like_days(layout, load, kind, span, days), profile)
        for kind, days in ((calendar.day_type, 1), (calendar.weekday, 4))
    ]
    terms["other profiles"] = [(other - profile) / unit for other in (*others, any_day)]
    terms["baseline"] = [(layout.ahead(baseline.load, span) - profile) / unit]

    spread, memory = np.array([DRIFTS[name] for name in terms for _ in terms[name]]).T
    design = np.empty((len(spread), *shape.shape), np.float32)
    for table, values in zip(design, (v for term in terms.values() for v in term), strict=True):
        table[:] = values
    target, noise = actual / unit - PROFILE_SHARE * shape[:HOURS], (NOISE * size[:HOURS]) ** 2
    keep = np.exp(-1 / memory)
    forecast = _filter(design.T.copy(), target.T.copy(), noise.T.copy(), spread**2, keep).T
    return np.asarray(unit * (PROFILE_SHARE * shape + forecast)[leads])


def _recent_errors(data: TrainingData, errors: Floats, span: Ints) -> Floats:
    """Return how large the profile's `errors` (24, origins) were on the last like days."""
    timeline = np.full(data.hourly.shape, np.nan)
    timeline[: data.layout.origins] = errors.T
    size = on_like_days(data.layout, timeline, data.calendar.day_type, span, ERROR_DAYS)
    size = across_leads(fill(size, 1), ERROR_SMOOTHING_LEADS)
    return np.asarray(size + 0.1 * size[:HOURS].mean(axis=0) + 0.02)  # No hour is ever certain.


def _own_terms(
    data: TrainingData, shape: Floats, size: Floats, span: Ints
) -> dict[str, list[Floats]]:
    """Return the inputs from the load and the calendar, by their names in `DRIFTS`."""
    layout, calendar = data.layout, data.calendar
    angle = 2 * np.pi * (layout.first_hour + span[:, None]) / HOURS
    waves = [wave(k * angle) for k in range(1, HOURS // 2) for wave in (np.sin, np.cos)]
    height = shape - shape[:HOURS].min(axis=0)
    off, one = layout.ahead(calendar.day_off, span) - USUAL_SHARE_OFF, np.ones((1, 1))
    days = (*calendar.week.values(), calendar.special["holiday"])
    return {
        "level": [one],
        "level today": [one],
        "shape": waves[:4],
        "finer shape": waves[4:10],
        "finest shape": waves[10:],
        "shape today": waves[:4],
        "height": [height / (height[:HOURS].mean() + 1e-6)],
        "profile": [shape],
        "day off": [off * values for values in (one, *waves[:6])],
        "weekday": [layout.ahead(values, span) * size for values in days],
        "error of hours": [size],
        "error of weeks": [size],
    }


def _weather_terms(
    layout: Layout, baseline: Baseline, own: dict[str, list[Floats]], span: Ints
) -> dict[str, list[Floats]]:
    """Return the inputs from the weather, some of them multiplied by the `own` terms."""

    def standardised(name: str) -> Floats:
        values = baseline.weather[name]
        past = values[: layout.origins - 1]
        scores = divide(values - past.mean(), np.asarray(past.std() - 1e-9))
        return layout.ahead(np.clip(scores, -MAX_DEVIATIONS, MAX_DEVIATIONS), span)

    names = baseline.weather
    main = [n for n in names if n in MAIN_WEATHER or n.startswith("temperature 4 h beyond")]
    varying = [standardised(name) for name in VARYING_WEATHER if name in names]
    factors = (*own["shape"][:2], own["day off"][0], own["height"][0] - 1)
    return {
        "main weather": [standardised(name) / np.sqrt(len(main)) for name in main],
        "other weather": [
            *(standardised(name) for name in baseline.covariates if name not in main),
            *(values * factor for values in varying for factor in factors),
        ],
    }


@compiled
def _filter(
    design: NDArray[np.float32], target: Floats, noise: Floats, variance: Floats, keep: Floats
) -> Floats:
    """Return forecasts (origins, leads) from `design`, shaped (origins, leads, inputs).

    After each origin's forecast, the filter learns from that day's `target`, whose `noise` is a
    variance. Each coefficient has a `variance`, and `keep`s that share of itself every hour.
    """
    origins, leads, count = design.shape
    forecasts = np.zeros((origins, leads))
    state, covariance, gain = np.zeros(count), np.diag(variance), np.empty(count)
    for origin in range(origins):
        ahead = state.copy()
        for lead in range(leads):
            for i in range(count):
                forecasts[origin, lead] += design[origin, lead, i] * ahead[i]
                ahead[i] *= keep[i]

        for hour in range(HOURS):
            inputs, error, weight = design[origin, hour], target[origin, hour], 0.0
            gain[:] = 0
            if np.isnan(error):
                error = 0.0
            else:
                for i in range(count):
                    x, row = np.float64(inputs[i]), covariance[i]
                    error -= x * state[i]
                    if x != 0:
                        for j in range(count):
                            gain[j] += x * row[j]
                doubt = 0.0
                for i in range(count):
                    doubt += inputs[i] * gain[i]
                # Huber's loss: a reading that is far off counts as a noisier one.
                excess = abs(error) / (HUBER_DELTA * np.sqrt(doubt + noise[origin, hour]))
                weight = 1 / (doubt + noise[origin, hour] * max(1, excess))

            for i in range(count):
                state[i] = keep[i] * (state[i] + weight * gain[i] * error)
                gain[i] *= keep[i]
            for i in range(count):
                row, own_keep, own_gain = covariance[i], keep[i], weight * gain[i]
                for j in range(count):
                    row[j] = own_keep * keep[j] * row[j] - own_gain * gain[j]
                row[i] += variance[i] * (1 - own_keep**2)
    return forecasts
