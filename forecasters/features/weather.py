"""Weather and the user's own covariates, as inputs that a linear model can use."""

from collections.abc import Callable

import numpy as np

from forecasters.contract import Floats
from forecasters.features.layout import HOURS, Layout, divide, mean_of_present
from forecasters.features.smoothing import fill, running_mean

SHORT_GAP_HOURS = 3
"""Hours from the nearest value within which a covariate still counts as known."""
MAX_EXTRAPOLATION = 0.5
"""How far beyond its past range an input still has an effect, as a share of that range."""
# Haurwitz's clear-sky irradiance, in W/m², is 1098 s exp(-0.057 / s); s is the sun's height's sine.
CLEAR_SKY_IRRADIANCE, CLEAR_SKY_EXTINCTION = 1098, 0.057
DAWN_IRRADIANCE = 100
"""Added to the clear-sky value, so that the ratio to it stays calm at dawn and dusk."""
MAX_CLEARNESS = 1.2
USUAL_DAYS = 14
ANOMALY_FADE_HOURS = 36
# In °C: where humidity begins to add to cooling, and wind to heating.
MUGGY_ABOVE, CHILLY_BELOW = 18, 15
# The running means of a covariate, and their memories in hours.
TEMPERATURE_MEANS = {"4 h": 4, "18 h": 18, "3 days": 72, "20 days": 480}
OTHER_MEANS = {"6 h": 6, "24 h": 24}
FIVE_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
TWO_KNOTS = (0.3, 0.7)
KNOT_QUANTILES = {
    "temperature": FIVE_KNOTS,
    "temperature 4 h": FIVE_KNOTS,
    "temperature 18 h": FIVE_KNOTS,
    "temperature 3 days": TWO_KNOTS,
    "temperature in 3 h": TWO_KNOTS,
    "temperature peak": (0.15, 0.4, 0.6, 0.85),
    "temperature high": (0.25, 0.6, 0.85),
    "temperature range": (0.4,),
    "wind_speed": (0.15, 0.4, 0.65, 0.9),
}
"""The quantiles of an input at which its effect may change slope."""


def bridge_gaps(timeline: Floats) -> Floats:
    """Interpolate short gaps, such as the hour that a clock change skips."""
    flat = timeline.ravel()
    present = np.isfinite(flat)
    if present.all() or not present.any():
        return timeline
    near = np.convolve(present, np.ones(2 * SHORT_GAP_HOURS + 1), "same") > 0
    line = np.interp(np.arange(len(flat)), np.flatnonzero(present), flat[present])
    return np.where(near, line, np.nan).reshape(timeline.shape)


def fill_with_usual(timeline: Floats) -> Floats:
    """Fill long gaps, drifting from the last value to the hour's mean in the weeks before."""
    overall = fill(mean_of_present(timeline, axis=0), float(np.nanmean(timeline)))
    usual = fill(running_mean(timeline, USUAL_DAYS), overall)
    anomaly, hours = (timeline - usual).ravel(), np.arange(timeline.size)
    last_known = np.maximum.accumulate(np.where(np.isnan(anomaly), 0, hours))
    fading = fill(anomaly[last_known], 0) * np.exp((last_known - hours) / ANOMALY_FADE_HOURS)
    return fill(timeline, usual + fading.reshape(timeline.shape))


def weather_curves(layout: Layout, covariates: dict[str, Floats]) -> dict[str, Floats]:
    """Return each covariate with its lags and its day's summaries, all shaped (days, 24)."""
    hours = {name: layout.by_date(values).reshape(-1, 1) for name, values in covariates.items()}
    curves = _curves(hours, lambda _, values, memory: running_mean(values, memory))
    return {name: layout.from_dates(values.reshape(-1, HOURS)) for name, values in curves.items()}


