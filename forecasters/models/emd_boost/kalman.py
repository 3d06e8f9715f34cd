"""A regression whose coefficients drift from hour to hour, estimated by a Kalman filter.

The ridge regressions hold their coefficients for the whole history, and learn each hour of the day
apart. Here every reading updates the level, the daily shape and the effect of the weather at once,
so a new level is followed within a day, and a new routine or season within weeks.
"""

from typing import NamedTuple

import numpy as np

from forecasters.compiling import vectorised
from forecasters.contract import Floats
from forecasters.features.history import on_like_days, without_gaps
from forecasters.features.layout import HOURS, Ints, Layout, divide, mean_of_present
from forecasters.features.smoothing import across_leads, fill, running_mean
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.ridge import Design, stack
from forecasters.models.emd_boost.training_data import TrainingData


class Drift(NamedTuple):
    """How a coefficient wanders around zero."""

    spread: float
    """Its standard deviation, in mean errors of the daily profile per unit of its input."""
    memory_hours: float
    roughness_power: float = 0.0
    """The spread is multiplied by this power of the load's roughness."""


DRIFTS = {
    "level today": Drift(0.14, 3, 0.2),
    "level": Drift(4.5, 10_000, -0.5),
    "shape": Drift(1.0, 6500, 0.6),
    "finer shape": Drift(0.55, 3000),
    "finest shape": Drift(0.25, 3000, -0.2),
    "shape today": Drift(0.15, 75),
    "height": Drift(1.1, 30_000, -0.6),
    "profile": Drift(0.8, 80_000),
    "other profiles": Drift(0.2, 30_000),
    "baseline": Drift(0.17, 4500),
    "day off": Drift(1.6, 40_000, 0.8),
    "weekday": Drift(0.1, 7000),
    "main weather": Drift(2.7, 27_000),
    "other weather": Drift(0.15, 20_000, 0.6),
    "error of weeks": Drift(0.4, 850, 0.8),
}
"""The first also takes up sudden steps of the load."""
NOISE = 0.8
"""Of a reading, in the same unit, at a roughness of 1."""
NOISE_ROUGHNESS_POWER = 1.7
ROUGHNESS_RANGE = (0.2, 2.0)
ROUGHNESS_DAYS = 200
HUBER_DELTA = 0.37
PROFILE_SHARE = 0.5
"""Where the profile's coefficient starts."""
PROFILE_DAYS = 9
ERROR_DAYS = 10
ERROR_SMOOTHING_LEADS = 0.7
MAX_DEVIATIONS = 6
VECTOR = 8
"""Rows are padded to a multiple of this, which the processor takes at once."""
USUAL_SHARE_OFF = 0.3
MAIN_WEATHER = ("temperature", "temperature 4 h", "temperature 18 h", "irradiance", "beam")
VARYING_WEATHER = ("temperature 4 h beyond 0.3", "temperature 4 h beyond 0.7", "irradiance")
"""Their effects also depend on the hour and on the kind of day."""


def kalman_forecast(data: TrainingData, baseline: Baseline) -> Floats:
    """Forecast the transformed load, shaped (leads, origins), each origin from its past alone.

    The filter learns from the weather that was observed, and forecasts from what was foreseen.
    """
    layout, calendar, foreseen = data.layout, data.calendar, baseline.foreseen
    span, load = np.arange(len(foreseen.load)), data.transform(data.hourly)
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
    others = [
        fill(on_like_days(layout, load, kind, span, days), profile)
        for kind, days in ((calendar.day_type, 1), (calendar.weekday, 4))
    ]
    terms["other profiles"] = [(other - profile) / unit for other in (*others, any_day)]

    def with_weather(weather: dict[str, Floats], expected: Floats) -> list[tuple[Floats, Drift]]:
        leads = np.s_[: len(expected)]
        found = {name: [values[leads] for values in inputs] for name, inputs in terms.items()}
        found |= _weather_terms(layout, baseline, weather, found)
        found["baseline"] = [(expected - profile[leads]) / unit]
        return [(values, drift) for name, drift in DRIFTS.items() for values in found[name]]

    observed = {name: layout.ahead(v, span[:HOURS]) for name, v in baseline.weather.items()}
    inputs = with_weather(observed, layout.ahead(baseline.load, span[:HOURS]))
    design = stack([values for values, _ in inputs], actual.shape)
    spread, memory, power = np.array([drift for _, drift in inputs]).T
    roughness = _roughness(actual - profile[:HOURS])
    target = actual / unit - PROFILE_SHARE * shape[:HOURS]
    noise = (NOISE * roughness**NOISE_ROUGHNESS_POWER) ** 2 * size[:HOURS]
    variance, keep = (spread * roughness**power) ** 2, np.exp(-1 / memory)
    states = _filter(design, target, noise, variance, keep)

    forecast = PROFILE_SHARE * shape
    for (values, _), state, kept in zip(
        with_weather(foreseen.weather, foreseen.load), states, keep, strict=True
    ):
        forecast += values * kept ** span[:, None] * state
    return np.asarray(unit * forecast)


