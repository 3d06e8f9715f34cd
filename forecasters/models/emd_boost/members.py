"""Stage 2: the simple forecasters that are blended."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasters.contract import Floats
from forecasters.features.history import LIKE_DAYS, history_inputs, on_like_days
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_median
from forecasters.models.emd_boost.analogs import analog_median
from forecasters.models.emd_boost.baseline import Baseline, Foreseen
from forecasters.models.emd_boost.kernel import kernel_forecast
from forecasters.models.emd_boost.ridge import ridge_per_group, ridge_pooled, robust_weights, stack
from forecasters.models.emd_boost.training_data import TrainingData

MAIN_WEATHER = ("temperature 4 h", "temperature 4 h beyond 0.3", "temperature 4 h beyond 0.7")
# A first guess from recent residuals, which only serves to find outliers for the first fit.
ROUGH_WEEK_SHARE = 0.5
ROUGH_HOURS_SHARE = 0.4
MEDIAN_HUBER_DELTA = 0.7
"""So small that the regression without weather aims at about the median."""
LONG_MEDIAN_DAYS = 35
LIKE_MEDIAN_DAYS = 5
RANGE_DAYS = 14
FADE_HOURS = (2, 6, 48)


@dataclass(frozen=True)
class Members:
    """Arrays are shaped (leads, origins), or (origins,) where they hold for all leads."""

    forecasts: dict[str, Floats]
    history: dict[str, Floats]
    """Inputs from the past load."""
    residuals: dict[str, Floats]
    """The same from the load's difference to the baseline, and its EMD bands."""
    lowest: Floats
    highest: Floats
    """The range of the load at each lead's hour on the last days; NaN without any."""


def fit_members(
    data: TrainingData,
    baseline: Baseline,
    kalman: Floats,
    bands: Floats | None,
    leads: Ints,
    weights: Floats,
) -> Members:
    """Fit each member. Its forecasts from past origins are out of sample.

    The Kalman filter runs once for all leads, so its forecast of these `leads` is passed in.
    """
    layout, calendar, foreseen = data.layout, data.calendar, baseline.foreseen.at(leads)
    load, latest = data.transform(data.hourly), data.transform(data.latest)
    history = history_inputs(layout, load, latest, calendar, leads)
    latest_hour = np.array([0 if layout.head_start else HOURS - 1])
    latest_expected = layout.behind(baseline.load, latest_hour, 0 if layout.head_start else 1)[0]
    residuals = history_inputs(
        layout, load - baseline.load, latest - latest_expected, calendar, leads
    )
    if bands is not None:
        residuals |= _band_inputs(bands, leads)

    target = fill(layout.ahead(load, leads), 0)
    expected = foreseen.load
    days, causes = (
        [layout.ahead(values, leads) for values in timelines.values()]
        for timelines in (calendar.week | calendar.special, baseline.calendar)
    )
    causes += foreseen.weather.values()

    def ridge(inputs: Iterable[Floats], target: Floats, weights: Floats) -> Floats:
        return ridge_per_group(stack(list(inputs), target.shape), target, weights).forecast

    rough = (
        expected
        + ROUGH_WEEK_SHARE * residuals["week"]
        + ROUGH_HOURS_SHARE * residuals["last 4 hours"]
    )
    inputs = [*history.values(), *causes, *_past_causes(data, baseline, leads)]
    direct = ridge(inputs, target, robust_weights(target - rough, weights))

    # Each of the other regressions gets only some of the inputs, so that it errs in its own way.
    for_median = robust_weights(target - direct, weights, MEDIAN_HUBER_DELTA)
    no_weather = ridge([*history.values(), *days], target, for_median)
    weights = robust_weights(target - direct, weights)
    residual = expected + ridge(residuals.values(), target - expected, weights)

    anchor = history["same type"]
    design = stack(_differences(data, baseline, foreseen, history, leads), target.shape)
    pooled = anchor + ridge_pooled(design, target - anchor, weights).forecast

    kernel = rough + kernel_forecast(data, baseline, history, target - rough, leads, weights)

    # Held to the range of each hour's last days, a flat load stays flat.
    recent = sliding_window_view(np.pad(load, ((RANGE_DAYS - 1, 0), (0, 0)), "edge"), len(load), 0)
    lowest, highest = (layout.behind(f.reduce(recent).T, leads) for f in (np.fmin, np.fmax))
    within_range = np.fmin(np.fmax((direct + residual + kalman) / 3, lowest), highest)

    median = history["median"]
    forecasts = {
        "direct": direct,
        "residual": residual,
        "no weather": no_weather,
        "pooled": pooled,
        "kalman": kalman,
        "kernel": kernel,
        "within range": within_range,
        "last like day": history["last of type"],
        "long median": fill(layout.behind(running_median(load, LONG_MEDIAN_DAYS), leads), median),
        "like median": fill(
            on_like_days(layout, load, calendar.day_type, leads, LIKE_MEDIAN_DAYS, median=True),
            median,
        ),
        "analogs": fill(analog_median(data, load, leads), median),
        "latest": np.broadcast_to(history["latest"], median.shape),
    }
    forecasts = {name: data.clip(data.inverse_transform(v)) for name, v in forecasts.items()}
    return Members(forecasts, history, residuals, *map(data.inverse_transform, (lowest, highest)))