def curves_from_origins(
    layout: Layout, curves: dict[str, Floats], forecasts: dict[str, Floats]
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return `weather_curves` as each origin knew them: as timelines, and as tables from lead 0.

    The weather is that of `curves` before an origin, and that of the tables of `forecasts` after
    it. So a running mean joins observations to forecasts, and in the timelines the high of a day
    that is under way at an origin is partly a forecast.
    """
    count, real = len(next(iter(forecasts.values()))), layout.origins - 1
    # Each origin gets whole dates, from at least a day before it.
    before, after = HOURS + layout.first_hour % HOURS, -(layout.first_hour + count) % HOURS
    places = np.maximum(np.arange(-before, 0)[:, None] + HOURS * np.arange(layout.origins), 0)
    hours = {
        name: np.vstack([curves[name].ravel()[places], table, np.tile(table[-1], (after, 1))])
        for name, table in forecasts.items()
    }

    def continued(name: str, values: Floats, memory: float) -> Floats:
        past, keep = curves[name].ravel()[places], 1 - 1 / memory
        ahead = np.arange(count + after)
        shares = np.tril(keep ** np.abs(ahead[:, None] - ahead)) / memory
        return np.vstack([past, shares @ values[before:] + np.outer(keep ** (ahead + 1), past[-1])])

    timelines, tables = {}, {}
    for name, values in _curves(hours, continued).items():
        timelines[name], tables[name] = curves[name].copy(), values[before : before + count]
        if not name.endswith((" peak", " before")):  # These reach back beyond the dates.
            timelines[name][:real] = values[before - HOURS : before, 1:].T
        tables[name][:, real] = curves[name][real:].ravel()[:count]
    return timelines, tables


def _curves(
    covariates: dict[str, Floats], smoothed: Callable[[str, Floats, float], Floats]
) -> dict[str, Floats]:
    """Return the curves of covariates shaped (hours of whole dates, columns), in that shape."""
    curves = {}
    for name, values in covariates.items():
        dates = values.reshape(-1, HOURS, values.shape[1])
        curves[name] = values
        curves[f"{name} before"] = np.vstack([values[:1], values[:-1]])
        curves[f"{name} next"] = _later_that_day(dates, 1)
        curves[f"{name} mean"] = _all_day(dates.mean(axis=1))
        for label, memory in (TEMPERATURE_MEANS if name == "temperature" else OTHER_MEANS).items():
            curves[f"{name} {label}"] = smoothed(f"{name} {label}", values, memory)
        if name == "temperature":
            curves |= _temperature_curves(values, dates)
    if "temperature" in covariates and "humidity" in covariates:
        curves["mugginess"] = (
            np.maximum(covariates["temperature"] - MUGGY_ABOVE, 0) * covariates["humidity"]
        )
    if "temperature" in covariates and "wind_speed" in covariates:
        curves["chill"] = (
            np.maximum(CHILLY_BELOW - covariates["temperature"], 0) * covariates["wind_speed"]
        )
    return curves


def levelled_off(curves: dict[str, Floats], layout: Layout) -> dict[str, Floats]:
    """Bend the curves after the real origin towards a limit, where they leave their past range."""
    result = {}
    for name, values in curves.items():
        past, ahead = np.split(values, [layout.origins - 1])
        inside = np.clip(ahead, past.min(), past.max())
        if (inside != ahead).any():
            room = MAX_EXTRAPOLATION * np.ptp(past, keepdims=True)
            values = np.vstack([past, inside + room * np.tanh(divide(ahead - inside, room))])
        result[name] = values
    return result


def knots_of(curves: dict[str, Floats], covariates: list[str]) -> dict[str, dict[float, float]]:
    """Return, for each curve whose effect may change slope, its knots by quantile."""
    knots = {}
    for name, values in curves.items():
        if levels := KNOT_QUANTILES.get(name, TWO_KNOTS if name in covariates else ()):
            ranked = np.sort(values.ravel()[::5])
            knots[name] = {level: ranked[int(level * len(ranked))] for level in levels}
    return knots


def weather_inputs(
    curves: dict[str, Floats], knots: dict[str, dict[float, float]], calendar: dict[str, Floats]
) -> dict[str, Floats]:
    """Return the curves, their hinges, and heating and cooling by kind of day and season.

    `curves` and the inputs of the `calendar` are either all timelines or all tables.
    """
    inputs = dict(curves)
    for name, values_at in knots.items():
        for level, knot in values_at.items():
            # Each hinge opens towards the nearer extreme, where data is thin.
            beyond = curves[name] - knot if level >= 0.5 else knot - curves[name]
            inputs[f"{name} beyond {level}"] = np.maximum(beyond, 0)
    if "irradiance" in curves and "sun" in calendar:
        inputs |= _solar_inputs(curves["irradiance"], calendar["sun"])
    if "temperature" in curves:
        cold, heat = (inputs[f"temperature 4 h beyond {level}"] for level in TWO_KNOTS)
        inputs |= {"cold × off": cold * calendar["off"], "heat × off": heat * calendar["off"]}
        unusual = curves["temperature 4 h"] - curves["temperature 20 days"]
        for wave in ("sin 1", "cos 1"):
            if wave in calendar:
                for name, values in (("cold", cold), ("heat", heat), ("unusual", unusual)):
                    inputs[f"{name} × {wave}"] = values * calendar[wave]
    return inputs


def _solar_inputs(irradiance: Floats, sun: Floats) -> dict[str, Floats]:
    """Return the sky's clearness, and its cube for the direct beam that tilted panels gain from."""
    clear_sky = CLEAR_SKY_IRRADIANCE * sun * np.exp(-CLEAR_SKY_EXTINCTION / np.maximum(sun, 0.01))
    clearness = np.clip(irradiance / (clear_sky + DAWN_IRRADIANCE), 0, MAX_CLEARNESS)
    return {"clearness": clearness, "beam": clearness**3, "beam × sun": clearness**3 * sun}


def _temperature_curves(values: Floats, dates: Floats) -> dict[str, Floats]:
    peak = values.copy()
    for shift in (1, 2, 4, 8, 8):  # Together they reach over the last 24 hours.
        peak[shift:] = np.maximum(peak[shift:], peak[:-shift])
    return {
        "temperature in 3 h": _later_that_day(dates, 3),
        "temperature peak": peak,
        "temperature high": _all_day(dates.max(axis=1)),
        "temperature range": _all_day(np.ptp(dates, axis=1)),
        # How far a day warms up tells how sunny it is.
        "temperature rise": _all_day(dates[:, 13:16].mean(axis=1) - dates[:, 4:7].mean(axis=1)),
    }


def _later_that_day(dates: Floats, hours: int) -> Floats:
    """Look `hours` ahead, but stop at midnight, as the weather given for a forecast does."""
    return dates[:, np.minimum(np.arange(HOURS) + hours, HOURS - 1)].reshape(-1, dates.shape[2])


def _all_day(daily: Floats) -> Floats:
    return np.repeat(daily, HOURS, axis=0)