def _roughness(errors: Floats) -> float:
    """Return how much the profile's `errors` (24, origins) change by the hour, against by the day.

    It is 2 for pure noise, about 1 for a building and 0.3 for a grid. The smoother a load, the more
    a single reading tells about the hours to come.
    """
    hours = errors.T[-ROUGHNESS_DAYS:].ravel()
    by_hour, by_day = (
        mean_of_present(np.abs(changes))
        for changes in (np.diff(hours, 2) / np.sqrt(3), hours[HOURS:] - hours[:-HOURS])
    )
    return float(np.clip(fill(2 * by_hour / (by_day + 1e-9), 1), *ROUGHNESS_RANGE))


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
        "error of weeks": [size],
    }


def _weather_terms(
    layout: Layout, baseline: Baseline, weather: dict[str, Floats], own: dict[str, list[Floats]]
) -> dict[str, list[Floats]]:
    """Return the inputs from the tables of `weather`, some multiplied by the `own` terms."""

    def standardised(name: str) -> Floats:
        past = baseline.weather[name][: layout.origins - 1]
        scores = (weather[name] - past.mean()) * divide(np.ones(1), past.std() - 1e-9)
        return np.asarray(np.clip(scores, -MAX_DEVIATIONS, MAX_DEVIATIONS, out=scores))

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


def _filter(
    design: Design, target: Floats, noise: Floats, variance: Floats, keep: Floats
) -> Floats:
    """Return the coefficients at each origin, shaped (inputs, origins).

    `design` is (24, inputs, origins). After each origin the filter learns from that day's `target`
    (24, origins), whose `noise` is a variance. Each coefficient has a `variance`, and `keep`s that
    share of itself every hour.
    """
    _, count, origins = design.shape
    width = -(-count // VECTOR) * VECTOR
    states = np.zeros((count, origins))
    covariance = np.zeros((width, width), np.float32)
    covariance[:count, :count] = np.diag(variance)
    vectors = np.zeros((6, width), np.float32)
    vectors[:2, :count] = keep, variance * (1 - keep**2)
    target, noise = np.array([target, noise], order="C")
    _follow(states, design, target, noise, covariance, vectors)
    return states


@vectorised
def _follow(
    states: Floats,
    design: Design,
    target: Floats,
    noise: Floats,
    covariance: Design,
    vectors: Design,
) -> None:
    """Write the `states`. `vectors` are the share kept, the variance added, and four of zeros."""
    (count, origins), width = states.shape, len(covariance)
    kept, renewal = vectors[0], vectors[1]
    state, inputs, gain, last = vectors[2], vectors[3], vectors[4], vectors[5]
    for origin in range(origins):
        for i in range(count):
            states[i, origin] = state[i]
        for hour in range(HOURS):
            error, doubt, weight = target[hour, origin], 0.0, 0.0
            for i in range(count):
                inputs[i] = design[hour, i, origin]
            # One pass over the covariance applies the last hour's gain and finds this hour's.
            for i in range(count):
                own_kept, own_last, product = kept[i], last[i], np.float32(0)
                for j in range(width):
                    covariance[i, j] = own_kept * kept[j] * covariance[i, j] - own_last * last[j]
                    product += covariance[i, j] * inputs[j]
                covariance[i, i] += renewal[i]
                gain[i] = product + renewal[i] * inputs[i]
                error -= inputs[i] * state[i]
                doubt += inputs[i] * gain[i]
            if np.isnan(error):
                error = 0.0
            else:
                # Huber's loss: a reading that is far off is a noisier one, or else a step.
                usual = doubt * (doubt > 0) + noise[hour, origin]
                excess = abs(error) / (HUBER_DELTA * np.sqrt(usual)) - 1
                excess *= excess > 0
                step = excess * renewal[0]
                covariance[0, 0] += step
                gain[0] += step
                weight = 1 / (usual + step + excess * noise[hour, origin])

            for i in range(count):
                state[i] = kept[i] * (state[i] + weight * gain[i] * error)
                last[i] = kept[i] * gain[i] * np.sqrt(weight)
