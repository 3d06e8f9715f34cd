"""The simple forecasters that are blended. Each gives a table, out of sample for past origins."""

from dataclasses import dataclass

import numpy as np

from forecasters.contract import Floats
from forecasters.features.history import history_inputs, on_like_days
from forecasters.features.layout import HOURS, Ints
from forecasters.features.smoothing import fill, running_median
from forecasters.models.emd_boost.baseline import Baseline
from forecasters.models.emd_boost.evidence import TrainingData
from forecasters.models.emd_boost.ridge import ridge_per_group, ridge_pooled, robust_weights, stack

MAIN_WEATHER = ("temperature 4 h", "temperature 4 h beyond 0.3", "temperature 4 h beyond 0.7")


@dataclass(frozen=True)
class Members:
    forecasts: dict[str, Floats]
    history: dict[str, Floats]
    """Inputs from the past load."""
    surprises: dict[str, Floats]
    """The same from the load's difference to the baseline, and its EMD bands."""


def fit_members(
    data: TrainingData, baseline: Baseline, bands: Floats | None, leads: Ints, weights: Floats
) -> Members:
    layout, calendar = data.layout, data.calendar
    load, latest = data.squeeze(data.hourly), data.squeeze(data.latest)
    history = history_inputs(layout, load, latest, calendar, leads)
    latest_hour = np.array([0 if layout.head_start else HOURS - 1])
    latest_expected = layout.behind(baseline.load, latest_hour, 0 if layout.head_start else 1)[0]
    surprises = history_inputs(
        layout, load - baseline.load, latest - latest_expected, calendar, leads
    )
    if bands is not None:
        surprises |= _band_inputs(bands, leads)

    target = fill(layout.ahead(load, leads), 0)
    expected = layout.ahead(baseline.load, leads)
    known = [layout.ahead(v, leads) for v in (baseline.weather | baseline.calendar).values()]

    rough = expected + 0.5 * surprises["week"] + 0.4 * surprises["last 4 hours"]
    design = stack([*history.values(), *known, *_past_causes(data, baseline, leads)], target.shape)
    direct = ridge_per_group(design, target, robust_weights(target - rough, weights)).forecast

    weights = robust_weights(target - direct, weights)
    design = stack([*surprises.values(), *known], target.shape)
    residual = expected + ridge_per_group(design, target - expected, weights).forecast

    anchor = history["same type"]
    design = stack(_differences(data, baseline, history, leads), target.shape)
    pooled = anchor + ridge_pooled(design, target - anchor, weights).forecast

    median = history["median"]
    forecasts = {
        # Their errors are so alike that free weights would chase noise.
        "direct": 0.75 * direct + 0.25 * residual,
        "residual": 0.25 * direct + 0.75 * residual,
        "pooled": pooled,
        "last like day": history["last of type"],
        "median": median,
        "long median": fill(layout.behind(running_median(load, 35), leads), median),
        "like median": fill(on_like_days(layout, load, calendar.day_type, leads, 5, True), median),
    }
    forecasts = {name: data.plausible(data.stretch(v)) for name, v in forecasts.items()}
    return Members(forecasts, history, surprises)


def _band_inputs(bands: Floats, leads: Ints) -> dict[str, Floats]:
    fast, daily, slow, trend = bands
    return {
        "emd daily": daily[leads % HOURS],
        "emd level": slow[-1] + trend[-1],
        "emd trend": trend[-1],
        "emd unrest": np.abs(fast).mean(axis=0),
    }


def _past_causes(data: TrainingData, baseline: Baseline, leads: Ints) -> list[Floats]:
    """What shaped yesterday and the last hour, so that it can be taken out of them."""
    names = [name for name in (*baseline.covariates, *MAIN_WEATHER) if name in baseline.weather]
    causes = [baseline.weather[name] for name in names]
    causes += [baseline.calendar["off"], baseline.calendar["holiday"]]
    behind, last_hour = data.layout.behind, np.array([HOURS - 1])
    return [behind(cause, hours) for cause in causes for hours in (leads, last_hour)]


def _differences(
    data: TrainingData, baseline: Baseline, history: dict[str, Floats], leads: Ints
) -> list[Floats]:
    """Inputs that mean the same at every hour: how things differ from recent like days."""
    layout, day_type = data.layout, data.calendar.day_type
    inputs = [v - history["same type"] for v in history.values() if v.ndim == 2]

    every_hour = np.arange(HOURS)
    load = data.squeeze(data.hourly)
    usual = on_like_days(layout, load, day_type, every_hour, 4)
    unusual = fill(layout.ahead(load, every_hour) - usual, 0)
    unusual = np.pad(unusual[:, :-1], ((0, 0), (1, 0)))
    latest = history["latest"] - history["last hour"]
    for recent in (latest, unusual[-1], unusual[-4:].mean(axis=0), unusual.mean(axis=0)):
        inputs += [recent * np.exp(-leads / hours)[:, None] for hours in (2, 6, 48)]

    causes = {
        name: values
        for name, values in baseline.weather.items()
        if name.split(" beyond")[0] in (*baseline.covariates, "temperature 4 h", "temperature 18 h")
    }
    causes |= {name: baseline.calendar[name] for name in ("off", "holiday", "year end workday")}
    together = np.stack(list(causes.values()), axis=-1)
    change = layout.ahead(together, leads) - on_like_days(layout, together, day_type, leads, 4)
    return [*inputs, *np.moveaxis(fill(change, 0), -1, 0)]