def _band_inputs(bands: Floats, leads: Ints) -> dict[str, Floats]:
    """Summarise EMD bands, shaped (bands, 24, origins), as inputs."""
    fast, daily, slow, trend = bands
    return {
        "emd daily": daily[leads % HOURS],
        "emd level": slow[-1] + trend[-1],
        "emd trend": trend[-1],
        "emd volatility": np.abs(fast).mean(axis=0),
    }


def _past_causes(data: TrainingData, baseline: Baseline, leads: Ints) -> list[Floats]:
    """Return yesterday's and the last hour's weather and calendar, to offset their effect."""
    names = [name for name in (*baseline.covariates, *MAIN_WEATHER) if name in baseline.weather]
    causes = [baseline.weather[name] for name in names]
    causes += [baseline.calendar["off"], baseline.calendar["holiday"]]
    behind, last_hour = data.layout.behind, np.array([HOURS - 1])
    return [behind(cause, hours) for cause in causes for hours in (leads, last_hour)]


def _differences(
    data: TrainingData,
    baseline: Baseline,
    foreseen: Foreseen,
    history: dict[str, Floats],
    leads: Ints,
) -> list[Floats]:
    """Return inputs that mean the same at every hour: departures from recent like days."""
    layout, day_type = data.layout, data.calendar.day_type
    inputs = [v - history["same type"] for v in history.values() if v.ndim == 2]

    every_hour = np.arange(HOURS)
    load = data.transform(data.hourly)
    usual = on_like_days(layout, load, day_type, every_hour, LIKE_DAYS)
    unusual = fill(layout.ahead(load, every_hour) - usual, 0)
    unusual = np.pad(unusual[:, :-1], ((0, 0), (1, 0)))
    latest = history["latest"] - history["last hour"]
    for recent in (latest, unusual[-1], unusual[-4:].mean(axis=0), unusual.mean(axis=0)):
        inputs += [recent * np.exp(-leads / hours)[:, None] for hours in FADE_HOURS]

    causes = {
        name: values
        for name, values in baseline.weather.items()
        if name.split(" beyond")[0] in (*baseline.covariates, "temperature 4 h", "temperature 18 h")
    }
    causes |= {name: baseline.calendar[name] for name in ("off", "holiday", "year end workday")}
    for name, timeline in causes.items():
        usual = on_like_days(layout, timeline, day_type, leads, LIKE_DAYS)
        inputs.append(fill(foreseen.weather.get(name, layout.ahead(timeline, leads)) - usual, 0))
    return inputs
